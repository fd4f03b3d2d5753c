# The controller paper's Fig. 6: a chain of packet links, and a lightpath from 101 to 105.
# Traffic from 100 to 106 keeps to the chain (103, 106) until it passes 40% of a link, and then takes the bypass (106).
#
#   sudo .venv/bin/sidewinder lab mininet/optical-bypass.yaml
#   sudo .venv/bin/sidewinder flow add first 100 106 300M     # in another terminal
#   sudo .venv/bin/sidewinder flow add second 100 106 200M
#   sudo .venv/bin/sidewinder flow list
format: 1
name: optical-bypass
penultimate_hop_popping: true
defaults: {capacity: 1G}
nodes:
  100: {}
  101: {role: core}
  102: {role: core}
  103: {role: core}
  104: {role: core}
  105: {role: core}
  106: {}
links:
  - {source: 100, target: 101}
  - {source: 101, target: 102}
  - {source: 102, target: 103}
  - {source: 103, target: 104}
  - {source: 104, target: 105}
  - {source: 105, target: 106}
  - {source: 101, target: 105, name: lightpath, capacity: 10G, optical: true}
flows:
  - {id: replies, source: 106, destination: 100, rate: 1M, path: [106, 105, 104, 103, 102, 101, 100]}

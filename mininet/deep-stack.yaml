# A path that takes 15 segments, the depth that the controller paper tried, with IP and a pseudowire on it.
# Five routers are fully meshed, so every hop of a tour that lingers among them needs a segment of its own.
#
#   sudo .venv/bin/sidewinder lab mininet/deep-stack.yaml --check
format: 1
name: deep-stack
defaults: {capacity: 10G}
nodes:
  A: {hosts: {sender: {}, near: {service: pseudowire}}}
  B: {role: core}
  C: {role: core}
  D: {role: core}
  E: {hosts: {receiver: {}, far: {service: pseudowire}}}
links:
  - {source: A, target: B}
  - {source: A, target: C}
  - {source: A, target: D}
  - {source: A, target: E}
  - {source: B, target: C}
  - {source: B, target: D}
  - {source: B, target: E}
  - {source: C, target: D}
  - {source: C, target: E}
  - {source: D, target: E}
flows:
  - {id: deep, source: A, destination: E, rate: 1G, path: &tour [A, B, C, D, E, A, C, E, B, D, A, D, C, B, A, E]}
  - {id: deep-wire, source: A, destination: E, rate: 1G, service: pseudowire, path: *tour}
  - {id: back, source: E, destination: A, rate: 1G}
  - {id: back-wire, source: E, destination: A, rate: 1G, service: pseudowire}

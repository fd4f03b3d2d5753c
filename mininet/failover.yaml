# The network of Fig. 2 in Giorgetti et al., J. Opt. Commun. Netw. 9(2), 2017.
# When B-D fails, B sends packets for E to C with the label E, and packets for D to C with E, D.
#
#   A - B - C
#       |   |
#       D - E
#
#   sidewinder failover mininet/failover.yaml
format: 1
name: failover
defaults: {capacity: 10G}
nodes: [A, B, C, D, E]
links:
  - {source: A, target: B}
  - {source: B, target: C}
  - {source: B, target: D}
  - {source: C, target: E}
  - {source: D, target: E}
flows:
  - {id: blue, source: A, destination: E, rate: 2G, path: [A, B, D, E]}
  - {id: green, source: A, destination: D, rate: 1G}
  - {id: replies, source: E, destination: A, rate: 500M}

# Two flows that overload the direct link, until one of them is sent round the square.
#
#   sidewinder plan examples/square.yaml
format: 1
name: square
defaults: {capacity: 10G, delay: 2ms}
nodes: [A, B, C, D]
links:
  - {source: A, target: B}
  - {source: B, target: C}
  - {source: C, target: D}
  - {source: D, target: A}
flows:
  - {id: backup, source: A, destination: B, rate: 7G}
  - {id: video, source: A, destination: B, rate: 6G}
  - {id: replies, source: B, destination: A, rate: 500M}

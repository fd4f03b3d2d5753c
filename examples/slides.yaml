# Seven routers, where D-F costs more than the way round through E.
#
#   A - B - C       E
#        \   \    /   \
#         `--- D ------- F - G
#
#   sidewinder encode examples/slides.yaml A B C D F G
format: 1
name: slides
defaults: {capacity: 10G}
nodes: [A, B, C, D, E, F, G]
links:
  - {source: A, target: B, capacity: 40G}
  - {source: B, target: C}
  - {source: C, target: D}
  - {source: B, target: D}
  - {source: D, target: E}
  - {source: E, target: F}
  - {source: D, target: F, metric: 3}
  - {source: F, target: G, capacity: 40G}
flows:
  - {id: scenic, source: A, destination: G, rate: 4G, path: [A, B, C, D, F, G]}
  - {id: backup, source: A, destination: G, rate: 5G}
  - {id: video, source: B, destination: D, rate: 3G}
  - {id: replies, source: G, destination: A, rate: 500M}

# Every service at once, on a small edge-and-core network in the manner of the OSHI paper's.
#
#   PE1 - C1 ===== C2 - PE2
#      \    \     /    /
#       `---- C3 -----'
#
#   sudo .venv/bin/sidewinder lab mininet/services.yaml --check
format: 1
name: services
penultimate_hop_popping: true
defaults: {capacity: 10G, delay: 1ms}
nodes:
  PE1:
    hosts:
      office: {prefixes: [192.0.2.0/25, "2001:db8:1::/48"]}
      legacy1: {}
      wire1: {service: pseudowire}
      circuit1: {service: pseudowire}
  PE2:
    hosts:
      datacentre: {prefixes: [198.51.100.0/24, "2001:db8:2::/48"]}
      legacy2: {}
      wire2: {service: pseudowire}
      circuit2: {service: pseudowire}
  C1: {role: core}
  C2: {role: core}
  C3: {role: core}
links:
  - {source: PE1, target: C1}
  - {source: PE1, target: C3, metric: 4}
  - {source: C1, target: C2, name: upper}
  - {source: C1, target: C2, name: lower}
  - {source: C1, target: C3}
  - {source: C2, target: C3}
  - {source: C2, target: PE2}
  - {source: C3, target: PE2}
flows:
  # IP over segment routing, told apart by protocol, port, DSCP and prefix.
  - id: bulk
    source: PE1
    destination: PE2
    rate: 4G
    split:
      - {weight: 5, path: [PE1, C1, upper, C2, PE2]}
      - {weight: 3, path: [PE1, C1, C3, PE2]}
      - {weight: 2, path: [PE1, C3, PE2]}
  - {id: voice, source: PE1, destination: PE2, rate: 100M, match: {dscp: 46}, max_delay: 2ms}
  - {id: dns, source: PE1, destination: PE2, rate: 10M, match: {protocol: udp, destination_port: 53}, avoid: [C3]}
  - id: backup
    source: PE1
    destination: PE2
    rate: 2G
    match: {source: "2001:db8:1:b::/64", protocol: tcp}
    path: [PE1, C1, lower, C2, C3, PE2]
  - {id: replies, source: PE2, destination: PE1, rate: 1G}

  # A pseudowire over segment routing.
  - {id: wire-out, source: PE1, destination: PE2, rate: 1G, service: pseudowire, via: [C3, C2]}
  - {id: wire-back, source: PE2, destination: PE1, rate: 1G, service: pseudowire}

  # Both services over hop-by-hop LSPs, on the same links.
  - {id: legacy-out, source: PE1, destination: PE2, rate: 500M, transport: lsp, ingress: legacy1, egress: legacy2}
  - {id: legacy-back, source: PE2, destination: PE1, rate: 500M, transport: lsp, ingress: legacy2, egress: legacy1}
  - id: circuit-out
    source: PE1
    destination: PE2
    rate: 500M
    service: pseudowire
    transport: lsp
    ingress: circuit1
    egress: circuit2
    path: [PE1, C3, C2, PE2]
  - id: circuit-back
    source: PE2
    destination: PE1
    rate: 500M
    service: pseudowire
    transport: lsp
    ingress: circuit2
    egress: circuit1

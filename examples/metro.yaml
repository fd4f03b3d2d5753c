# Most of what a network file can say: roles, hosts, parallel and uneven links, matches and pins.
format: 1
name: metro
defaults: {capacity: 10G, metric: 10, delay: 1ms}
nodes:
  Zürich:
    loopback: 10.255.1.1
    position: [8.54, 47.38]
    hosts:
      office: {prefixes: [192.0.2.0/25, "2001:db8:1::/48"]}
      studio: {prefixes: [192.0.2.128/25], mac: "02:00:00:00:01:02"}
  Genève:
    position: [6.14, 46.2]
    hosts:
      archive: {prefixes: [198.51.100.0/24]}
  Bern: {role: core, position: [7.45, 46.95]}
  Basel: {role: core, position: [7.59, 47.56]}
links:
  - {source: Zürich, target: Bern, name: rail}
  - {source: Zürich, target: Bern, name: road}
  - {source: Bern, target: Genève, reverse: {capacity: 2.5G}}
  - {source: Zürich, target: Basel, delay: 450us}
  - {source: Basel, target: Genève, metric: 20}
flows:
  - {id: backup, source: Zürich, destination: Genève, rate: 6G, ingress: office}
  - id: live
    source: Zürich
    destination: Genève
    rate: 3G
    ingress: studio
    match: {destination: 198.51.100.64/26}
    path: [Zürich, rail, Bern, Genève]
  - {id: restore, source: Genève, destination: Zürich, rate: 2G, egress: office}

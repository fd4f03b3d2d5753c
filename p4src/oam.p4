// Frames from and to the controller. A probe is a flow's own packet with an OAM label under its stack:
// it takes the flow's entries and its hash, and goes to the controller where it would expire or leave.

bool is_probe(in metadata_t meta) {
    return meta.bottom[19:17] == CLASS_OAM;
}

@hidden
action punt(inout packet_in_t note, inout standard_metadata_t standard, in Punt reason, in port_t port) {
    note.setValid();
    note.port = (bit<16>) port;
    note.reason = reason;
    standard.egress_spec = CPU_PORT;
    exit;
}

control PacketOut(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    apply {
        hdr.from_cpu.setInvalid();
        standard.packet_length = standard.packet_length - 3;
        if (meta.probe_ttl == 0) {
            if (is_down(meta.ingress_port)) {
                punt(hdr.to_cpu, standard, Punt.PORT_DOWN, meta.ingress_port);
            }
            standard.egress_spec = meta.ingress_port;
            exit;
        }
    }
}

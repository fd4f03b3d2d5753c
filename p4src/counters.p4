// BMv2 counts a frame at the length that it arrived with, in every counter.

@id(1) @name(".received")
counter(PORTS, CounterType.packets_and_bytes) received;

@id(2) @name(".sent")
counter(PORTS, CounterType.packets_and_bytes) sent;

@id(3) @name(".drops")
counter(DROP_REASONS, CounterType.packets_and_bytes) drops;

// P4Runtime cannot write a register on BMv2, and repair must not wait for a controller anyway.
@id(1) @name(".port_down")
register<bit<1>>(PORTS) port_down;

bool is_down(in port_t port) {
    bit<1> down;
    port_down.read(down, (bit<32>) port);
    return down == 1;
}

@hidden
action drop(inout standard_metadata_t standard, in Drop reason) {
    drops.count((bit<32>) reason);
    mark_to_drop(standard);
    exit;
}

// BMv2 works on copies: the node's own IP stack already has the frame.
@hidden
action leave_to_stack(inout standard_metadata_t standard) {
    mark_to_drop(standard);
    exit;
}

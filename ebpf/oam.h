// Frames from and to the controller, by way of the agent. A probe is a flow's own packet with an OAM label
// under its stack: it takes the flow's entries and its hash, and is punted where it would expire or leave.

#define LOOPBACK_IFINDEX 1

INLINE bool is_probe(struct metadata *meta)
{
    return class_of(meta->bottom) == CLASS_OAM;
}

// The agent listens on the node's own stack for frames in an envelope.
STAGE punt(struct xdp_md *ctx, enum punt reason, u32 port)
{
    if (bpf_xdp_adjust_head(ctx, -(int)sizeof(struct envelope)))
        return DROP_TOO_BIG;
    struct envelope *envelope = frame_start(ctx);
    if ((void *)(envelope + 1) > frame_end(ctx))
        return DROP_MALFORMED;
    *envelope = (struct envelope){{.type = bpf_htons(ETHERTYPE_AGENT)}, bpf_htons(port), reason};
    return LEAVE_TO_STACK;
}

// The agent starts a probe as a test run of this program, which the kernel says came from the loopback.
STAGE open_envelope(struct xdp_md *ctx, struct metadata *meta)
{
    struct envelope *envelope = frame_start(ctx);
    if (ctx->ingress_ifindex != LOOPBACK_IFINDEX || (void *)(envelope + 1) > frame_end(ctx))
        return DROP_UNKNOWN_PORT;
    meta->ingress_port = bpf_ntohs(envelope->port);
    meta->probe_ttl = envelope->value;
    return bpf_xdp_adjust_head(ctx, sizeof(*envelope)) ? DROP_MALFORMED : GO_ON;
}

STAGE push_oam_label(struct xdp_md *ctx, struct metadata *meta, bool pseudowire)
{
    meta->bottom = OAM_LABEL | pseudowire * PSEUDOWIRE_BIT;
    meta->ttl = meta->probe_ttl;
    if (bpf_xdp_adjust_head(ctx, -LABEL_BYTES))
        return DROP_TOO_DEEP;
    __be32 *entry = frame_start(ctx) + ETHERNET_BYTES;
    if ((void *)(entry + 1) > frame_end(ctx))
        return DROP_MALFORMED;
    *entry = bpf_htonl(meta->bottom << ENTRY_LABEL_SHIFT | ENTRY_BOTTOM | outgoing_bits(meta));
    return GO_ON;
}

STAGE punt_arrived(struct xdp_md *ctx, struct metadata *meta)
{
    struct ethernet *ethernet = frame_start(ctx);
    if ((void *)(ethernet + 1) > frame_end(ctx))
        return DROP_MALFORMED;
    *ethernet = (struct ethernet){.type = bpf_htons(ETHERTYPE_MPLS)};
    return punt(ctx, PUNT_PROBE_ARRIVED, meta->port);
}

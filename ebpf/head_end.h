// From a customer's frame to a labelled one. This is the only state that a flow needs.

// BPF has no ternary map, so this is a tuple space search: one exact lookup for each mask in use.
INLINE struct flow_entry *find_flow(union tuple *key)
{
    struct flow_entry *best = NULL;
    u64 priority = 0;
#pragma unroll // Inside a loop the verifier seldom looks for paths to prune.
    for (u64 i = 0; i < FLOW_MASKS; i++) {
        u32 index = i;
        struct flow_mask *mask = flow_masks.lookup(&index);
        if (!mask)
            break;
        if (mask->top_priority > priority) {
            union tuple masked;
#pragma unroll
            for (int word = 0; word < 6; word++)
                masked.words[word] = key->words[word] & mask->bits.words[word];
            masked.mask = index;
            struct flow_entry *entry = flow.lookup(&masked);
            if (entry && entry->priority > priority) {
                best = entry;
                priority = entry->priority;
            }
        }
        if (!mask->has_next)
            break;
    }
    return best;
}

STAGE enter_pseudowire(struct xdp_md *ctx, struct metadata *meta)
{
    if (bpf_xdp_adjust_head(ctx, -(ETHERNET_BYTES + 4)))
        return DROP_TOO_BIG;
    __be32 *control_word = frame_start(ctx) + ETHERNET_BYTES;
    if ((void *)(control_word + 1) > frame_end(ctx))
        return DROP_MALFORMED;
    *control_word = 0;
    meta->ttl = 255;
    return GO_ON;
}

STAGE enter_ip(struct xdp_md *ctx, struct metadata *meta, __be16 ethertype, union tuple *key)
{
    if (ethertype == bpf_htons(ETHERTYPE_MPLS) || ethertype == bpf_htons(ETHERTYPE_MPLS_MULTICAST))
        return DROP_CUSTOMER_LABEL;
    if (ethertype == bpf_htons(ETHERTYPE_ARP))
        return LEAVE_TO_STACK;
    if (!ip_version_of(ethertype))
        return DROP_NO_FLOW;

    void *end = frame_end(ctx);
    struct ipv4 *ipv4 = frame_start(ctx) + ETHERNET_BYTES;
    struct ipv6 *ipv6 = (void *)ipv4;
    if (key->ip_version == 4 && (void *)(ipv4 + 1) <= end) {
        if (ipv4->ttl <= 1)
            return DROP_TTL;
        meta->ttl = ipv4->ttl - 1;
        set_ipv4_ttl(ipv4, meta);
    } else if (key->ip_version == 6 && (void *)(ipv6 + 1) <= end) {
        u8 *icmp = (void *)(ipv6 + 1);
        if (key->protocol == PROTOCOL_ICMPV6 && (void *)(icmp + 4) <= end && *icmp >= 133 && *icmp <= 137)
            return LEAVE_TO_STACK; // Neighbour discovery, RFC 4861.
        if (ipv6->hop_limit <= 1)
            return DROP_TTL;
        meta->ttl = --ipv6->hop_limit;
    } else {
        return DROP_MALFORMED;
    }
    return GO_ON;
}

STAGE head_end(struct xdp_md *ctx, struct metadata *meta)
{
    struct ethernet *ethernet = frame_start(ctx);
    if ((void *)(ethernet + 1) > frame_end(ctx))
        return DROP_MALFORMED;
    union tuple *key = &meta->key;
    *key = (union tuple){.port = meta->ingress_port};
    parse_ip(ethernet + 1, frame_end(ctx), ip_version_of(ethernet->type), key);

    if (meta->role == ROLE_PSEUDOWIRE)
        TRY(enter_pseudowire(ctx, meta));
    else
        TRY(enter_ip(ctx, meta, ethernet->type, key));
    meta->length = frame_length(ctx) - ETHERNET_BYTES;
    meta->traffic_class = key->dscp >> 3;

    struct flow_entry *entry = find_flow(key);
    if (!entry)
        return DROP_NO_FLOW;
    count_flow(entry->counter, meta);

    bool pseudowire = meta->role == ROLE_PSEUDOWIRE;
    struct label_list *list = &entry->list;
    if (entry->action == SPLIT) {
        u32 bucket = flow_hash(ctx, meta, pseudowire, SALT_PATH) >> 8;
        struct path_key choice = {.prefix_length = 32 + 8, .policy = entry->policy, .bucket = {bucket}};
        list = path.lookup(&choice);
    }
    if (!list || !list->depth)
        return DROP_NO_FLOW;
    meta->bottom = list->bottom;
    if (is_pseudowire(meta->bottom) != pseudowire)
        return DROP_MALFORMED;
    if (meta->probe_ttl)
        TRY(push_oam_label(ctx, meta, pseudowire));
    return push_labels(ctx, meta, list, 0);
}

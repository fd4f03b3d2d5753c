// The least that an XDP forwarder can do.

BPF_DEVMAP(devices, 1);

int redirect(struct xdp_md *ctx)
{
    return devices.redirect_map(0, 0);
}

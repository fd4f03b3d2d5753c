"""Packet sockets on a node's interfaces."""

import socket
import struct

_SOL_PACKET = 263
_PACKET_ADD_MEMBERSHIP = 1
_PACKET_MR_PROMISC = 1


def promiscuous(ifindex: int) -> socket.socket:
    """Let an interface take frames for any address, until the returned socket is closed.

    The controller makes up the ports' MAC addresses, and a pseudowire carries anyone's.
    """
    holder = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    request = struct.pack("=iHH8x", ifindex, _PACKET_MR_PROMISC, 0)
    holder.setsockopt(_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, request)
    return holder

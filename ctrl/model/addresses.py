"""Where servers listen."""

from ipaddress import ip_address

from ctrl.model.errors import InputError


def is_local(address: str) -> bool:
    """Whether only this machine can reach `HOST:PORT` or `unix:PATH`."""
    if address.startswith("unix:"):
        return True
    host, _ = split_address(address)
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"{address} is not an address; write HOST:PORT, such as 127.0.0.1:9559")
    return host.strip("[]"), int(port)

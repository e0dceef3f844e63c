"""Give a socket the source address, interface and class that its probe is configured with."""

import errno
import socket
import sys
from contextlib import ExitStack
from typing import NamedTuple

from monitor.core.errors import AvailmonError
from monitor.probes.addresses import Address, family_of

IS_LINUX = sys.platform == "linux"
# Linux socket options and values that Python's socket module does not define.
_IP_MTU_DISCOVER, _IP_BIND_ADDRESS_NO_PORT, _IPV6_MTU_DISCOVER, _IPV6_DONTFRAG = 10, 24, 23, 62
_PMTUDISC_DONT, _PMTUDISC_PROBE = 0, 3


class SocketOptions(NamedTuple):
    source: str | None = None
    interface: str | None = None
    dscp: int | None = None
    dont_fragment: bool | None = None


class MissingPathError(AvailmonError):
    """This host does not have the interface or the source address at the moment."""


def apply_socket_options(sock: socket.socket, options: SocketOptions, port: int = 0) -> None:
    """Set the options on a new socket, and bind it if there is a source address or a port.

    Raises AvailmonError. The kernel remembers the interface by its index. If the interface is
    deleted and created again, the caller therefore needs a new socket.
    """
    source, interface, dscp, dont_fragment = options
    if not IS_LINUX and (interface or dont_fragment is not None):
        raise AvailmonError("interface and dont_fragment work only on Linux; remove them")
    is_ipv6 = sock.family == socket.AF_INET6
    level = socket.IPPROTO_IPV6 if is_ipv6 else socket.IPPROTO_IP
    try:
        # This comes first, because the source address may exist only in this VRF.
        if interface:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        if dscp:
            sock.setsockopt(level, socket.IPV6_TCLASS if is_ipv6 else socket.IP_TOS, dscp << 2)
        if dont_fragment is not None:
            # PROBE ignores the cached path MTU, which would make an outage last until it expires.
            mode = _PMTUDISC_PROBE if dont_fragment else _PMTUDISC_DONT
            sock.setsockopt(level, _IPV6_MTU_DISCOVER if is_ipv6 else _IP_MTU_DISCOVER, mode)
            if is_ipv6:
                sock.setsockopt(level, _IPV6_DONTFRAG, dont_fragment)
        if source and IS_LINUX and sock.type == socket.SOCK_STREAM:
            # Let `connect` choose the port, so that different targets can share one port.
            sock.setsockopt(socket.IPPROTO_IP, _IP_BIND_ADDRESS_NO_PORT, 1)
        if source or port:
            sock.bind((source or "", port))
    except OSError as error:
        raise _explain(error, options, port) from None


def open_socket(
    family: socket.AddressFamily, kind: socket.SocketKind, options: SocketOptions, port: int = 0
) -> socket.socket:
    """Return a non-blocking UDP or TCP socket that has the options. Raises AvailmonError."""
    with ExitStack() as stack:
        try:
            sock = stack.enter_context(socket.socket(family, kind))
            sock.setblocking(False)
            if family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        except OSError as error:
            raise cannot_open(family, error) from None
        apply_socket_options(sock, options, port)
        stack.pop_all()
    return sock


def cannot_open(family: socket.AddressFamily, error: OSError) -> AvailmonError:
    version = "IPv4" if family == socket.AF_INET else "IPv6"
    is_limit = error.errno in (errno.EMFILE, errno.ENFILE)
    fix = "raise `ulimit -n`" if is_limit else f"check that this host has {version}"
    return AvailmonError(f"cannot open an {version} socket: {error.strerror}; {fix}")


def has_route(address: Address, options: SocketOptions) -> bool:
    """Return whether this host has a route and a source address for it. No packet is sent."""
    try:
        with open_socket(family_of(address), socket.SOCK_DGRAM, options) as sock:
            sock.connect(address)
    except (OSError, AvailmonError):
        return False
    return True


def interface_index(options: SocketOptions) -> int | None:
    """Return the current index of the options' interface, if there is one."""
    try:
        return socket.if_nametoindex(options.interface) if options.interface else None
    except OSError:
        return None


def _explain(error: OSError, options: SocketOptions, port: int) -> AvailmonError:
    if error.errno == errno.ENODEV:
        return MissingPathError(f"this host has no interface {options.interface}")
    if error.errno == errno.EADDRNOTAVAIL:
        return MissingPathError(f"this host does not have the source address {options.source}")
    if error.errno == errno.EPERM and options.interface:
        return AvailmonError("interface needs Linux 5.7 or later, or CAP_NET_RAW")
    key = f"source_port {port}" if port else "source, interface and dscp"
    return AvailmonError(f"cannot set up the socket: {error.strerror}; check {key}")

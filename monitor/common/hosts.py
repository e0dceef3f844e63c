"""Protect a loopback listener from DNS rebinding.

A web page can make its own host name resolve to 127.0.0.1, and then read from a local server. The
browser still sends the page's host name in the Host header, so the server can refuse it.
"""

import re
from collections.abc import Collection, Mapping
from ipaddress import IPv6Address, ip_address

_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))(?::[0-9]*)?")


def host_name(host: str) -> str | None:
    """Return the name or address in HOST[:PORT] in one spelling, or None if it is malformed."""
    match = _HOST.fullmatch(host.lower()) if host.isascii() else None
    if not match:
        return None
    if match["name"]:
        return match["name"].removesuffix(".") or None
    try:
        address = IPv6Address(match["ipv6"])
    except ValueError:
        return None
    return str(address.ipv4_mapped or address)


def is_loopback(address: str) -> bool:
    try:
        return ip_address(address).is_loopback
    except ValueError:
        return False


def host_refusal(headers: Mapping[str, str], allowed_hosts: Collection[str]) -> str | None:
    """Return why a request to a loopback listener is refused, or None if it may be answered."""
    name = host_name(headers.get("Host", "")) or ""
    if name == "localhost" or is_loopback(name) or name in map(host_name, allowed_hosts):
        return None
    if not _is_from_browser(headers):
        return None
    return (
        f"this server listens on loopback, and does not answer a browser for the host {name!r}; "
        "use localhost, or add your proxy's host name to http.allowed_hosts"
    )


def _is_from_browser(headers: Mapping[str, str]) -> bool:
    """A page can change or empty Accept-Language, but it cannot remove the header.

    Browsers send Sec-Fetch-* only to HTTPS and to localhost, so those headers are not enough.
    """
    found = {
        name
        for name in map(str.lower, headers)
        if name in ("accept-language", "origin") or name.startswith("sec-fetch-")
    }
    # The fetch() of Node.js sends exactly these two. A page cannot imitate that: it cannot set
    # Sec-Fetch-Mode, and a browser sends that header only together with Sec-Fetch-Site.
    is_node = found == {"accept-language", "sec-fetch-mode"} and headers["Accept-Language"] == "*"
    return bool(found) and not is_node

"""The `http` section."""

import re
from ipaddress import IPv4Address, IPv6Address
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from monitor.common.hosts import host_name
from monitor.config.parsing.values import Flag, Items, NonEmptyText, quote_value
from monitor.config.sections.credentials import TokenCredentials
from monitor.config.sections.tokens import Role, Token

_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[\w.-]*)):(?P<port>[0-9]{1,9})")


def split_address(text: str) -> tuple[str, int]:
    """Split HOST:PORT. An empty host means every IPv4 interface. Raises ValueError."""
    match = _ADDRESS.fullmatch(text)
    if not match:
        raise ValueError(
            f"{quote_value(text)} is not HOST:PORT; "
            "write it like 127.0.0.1:9827, [::1]:9827 or :9827"
        )
    host, port = match["ipv6"] or match["host"] or "0.0.0.0", int(match["port"])
    if port > 65535:
        raise ValueError(f"there is no port {port}; write 0 to 65535")
    try:
        if match["ipv6"]:
            IPv6Address(host)
        elif re.fullmatch(r"[0-9.]+", host):
            IPv4Address(host)
        else:
            host.encode("idna")
    except ValueError:
        raise ValueError(
            f"{quote_value(host)} is not an IP address or a host name; correct it"
        ) from None
    return host, port


def _check_address(text: str) -> str:
    split_address(text)
    return text


def _check_host(text: str) -> str:
    if host_name(text) is None:
        raise ValueError(
            f"{quote_value(text)} is not a host name; write one whole name in ASCII, like "
            "monitor.example.net, without a scheme, a path or a wildcard"
        )
    return text


class HttpSection(TokenCredentials):
    listen: Annotated[NonEmptyText, AfterValidator(_check_address)] = "127.0.0.1:9827"
    public_reads: Flag = False
    allowed_hosts: Items[Annotated[NonEmptyText, AfterValidator(_check_host)]] = ()
    tokens: Items[Token] = ()

    @model_validator(mode="after")
    def _check_user(self) -> Self:
        if self.username and not (self.password_file or self.password_env):
            raise ValueError("has a user but no password; add password_file or password_env")
        return self

    @model_validator(mode="after")
    def _check_tokens(self) -> Self:
        names: set[str] = set()
        for token in self.tokens:
            if token.name in names:
                raise ValueError(f"has two tokens named {quote_value(token.name)}; rename one")
            names.add(token.name)
            if self.public_reads and token.labels and token.role is Role.READ:
                raise ValueError(
                    "has public_reads, which shows every name to everyone, so the labels of the "
                    f"token {quote_value(token.name)} would hide nothing; remove public_reads"
                )
        return self

    @property
    def address(self) -> tuple[str, int]:
        return split_address(self.listen)

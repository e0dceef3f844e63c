"""The address of a broker or a monitor, with the credentials and TLS files for it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from monitor.core.errors import UsageError

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "http": 80, "https": 443}
_MAX_SECRET_BYTES = 65535  # MQTT 5.0, 1.5.6


@dataclass(frozen=True)
class Endpoint:
    """Raises UsageError if the values are invalid. `url` holds no secret, so it is safe to show."""

    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        self._check_url()
        self._check_credentials()
        if not self.is_tls and (self.ca_file or self.cert_file or self.key_file):
            raise UsageError(f"certificates need TLS; begin the URL with {self.scheme}s://")
        if self.key_file and not self.cert_file:
            raise UsageError("a key file needs its certificate file too")

    @property
    def scheme(self) -> str:
        return urlsplit(self.url).scheme

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or _DEFAULT_PORTS[self.scheme]

    @property
    def is_mqtt(self) -> bool:
        return self.scheme in ("mqtt", "mqtts")

    @property
    def is_tls(self) -> bool:
        return self.scheme in ("mqtts", "https")

    def _check_url(self) -> None:
        # Check this first: the later messages show the URL, and must not reveal a secret.
        if any(mark in self.url for mark in "@?#"):
            raise UsageError(
                "a URL must not contain a user name, password, query or fragment; "
                "give secrets in a file or the environment"
            )
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in _DEFAULT_PORTS and self.host.encode("idna") and parts.port != 0
        except ValueError:
            valid = False
        if not valid or " " in self.url or not self.url.isprintable():
            raise UsageError(
                f"{self.url!r} is not a usable URL; write SCHEME://HOST[:PORT], "
                f"where the scheme is one of {', '.join(_DEFAULT_PORTS)}"
            )
        if self.is_mqtt and parts.path.strip("/"):
            raise UsageError(f"{self.url!r} has a path; a broker's URL ends with its host or port")

    def _check_credentials(self) -> None:
        if self.password is not None and self.username is None:
            raise UsageError("a password needs a user name too")
        if self.username is not None:
            if not (self.username and self.username.isprintable()):
                raise UsageError("the user name is empty, or holds a control character")
            if ":" in self.username and not self.is_mqtt:
                raise UsageError("an HTTP user name must not contain a colon")  # RFC 7617, 2
        if self.token is None:
            return
        if self.is_mqtt:
            raise UsageError("a token is for HTTP; give a broker a user name and a password")
        if self.username is not None:
            raise UsageError("give a token, or a user name and a password, not both")
        if not (self.token and self.token.isascii() and self.token.isprintable()):
            raise UsageError("a token must be one line of ASCII text")


def ssl_context(endpoint: Endpoint) -> ssl.SSLContext | None:
    """Return the TLS context, or None if the endpoint does not use TLS.

    The server is always verified, against `ca_file` or else the system's CAs.
    """
    if not endpoint.is_tls:
        return None
    try:
        context = ssl.create_default_context(cafile=endpoint.ca_file)
    except OSError as error:
        raise UsageError(
            f"cannot use the CA file {endpoint.ca_file}: {_describe_file_error(error)}"
        ) from None
    if endpoint.cert_file:
        load_certificate(context, endpoint.cert_file, endpoint.key_file)
    return context


def load_certificate(context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    key_file = key_file or cert_file

    def refuse_to_prompt() -> NoReturn:
        raise UsageError(f"the key in {key_file} is encrypted; give an unencrypted copy")

    try:
        context.load_cert_chain(cert_file, key_file, refuse_to_prompt)
    except OSError as error:
        raise UsageError(
            f"cannot use the certificate {cert_file} with the key in {key_file}: "
            f"{_describe_file_error(error)}"
        ) from None


def _describe_file_error(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return error.strerror or str(error)
    if error.reason == "KEY_VALUES_MISMATCH":
        return "they do not belong together"
    return "expected PEM, the text that starts with -----BEGIN"


def read_secret(file: Path | None, variable: str) -> str | None:
    """Return the secret from the file, or else from the environment variable if that is set."""
    source = f"${variable}" if file is None else file
    try:
        if file is None:
            data = os.environb.get(variable.encode(), b"")
        else:
            with file.open("rb") as stream:
                data = stream.read(_MAX_SECRET_BYTES + 1)
        secret = data.decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise UsageError(f"cannot read the secret in {source}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UsageError(f"the secret in {source} is not UTF-8 text") from None
    if len(data) > _MAX_SECRET_BYTES or (file and not secret):
        raise UsageError(f"{source} must hold only the secret, on one line")
    return secret or None

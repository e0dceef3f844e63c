"""A URL that is a secret as a whole, because many services put a token in its host or path."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import PlainValidator, TypeAdapter

from monitor.config.parsing.values import FilePath, parse_non_empty
from monitor.config.sections.credentials import secret
from monitor.core.errors import UsageError

_SCHEME = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]{0,30}://")


@dataclass(frozen=True)
class SecretUrl:
    """Written as the URL itself, as `{file: PATH}` or as `{env: NAME}`. No message quotes it."""

    text: str | None = field(default=None, repr=False)
    file: Path | None = None
    variable: str | None = None
    is_http: bool = False

    def read(self) -> str:
        """Return the URL. Raises UsageError."""
        url = (self.text or secret(self.file, self.variable) or "").strip()
        if problem := _problem(url, self.is_http):
            raise UsageError(f"the URL in {self.file or f'${self.variable}'} {problem}")
        return url


def _problem(url: str, is_http: bool) -> str | None:
    if not url.isprintable():
        return "contains a line break or a control character; write one URL on one line"
    if not is_http:
        return None if _SCHEME.match(url) else "must start with a scheme, such as mailtos://"
    if not url.lower().startswith(("http://", "https://")):
        return "must start with http:// or https://; for e-mail and chat services, use apprise"
    try:
        parts = urlsplit(url)
        if (parts.hostname or "").encode("idna") and parts.port != 0 and " " not in url:
            return None
    except ValueError:
        pass
    return (
        "has no valid host and port, or contains a space; write it like https://HOST:PORT/PATH, "
        "with an IPv6 address in brackets and a password percent-encoded"
    )


def _parse(value: object, is_http: bool) -> SecretUrl:
    if isinstance(value, SecretUrl):
        return value
    if isinstance(value, Mapping) and set(value) == {"file"}:
        path = TypeAdapter(FilePath).validate_python(parse_non_empty(str(value["file"] or "")))
        return SecretUrl(file=path, is_http=is_http)
    if isinstance(value, Mapping) and set(value) == {"env"}:
        return SecretUrl(variable=parse_non_empty(value["env"]), is_http=is_http)
    if not isinstance(value, str):
        raise ValueError("must be a URL, or say where it is with {file: PATH} or {env: NAME}")
    if problem := _problem(value.strip(), is_http):
        raise ValueError(problem)
    return SecretUrl(value.strip(), is_http=is_http)


HttpUrl = Annotated[SecretUrl, PlainValidator(lambda value: _parse(value, is_http=True))]
AppriseUrl = Annotated[SecretUrl, PlainValidator(lambda value: _parse(value, is_http=False))]

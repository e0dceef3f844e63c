"""Keys that say where a secret is. The secret itself is read only when it is needed."""

from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from pydantic import model_validator

from monitor.common.endpoint import Endpoint, read_secret
from monitor.config.parsing.values import FilePath, NonEmptyText, Section
from monitor.core.errors import UsageError


def secret(file: Path | None, variable: str | None) -> str | None:
    if file is None and variable is None:
        return None
    found = read_secret(file, variable or "")
    if found is None:
        raise UsageError(f"the environment variable {variable} is not set; put the secret in it")
    return found


class Credentials(Section):
    """A user name with a password, and a certificate with its key."""

    username: NonEmptyText | None = None
    password_file: FilePath | None = None
    password_env: NonEmptyText | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.password_file and self.password_env:
            raise ValueError("has both password_file and password_env; remove one")
        if (self.password_file or self.password_env) and not self.username:
            raise ValueError("has a password but no user; add username")
        if self.key_file and not self.cert_file:
            raise ValueError("has a key but no certificate; add cert_file")
        return self

    def password(self) -> str | None:
        return secret(self.password_file, self.password_env)


class TokenCredentials(Credentials):
    """Credentials for HTTP, which can also be a bearer token."""

    token_file: FilePath | None = None
    token_env: NonEmptyText | None = None

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        if self.token_file and self.token_env:
            raise ValueError("has both token_file and token_env; remove one")
        return self

    def token(self) -> str | None:
        return secret(self.token_file, self.token_env)


def endpoint_for(url: str, credentials: Credentials, ca_file: Path | None) -> Endpoint:
    """Return the endpoint with its secrets loaded. Raises UsageError.

    A user name and password in the URL are moved to the endpoint's own fields.
    """
    parts = urlsplit(url)
    return Endpoint(
        parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl(),
        credentials.username or (parts.username and unquote(parts.username)) or None,
        credentials.password() or (parts.password and unquote(parts.password)) or None,
        credentials.token() if isinstance(credentials, TokenCredentials) else None,
        ca_file,
        credentials.cert_file,
        credentials.key_file,
    )

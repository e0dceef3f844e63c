"""The entries of `http.tokens`."""

from enum import StrEnum
from typing import Self

from pydantic import Field, model_serializer, model_validator

from monitor.config.parsing.values import Block, FilePath, Items, Name, NonEmptyText, Section
from monitor.config.sections.connections import LabelName
from monitor.config.sections.credentials import secret


class Role(StrEnum):
    READ = "read"
    SEND = "send"
    ADMIN = "admin"


class Token(Section):
    """`labels` limits a token to the names that have all of them. `names` limits a sender."""

    name: Name
    role: Role
    token_file: FilePath | None = None
    token_env: NonEmptyText | None = None
    labels: Block[dict[LabelName, NonEmptyText]] = Field(default_factory=dict)
    names: Items[Name] = ()

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if bool(self.token_file) == bool(self.token_env):
            raise ValueError("needs either token_file or token_env; give exactly one")
        if self.names and self.role is not Role.SEND:
            raise ValueError("has names, which limit only the role send; use labels instead")
        for key in ("labels", "names"):
            # A list that was left empty by mistake must not give access to everything.
            if key in self.model_fields_set and not getattr(self, key):
                raise ValueError(f"has empty {key}; fill that key in, or remove it for no limit")
        return self

    @model_serializer
    def _given_keys(self) -> dict[str, object]:
        """The result is validated again when a flag overrides a key of the section."""
        return {key: getattr(self, key) for key in self.model_fields_set}

    def secret(self) -> str:
        found = secret(self.token_file, self.token_env)
        assert found
        return found

"""Services: trees of series and protected members."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Tree:
    """A member is a subtree, or the name of a connection or of another service."""

    mode: Literal["all", "any"]
    members: tuple["Tree | str", ...]

"""What the daemon asks its child process for, and what it gets back."""

from collections import Counter
from collections.abc import Collection
from hashlib import blake2b
from unicodedata import category

from msgspec import Struct

_MAX_FILE_NAME_BYTES = 100


class Order(Struct, frozen=True):
    """The report for a `contract`, or else for the names with `labels`, or else for all names."""

    start: int
    end: int
    now: int
    contract: str | None
    labels: dict[str, str]
    file_name: str
    formats: tuple[str, ...]
    all_rows: bool


class Documents(Struct, frozen=True):
    """`files` has the text of each file by its name. It is empty if the customer has no names."""

    subject: str = ""
    body: str = ""
    files: dict[str, str] = {}


def file_names(names: Collection[str]) -> dict[str, str]:
    """Return a safe file name for each name. No two are equal, even if case is ignored."""
    uses = Counter(name.casefold() for name in names)
    found = {}
    for name in names:
        safe = "".join(c if category(c)[0] in "LMN" or c in "-_" else "_" for c in name)
        safe = safe.encode()[:_MAX_FILE_NAME_BYTES].decode(errors="ignore").lstrip("-")
        if safe != name or uses[name.casefold()] > 1:
            # No unchanged name has a point, so it cannot be equal to this one.
            safe = f"{safe or '_'}.{blake2b(ascii(name).encode(), digest_size=6).hexdigest()}"
        found[name] = safe
    return found

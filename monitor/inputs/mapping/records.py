"""The plain records that every foreign format is decoded to."""

from collections.abc import Mapping
from typing import NamedTuple

# The most records that one message or request may hold for its sources.
MAX_RECORDS = 100_000
TOO_MANY_RECORDS = f"it holds over {MAX_RECORDS:,} records; send smaller batches"
# The text of a value that is not a number. Prometheus's stale marker is one.
NOT_A_NUMBER = "nan"


class TooLargeError(ValueError):
    pass


class Record(NamedTuple):
    """`time` is written as in an event, or is None if the record has none.

    `lengths` has the length of each JSON array, because a null item gives no field.
    """

    name: str
    labels: Mapping[str, str]
    fields: Mapping[str, str]
    time: float | str | None = None
    lengths: Mapping[str, int] = {}


def text_of(value: object) -> str:
    """Write a value as the words of a rule do: 1.0 is `1`, and True is `true`."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**64:
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)

"""The name of a series within its connection, such as `probe_success{site="a"}`."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from hashlib import blake2s

from monitor.core.events import MAX_NAME_LENGTH, StreamKey

_LABEL = re.compile(r'[{,]([^=,]+)=("(?:[^"\\]|\\.)*")')
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})
_LONG_VALUE = 24


def series_name(name: str, labels: Mapping[str, str]) -> str:
    """Different labels always give different names, also if the name must be shortened."""
    text = _written(name, labels)
    if len(text) > MAX_NAME_LENGTH:
        text = _written(name, {key: _short(value, _LONG_VALUE) for key, value in labels.items()})
    return _short(text, MAX_NAME_LENGTH)


def _written(name: str, labels: Mapping[str, str]) -> str:
    pairs = (f'{key}="{labels[key].translate(_ESCAPES)}"' for key in sorted(labels))
    return f"{name}{{{','.join(pairs)}}}" if labels else name


def _short(text: str, length: int) -> str:
    if len(text) <= length:
        return text
    digest = blake2s(text.encode(errors="replace"), digest_size=6).hexdigest()
    return f"{text[: length - len(digest) - 1]}~{digest}"


def separate_series(keys: Iterable[StreamKey]) -> str:
    """Return a sentence that names the labels in which a connection's series differ, or ""."""
    by_name: dict[str, list[dict[str, str]]] = defaultdict(list)
    for kind, _, detail in keys:
        if detail and kind != "status":
            by_name[detail.partition("{")[0]].append(dict(_LABEL.findall(detail)))
    differing = {
        key
        for series in by_name.values()
        for key in set().union(*series)
        if len({labels.get(key) for labels in series}) > 1
    }
    if not differing:
        return ""
    return (
        f"Its series differ in the label{'s' * (len(differing) > 1)} "
        f"{', '.join(sorted(differing))}. Each is a separate stream, and the connection is "
        "unavailable while any of them is. To change that, use the label in the source's "
        "event.connection, or list it under replica_labels or ignore_labels."
    )

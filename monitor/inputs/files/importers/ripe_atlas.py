"""Import the results of RIPE Atlas ping measurements. Each probe's path is a connection."""

from collections.abc import Iterator
from typing import Any

from monitor.core.events import AnyEvent
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers import json_files
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.series import read_samples
from monitor.inputs.mapping.records import Record, text_of

# These are read as Telegraf's fields of the same meaning are.
_MEASUREMENTS = {
    "sent": "packets_transmitted",
    "avg": "average_response_ms",
    "min": "minimum_response_ms",
    "max": "maximum_response_ms",
}


def detect(file: InputFile) -> bool:
    return {"prb_id", "msm_id"} <= json_files.first_object(file).keys()


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    return read_samples(file, context, _scan)


def _scan(file: InputFile) -> Iterator[tuple[int, Record | str]]:
    for line, result in json_files.scan(file):
        if not isinstance(result, dict):
            yield line, str(result)
            continue
        target = result.get("dst_name") or result.get("dst_addr")
        labels = {
            "prb_id": result.get("prb_id"),
            "dst_name": target,
            "msm_id": result.get("msm_id"),
        }
        fields: dict[str, Any] = result | {
            ours: result.get(theirs) for theirs, ours in _MEASUREMENTS.items()
        }
        fields["rtts_ms"] = _round_trips(result.get("result"))
        if fields.get("sent") == 0:
            # The probe could not send, for example because its name lookup failed.
            fields["rcvd"] = None
        texts = {key: str(value) for key, value in labels.items()}
        yield line, Record("atlas", texts, fields, text_of(result.get("timestamp", "")))


def _round_trips(packets: object) -> list[object]:
    """A lost packet has no `rtt`. Duplicate and late replies are listed as further entries."""
    entries = packets if isinstance(packets, list) else []
    return [
        each.get("rtt")
        for each in entries
        if isinstance(each, dict) and each.keys().isdisjoint(("dup", "late"))
    ]

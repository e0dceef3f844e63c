"""Import the JSON that Telegraf writes: one metric per object, or batches of them."""

from collections.abc import Iterator

from monitor.core.events import AnyEvent
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers import json_files
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.series import TELEGRAF_FORMATS, read_samples
from monitor.inputs.mapping.formats import telegraf_metrics
from monitor.inputs.mapping.records import Record


def detect(file: InputFile) -> bool:
    first = json_files.first_object(file)
    return isinstance(first.get("metrics"), list) or {"fields", "name", "tags"} <= first.keys()


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    return read_samples(file, context, _scan, TELEGRAF_FORMATS)


def _scan(file: InputFile) -> Iterator[tuple[int, Record | str]]:
    for line, item in json_files.scan(file):
        if not isinstance(item, dict):
            yield line, str(item)
            continue
        yield from ((line, metric) for metric in telegraf_metrics(item))

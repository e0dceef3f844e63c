"""Import the JSON that Telegraf writes: one metric per object, or batches of them."""

from collections.abc import Iterator

from monitor.core.events import AnyEvent
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers import json_files
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.series import Sample, read_samples


def detect(file: InputFile) -> bool:
    first = json_files.first_object(file)
    return isinstance(first.get("metrics"), list) or {"fields", "name", "tags"} <= first.keys()


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    return read_samples(file, context, _scan)


def _scan(file: InputFile) -> Iterator[tuple[int, Sample | str]]:
    for line, item in json_files.scan(file):
        if not isinstance(item, dict):
            yield line, str(item)
            continue
        for metric in item["metrics"] if isinstance(item.get("metrics"), list) else [item]:
            match metric:
                case {"name": str(name), "tags": dict(tags), "fields": dict(fields)}:
                    labels = {key: str(value) for key, value in tags.items()}
                    yield line, Sample(name, labels, fields, metric.get("timestamp"))
                case _:
                    yield line, "a metric needs a `name`, `tags` and `fields`"

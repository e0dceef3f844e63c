"""Convert the cells of a record to the fields of an event."""

from collections.abc import Callable
from functools import partial

from monitor.inputs.files import values
from monitor.inputs.files.layout import FIELDS

NAME_FIELDS = ("connection", "signal", "sample_series", "sample_replica")
TIME_FIELDS = ("time", "end")


def converters_for(mark: str | None) -> dict[str, Callable[[object], object]]:
    return {
        **dict.fromkeys(FIELDS, partial(values.number, mark=mark, whole=True)),
        **dict.fromkeys(NAME_FIELDS, _name),
        **dict.fromkeys(TIME_FIELDS, lambda value: value),
        **dict.fromkeys(("ses", "defect", "user_frames", "sample_stale", "reset"), values.boolean),
        **dict.fromkeys(("ok", "up"), values.is_up),
        **dict.fromkeys(("direction", "class"), values.normalized),
        **dict.fromkeys(("seconds", "valid_for"), partial(values.duration, mark=mark)),
        **dict.fromkeys(("minutes", "call_seconds"), partial(values.number, mark=mark)),
        "loss_percent": partial(values.ungrouped_number, unit="%"),
        **dict.fromkeys(("rtt_ms", "rtt_min_ms", "rtt_max_ms", "jitter_ms"), values.round_trip),
        "rtts_ms": lambda cell: [
            None if values.is_blank(each) else values.number(each, ".")
            for each in values.items(cell)
        ],
        "rtt_unit": values.time_unit,
    }


def _name(value: object) -> object:
    if isinstance(value, dict | list | bool) or not values.is_valid_unicode(str(value)):
        raise ValueError("a name must be text")
    return str(value)


def count_received(fields: dict[str, object]) -> None:
    sent, lost, percent = fields.get("sent"), fields.get("lost"), fields.get("loss_percent")
    if fields.get("received") is not None or not isinstance(sent, int) or sent >= 2**64:
        return
    if lost is None and isinstance(percent, int | float):
        if not 0 <= percent <= 100:
            raise ValueError("`loss_percent` must be between 0 and 100")
        lost = round(sent * percent / 100)
    if isinstance(lost, int):
        if not 0 <= lost <= sent:
            raise ValueError("`lost` must be between 0 and `sent`")
        fields["received"] = sent - lost

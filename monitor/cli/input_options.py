"""The options and helpers that all commands which read event files share."""

import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import tzinfo
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.core.errors import UsageError, reading_option
from monitor.core.text import printable
from monitor.core.times import parse_time
from monitor.inputs.files.importers import IMPORTERS, supported_formats

if TYPE_CHECKING:
    from monitor.config import Config
    from monitor.inputs.files.input_file import Progress
    from monitor.inputs.files.options import ReadOptions
    from monitor.reports.datasets.from_files import FileDataset

# Seconds to wait before showing a progress bar.
_PROGRESS_DELAY = 0.5


class PingsAs(StrEnum):
    loopback = "loopback"
    frames = "frames"


Files = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="FILE",
        show_default=False,
        help=f"Each file is one of: {supported_formats()}. "
        "It may be compressed. Use - for standard input.",
    ),
]
Map = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="FIELD=COLUMN", help="Read a field from this column."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="FIELD=VALUE", help="Give a field this value in every row."),
]
Status = Annotated[
    list[str] | None,
    typer.Option(
        "--status",
        metavar="VALUE=STATE",
        help="Say that a value in the rows means up, down or unknown. * stands for all others.",
    ),
]
InputFormat = Annotated[
    str | None,
    typer.Option(
        "--input-format",
        metavar="NAME",
        help=f"One of {', '.join(IMPORTERS)}. Default: detect it.",
    ),
]
Timezone = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="Time zone for timestamps that have none. Default: the configuration's timezone.",
    ),
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first",
        show_default=False,
        help="How to read a date such as 01/02/2026, if the file is ambiguous.",
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="Text encoding, such as cp1252. Default: detect it."
    ),
]
Start = Annotated[
    str | None,
    typer.Option(
        "--start",
        metavar="TIME",
        help="When a log begins, if it has no timestamps, or they lack the date or the year.",
    ),
]
Interval = Annotated[
    str | None,
    typer.Option("--interval", metavar="DURATION", help="Time between probes, such as 0.2 or 4m."),
]
As = Annotated[
    PingsAs | None,
    typer.Option(
        "--as", help="Evaluate pings by connectivity (loopback, the default) or by loss (frames)."
    ),
]
Strict = Annotated[
    bool, typer.Option("--strict", help="Fail at the first row that cannot be read.")
]


def config_for_files(path: Path | None, timezone: str | None) -> "Config":
    """Load the configuration. Without a configuration file, --timezone also sets its zone.

    A file keeps its own zone, because another zone would move its maintenance windows.
    """
    from monitor.config import config_from, load_config, parse_zone

    if path is not None or timezone is None:
        return load_config(path)
    with reading_option("--timezone"):
        return config_from({"timezone": parse_zone(timezone).key})


def read_options(
    config: "Config",
    *,
    columns: Sequence[str] | None = None,
    constants: Sequence[str] | None = None,
    statuses: Sequence[str] | None = None,
    input_format: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    start: str | None = None,
    interval: str | None = None,
    pings_as: PingsAs | None = None,
    strict: bool = False,
) -> "ReadOptions":
    from monitor.config import parse_zone
    from monitor.inputs.files.options import ReadOptions
    from monitor.inputs.files.rows import check_constant
    from monitor.inputs.files.verdicts import parse_statuses

    with reading_option("--timezone"):
        zone = config.zone if timezone is None else parse_zone(timezone)
    mapped, fixed = _by_field("--map", columns, "COLUMN"), _by_field("--set", constants, "VALUE")
    for field, value in fixed.items():
        if field in mapped:
            raise UsageError(f"`{field}` is given by both --map and --set; leave one out")
        with reading_option(f"--set {field}"):
            check_constant(field, value)
    with reading_option("--status"):
        meanings = parse_statuses(pair.rpartition("=")[::2] for pair in statuses or ())
    return ReadOptions(
        statuses=meanings,
        input_format=input_format,
        columns=mapped,
        constants=fixed,
        zone=zone,
        day_first=day_first,
        encoding=encoding,
        start=None if start is None else _start(start, zone, day_first),
        interval=None if interval is None else _interval(interval),
        pings_as=None if pings_as is None else pings_as.value,
        strict=strict,
    )


def read_dataset(
    files: Sequence[str],
    config: "Config",
    options: "ReadOptions",
    edges: Sequence[int | None] | None = None,
) -> "FileDataset":
    """`edges` are the ends of the period; see `binner_for`."""
    from monitor.reports.datasets.from_files import dataset_from_files

    if "-" in files and sys.stdin.isatty():
        tell("reading standard input; end it with Ctrl-D")
    with progress_bar() as progress:
        return dataset_from_files(files, config, options, int(time.time()), tell, progress, edges)


def tell(message: str) -> None:
    """Print a message on standard error, with control characters escaped."""
    print("availmon:", printable(message), file=sys.stderr)


def _by_field(option: str, pairs: Sequence[str] | None, placeholder: str) -> dict[str, str]:
    from monitor.inputs.files.layout import field_named

    given: dict[str, str] = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise UsageError(f"{option} {pair}: write {option} FIELD={placeholder}")
        field = field_named(name, option)
        if given.setdefault(field, value.strip()) != value.strip():
            raise UsageError(f"{option} gives `{field}` twice; leave one out")
    return given


def _start(text: str, zone: tzinfo, day_first: bool | None) -> float:
    from monitor.inputs.files.diagnostics import Diagnostics
    from monitor.inputs.files.options import ReadOptions
    from monitor.inputs.files.timestamps import TimestampParser

    options = ReadOptions(zone=zone, day_first=day_first)
    with reading_option("--start"):
        # A number is read as in every other command. Other text may be copied from a log.
        if re.fullmatch(r"[-+@]?[0-9]+([.,][0-9]+)?", text.strip()) or not re.search("[0-9]", text):
            return parse_time(text, zone, int(time.time()))
        return TimestampParser("--start", options, Diagnostics(tell), lambda: [text]).read(text)


def _interval(text: str) -> float:
    from monitor.config import parse_duration

    with reading_option("--interval"):
        try:
            seconds = float(text.removesuffix("s"))
        except ValueError:
            seconds = parse_duration(text)
        if not 0.001 <= seconds <= 86400:
            raise ValueError("give a duration between 0.001 s and one day")
    return seconds


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    if not sys.stderr.isatty():
        yield lambda task, done, total: None
        return
    from rich import progress as rich
    from rich.console import Console

    bar = rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    row = bar.add_task("")
    due = time.monotonic() + _PROGRESS_DELAY

    def show(task: str, done: int, total: int) -> None:
        if time.monotonic() >= due:
            bar.update(row, description=printable(task), completed=done, total=total)
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()

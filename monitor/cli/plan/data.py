"""The options that say where a planning command finds measured outages."""

import inspect
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from monitor.cli import input_options as inputs
from monitor.cli import report_options as periods
from monitor.cli.plan.values import Format, option, print_sheet
from monitor.core.errors import UsageError

if TYPE_CHECKING:
    from monitor.config import Config
    from monitor.config.parsing.values import Section
    from monitor.inputs.files.options import ReadOptions
    from monitor.reports.datasets.dataset import Dataset
    from monitor.studies.measured import Measured
    from monitor.studies.sheet import Sheet

Plan = TypeVar("Plan", bound="Section")


@dataclass(frozen=True)
class Data:
    stores: Annotated[
        list[Path] | None,
        option("--store", "DIR", "Read outages from this store. Default: the configured store."),
    ] = None
    events: Annotated[
        list[str] | None,
        option("--events", "FILE", "Read outages from this event file, ping log or outage log."),
    ] = None
    config: Annotated[
        Path | None,
        option(
            "--config", "FILE", "The configuration, for exclusions, services, objectives and costs."
        ),
    ] = None
    start: periods.From = None
    end: periods.To = None
    month: periods.Month = None
    last: periods.Last = None
    columns: inputs.Map = None
    constants: inputs.Set = None
    statuses: inputs.Status = None
    input_format: inputs.InputFormat = None
    timezone: inputs.Timezone = None
    day_first: inputs.DayFirst = None
    encoding: inputs.Encoding = None
    first_ping: inputs.Start = None
    interval: inputs.Interval = None
    pings_as: inputs.As = None
    strict: inputs.Strict = False

    @property
    def is_given(self) -> bool:
        return bool(self.stores or self.events)

    @contextmanager
    def opened(self) -> Iterator["Measured"]:
        """Yield the measured outages, read on first use so that stated figures need no store."""
        from monitor.reports.query import Query
        from monitor.studies.measured import Measured

        if self.stores and self.events:
            raise UsageError("--store and --events cannot be used together; use only one of them")
        query = Query(self.start, self.end, self.month, self.last)
        with ExitStack() as stack:
            measured = Measured(lambda: self._dataset(stack), query)
            yield measured
        if self.is_given and not measured.is_open:
            inputs.tell(
                "the measured outages were not used, because the file states every figure; to use "
                "them, name a `connection` in the file"
            )

    def _dataset(self, stack: ExitStack) -> "Dataset":
        from monitor.reports.datasets.from_stores import open_stores

        config = inputs.config_for_files(self.config, self.timezone)
        if not self.events:
            accounting = config if self.config else None
            stores = open_stores(self.stores or [config.store.path], accounting, int(time.time()))
            return stack.enter_context(stores)
        return inputs.read_dataset(self.events, config, self.read_options(config))

    def read_options(self, config: "Config") -> "ReadOptions":
        return inputs.read_options(
            config,
            columns=self.columns,
            constants=self.constants,
            statuses=self.statuses,
            input_format=self.input_format,
            timezone=self.timezone,
            day_first=self.day_first,
            encoding=self.encoding,
            start=self.first_ping,
            interval=self.interval,
            pings_as=self.pings_as,
            strict=self.strict,
        )


def print_file_study(
    study: Callable[[Plan, Path, "Measured"], "Sheet"],
    model: type[Plan],
    file: Path,
    data: Data,
    form: Format,
) -> None:
    """Load a plan file, run a study on it, and print the result."""
    from monitor.config.loading import load_plan

    plan = load_plan(file, model)
    with data.opened() as measured:
        sheet = study(plan, file, measured)
    print_sheet(sheet, form)


def with_data(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, `data`, with one option for each field of `Data`."""
    shared = inspect.signature(Data).parameters
    _, *own = inspect.signature(command).parameters.values()

    @wraps(command)
    def run(**arguments: Any) -> None:
        command(Data(**{name: arguments.pop(name) for name in shared}), **arguments)

    parameters = [*own, *shared.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run

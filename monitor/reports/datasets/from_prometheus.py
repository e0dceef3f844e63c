"""Build a dataset from the samples that Prometheus has stored."""

from collections.abc import Sequence

from monitor.common.endpoint import Endpoint
from monitor.config import Config
from monitor.core.errors import AvailmonError
from monitor.core.intervals import Interval
from monitor.core.observation import Observation
from monitor.core.rule_history import RuleHistory
from monitor.core.state import MonitorState
from monitor.core.times import format_time
from monitor.inputs.files.input_file import Progress
from monitor.inputs.history.client import Client
from monitor.inputs.history.slices import History
from monitor.reports.datasets.binning import binner_for
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.source import Source

# The state at the edge of a period depends on the samples just outside it.
_MARGIN = 900
_MOST_WARNINGS = 5


def dataset_from_prometheus(
    endpoint: Endpoint,
    selector: str,
    period: Interval,
    config: Config,
    now: int,
    progress: Progress,
    edges: Sequence[int | None] | None = None,
) -> Dataset:
    """Whatever may have left evidence out becomes a note of the dataset.

    For `edges`, see `binner_for`.
    """
    notes: dict[str, None] = {}

    def note(message: str) -> None:
        if len(notes) < _MOST_WARNINGS:
            notes[message] = None

    state = MonitorState(config.policy)
    state.binner = binner_for(config, now, edges)
    state.on_separate_series = note
    history = History(Client(endpoint, note), config.sources, selector, config.rules_for)
    margin = _margin(config)
    start, end = max(0, period[0] - margin), min(period[1], now) + margin

    def reached(second: int) -> None:
        progress("Reading Prometheus", second - start, end - start)

    skipped: list[str] = []
    for mapped in history.read(start, end, reached):
        rejected = state.apply(mapped.events).rejected
        skipped = skipped or [message for _, _, message in (*mapped.rejections, *rejected)][:1]
    engine = state.engine
    for name, connection in list(engine.connections.items()):
        first, last = connection.span()
        if first >= period[1] or last <= period[0]:
            del engine.connections[name]
    if not engine.connections:
        cause = f"{skipped[0]}. " if skipped else ""
        raise AvailmonError(
            f"{cause}{endpoint.url} has no usable samples of {', '.join(history.metrics)} from "
            f"{format_time(period[0])} to {format_time(period[1])}; check the period, --selector "
            "and `sources`. By default, Prometheus keeps only 15 days"
        )
    shown = [*notes, *(f"Some samples were left out. The first cause: {each}" for each in skipped)]
    if (first := engine.first_event()) > period[0] + _MARGIN:
        shown.append(
            f"Prometheus has no samples before {format_time(first)}, so that time is unknown."
        )
    observation = Observation.of_recording(engine.last_event(), now)
    return Dataset([Source(engine, observation, calls=state.calls)], config, now, notes=shown)


def _margin(config: Config) -> int:
    """Return how far outside a period a sample can change its states, as in a long loss window."""
    rules = {config.rules_for(name) for name in ("", *config.connections)}
    return max(_MARGIN, *(2 * RuleHistory([(0, each)]).lookback["loopback"] for each in rules))

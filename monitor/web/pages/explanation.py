"""Explains one outage: the evidence around its edges, and the rule that dated each edge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.core.accounting.annotations import Annotation
from monitor.core.accounting.figures import Outage
from monitor.core.events import UAS
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.tracker import Tracker
from monitor.core.rules import Rules
from monitor.core.streams.connection import Connection
from monitor.core.streams.failure_reasons import Failure
from monitor.core.streams.hysteresis import BAD, DOWN, GOOD
from monitor.core.streams.stream import VERDICT, Stream
from monitor.core.timeline import Cause, Span, State
from monitor.reports.render import wording
from monitor.web.pages.timelines import complete_runs, failures_of, tracker_of

# The seconds that are shown on each side of an edge.
SIDE = 15
_MAX_ROWS = 12
_CLAUSES = {
    "ses": "G.827 4.1.1",
    "loopback": "X.147 Annex C",
    "reply": "X.147 Annex C",
    "frames": "X.147 7.3.1",
    "calls": "X.147 7.3.1",
    "status": "X.147 Annex B",
}


class EvidenceRow(NamedTuple):
    """One word for each second: a state, or a verdict that may be `derived` and not reported."""

    title: str
    seconds: list[str]


class Edge(NamedTuple):
    title: str
    second: int
    rules: list[str]
    rows: list[EvidenceRow]


@dataclass
class Explanation:
    """For a service, the outage's causes must be the members that the caller may see."""

    outage: Outage
    is_ongoing: bool
    annotations: list[Annotation]
    failures: list[Failure] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)

    def read(self, tracker: Tracker, live: LiveFigures) -> Iterator[None]:
        outage, is_service = self.outage, tracker.name in live.services
        connection = None if is_service else live.engine.connections.get(tracker.name)
        self.failures = failures_of(tracker.name, outage, live)
        for title, second in (("Start", outage.start), ("End", outage.end))[: 2 - self.is_ongoing]:
            states = _states(tracker, second, live)
            edge = Edge(title, second, [], [EvidenceRow("State", states)])
            self.edges.append(edge)
            is_start = second == outage.start
            outside = states[SIDE - 1] if is_start else states[SIDE]
            if connection:
                yield from _read_streams(edge, is_start, outside, connection, live)
            else:
                for _, _, member in outage.causes[:_MAX_ROWS]:
                    own = _states(tracker_of(member, live), second, live)
                    edge.rows.append(EvidenceRow(member, own))
                    yield
            if not edge.rules:
                edge.rules.append(_other_rule(is_start, outside, is_service))


def _states(tracker: Tracker, second: int, live: LiveFigures) -> list[str]:
    timeline, start, end = tracker.timeline, second - SIDE, second + SIDE
    excluded = timeline.calendar.intervals(start, end)
    runs = complete_runs(timeline, excluded, start, end, live.kept_from)
    return [run.state.name.lower() for run in runs for _ in range(run.start, run.end)]


def _each_second(spans: Sequence[Span], start: int, end: int, now: int) -> list[int]:
    values = [0] * (end - start)
    for low, high, value in spans:
        for second in range(max(low, start), min(high, end, now)):
            values[second - start] = value
    return values


def _read_streams(
    edge: Edge, is_start: bool, outside: str, connection: Connection, live: LiveFigures
) -> Iterator[None]:
    start, end = edge.second - SIDE, edge.second + SIDE
    for key, stream in list(connection.streams.items()):
        observation = live.observation
        connection.flush()
        now = observation.now
        phases = _each_second(stream.phases(start, min(end, now), observation), start, end, now)
        reported = _each_second(stream.evidence.around(start, end), start, end, now)
        connection.unsaved = True  # so the next checkpoint frees the evidence loaded just now
        before, after, title = phases[SIDE - 1], phases[SIDE], wording.causes([Cause(*key)])
        if is_start:
            has_changed = after & DOWN and not before & DOWN
        else:
            has_changed = before & DOWN and after == GOOD and outside == "available"
        if has_changed:
            rules = connection.rule_history.within(edge.second, edge.second + 1)[-1][1]
            rule = _stream_rule(Cause(*key), stream, rules, edge.second, is_start)
            edge.rules.append(f"{title}: {rule}")
        if has_changed or (any(phases) and len(edge.rows) <= _MAX_ROWS):
            edge.rows.append(EvidenceRow(title, list(map(_verdict, phases, reported))))
        yield


def _verdict(phase: int, reported: int) -> str:
    word = {GOOD: "good", BAD: "bad"}.get(phase & VERDICT)
    if word is None:
        return "none"
    return word if reported & VERDICT else f"{word} derived"


def _stream_rule(key: Cause, stream: Stream, rules: Rules, second: int, is_start: bool) -> str:
    timing = stream.rule_history.timing_at(stream.type, second)
    count, verdict = (timing.enter, "bad") if is_start else (timing.exit, "good")
    verb = "starts" if is_start else "ends"
    if key[::2] == ("ses", UAS):
        return "the device counted the unavailable seconds itself, and reported them per interval."
    if stream.is_sampled and is_start:
        rule = "an outage needs at least two failed samples, and starts at the first of them"
    elif count == 1:
        rule = f"the first {verdict} second {verb} an outage"
    else:
        rule = f"{count} {verdict} seconds in a row {verb[:-1]} an outage, from the first of them"
    text = f"{rule} ({_CLAUSES[stream.type]})."
    if is_start:
        text += f" A second is bad if {_bad_second(key, rules)}."
    if timing.window > 1:
        text += f" Each window of {wording.duration(timing.window)} is evaluated as a whole."
    return text


def _bad_second(key: Cause, rules: Rules) -> str:
    share, loopback = wording.share, rules.loopback
    if key.type == "ses":
        limit = share(rules.ses.threshold)
        return f"it is reported as an SES or a defect, or has at least {limit} errored blocks"
    if key.type == "loopback":
        tests = ["the attempt failed"]
        if loopback.max_delay is not None:
            tests.append(f"the reply took over {loopback.max_delay:g} ms")
        if loopback.max_loss is not None:
            tests.append(f"its window lost over {share(loopback.max_loss)} of the attempts")
        return ", or ".join(tests)
    if key.type == "frames":
        limit = share(rules.frames.flr_eir if key.detail == "eir" else rules.frames.flr)
        has_others = rules.frames.rfer is not None or rules.frames.efr is not None
        others = ", or too many were errored or extra" * has_others
        return f"over {limit} of the frames were lost{others}"
    if key.type == "calls":
        limit = share(rules.calls.setup)
        return f"over {limit} of the call set-ups failed, or too many calls were disconnected"
    return "no reply was heard" if key.type == "reply" else "the status in force is down"


def _other_rule(is_start: bool, outside: str, is_service: bool) -> str:
    """Explain an edge at which no stream changed its state."""
    side = "before" if is_start else "after"
    if outside == State.EXCLUDED.name.lower():
        return f"The time {side} this second is excluded, so it does not count."
    if outside == State.UNKNOWN.name.lower():
        return (
            f"The time {side} this second is unknown: it has no evidence, or a dependency was "
            "unavailable. Unknown time is not counted as an outage."
        )
    if is_service:
        now = "no longer has" if is_start else "again has"
        return f"A service follows its members without delay. It {now} all the members it needs."
    return "The failing stream was retired, replaced by another, or silent for too long."

"""Random rules, senders and accounting. Thresholds are small, so all apply within minutes."""

from fractions import Fraction

from hypothesis import strategies as st

from monitor.core.accounting.exclusions import Exclusions, Maintenance, Once
from monitor.core.accounting.services import Tree
from monitor.core.events import EVENT_TYPES, Calls, Frames, Loopback, Reply, Ses, Status
from monitor.core.rules import CallsRules, FramesRules, LoopbackRules, Rules, SesRules, StatusRules
from monitor.core.timeline import State

T0 = 1_800_000_000
ANY_ORDER = ("ses", "loopback", "reply", "status")

# Hypothesis picks only the seed. Its own draws prefer small and equal values, but a stream needs a
# long, varied history to reach the important states.
randoms = st.randoms(use_true_random=True)


def some_rules(rng):
    pick = rng.choice

    def run():
        return pick([1, 1, 2, 3, 5, 10])

    return Rules(
        forget=pick([1, 3, 8, 20, 3600]),
        bridge=pick([0, 1, 2, 2, 4]),
        bidirectional=rng.random() < 0.2,
        ses=SesRules(
            run(), run(), pick([Fraction(3, 10), Fraction(1, 2)]), pick(["unknown"] * 2 + ["good"])
        ),
        loopback=LoopbackRules(pick([None, run(), run()]), pick([1, run()]), pick([1, 1, 2, 8])),
        frames=FramesRules(
            window=pick([1, 2, 5, 10]),
            enter=pick([1, run()]),
            exit=pick([1, run()]),
            efr=pick([Fraction(1, 300), Fraction(1)]),
            min_frames=pick([None, 0, 1, 20]),
            idle=pick(["unknown", "good"]),
            counter_bits=pick([32, 64]),
            max_rate=pick([10, 1_500_000]),
            max_gap=pick([4, 15, 600]),
        ),
        calls=CallsRules(min_attempts=pick([1, 4])),
        status=StatusRules(pick([1, run()]), pick([1, run()])),
    )


class Sender:
    """The source of one stream. It switches between good and bad, and is sometimes silent."""

    def __init__(self, rng, connection, kind=None, *, no_overlaps=False):
        self.rng = rng
        self.kind = kind or rng.choice(EVENT_TYPES)
        self.common = {
            "connection": connection,
            "direction": rng.choice([None, None, "forward", "reverse"]),
        }
        self.no_overlaps = no_overlaps  # its intervals never overlap
        self.enough_traffic = False  # every report has enough traffic for a verdict
        self.period = rng.choice([1, 1, 1, 2, 3, 5])
        self.flip_chance = rng.choice([0.01, 0.05, 0.15, 0.4])
        self.pause_chance = rng.choice([0, 0, 0.03, 0.2])
        self.traffic_class = rng.choice(["cir", "cir", "eir"])
        self.signal = rng.choice(["", "AIS"])
        self.valid_for = rng.choice([None, None, 1, 3, 10])
        self.totals = [rng.choice([0, 2**32 - 60])] * 4 if rng.random() < 0.5 else None
        self.is_good = rng.random() < 0.8
        self.next = 0

    def key(self):
        detail = {"frames": self.traffic_class, "status": self.signal}.get(self.kind, "")
        return self.kind, self.common["direction"], detail

    def at(self, second):
        """Return the events that it sends in this second."""
        rng = self.rng
        if second < self.next:
            return []
        if rng.random() < self.pause_chance:
            self.next = second + rng.choice([1, 1, 2, 3, 5, 12, 30, 80])
            return []
        self.next = second + self.period
        self.is_good ^= rng.random() < self.flip_chance
        if self.no_overlaps or rng.random() < 0.85:
            return self.events(second, self.is_good, self.period)
        first = self.events(second + rng.choice([0, 0.25]), self.is_good, rng.choice([None, 2, 7]))
        return first + self.events(second + rng.choice([0, 0.5]), rng.random() < 0.5, None)

    def events(self, time, is_good, seconds):
        pick = self.rng.choice
        common = {**self.common, "time": time}
        if self.kind == "reply":
            return [Reply(**common)] if is_good else []
        if self.kind == "status":
            usual = self.enough_traffic or self.rng.random() < 0.95
            valid_for = self.valid_for if usual else pick([None, 2])
            return [Status(**common, up=is_good, signal=self.signal, valid_for=valid_for)]
        common["seconds"] = seconds
        if self.kind == "ses":
            good = [{}, {"blocks": 10, "errored_blocks": 2}, {"blocks": 0}]
            bad = [{"ses": True}, {"defect": True}, {"blocks": 10, "errored_blocks": pick([3, 5])}]
            return [Ses(**common, **pick(good if is_good else bad))]
        if self.kind == "loopback":
            ok = is_good and self.rng.random() < 0.8
            return [Loopback(**common, ok=ok, user_frames=is_good and not ok)]
        return [
            self._calls(common, is_good) if self.kind == "calls" else self._frames(common, is_good)
        ]

    def _one_of(self, reports):
        return reports[0] if self.enough_traffic else self.rng.choice(reports)

    def _calls(self, common, is_good):
        good = [{"attempts": 4}, {"attempts": 10, "setup_failures": 9}, {"call_seconds": 50}, {}]
        bad = [
            {"attempts": 20, "setup_errors": 10, "setup_failures": 10},
            {"attempts": 1, "setup_errors": 1, "call_seconds": 5},
            {"disconnects": 1, "disconnect_stimuli": 1, "call_seconds": 100.5},
            {"disconnects": 2},
        ]
        return Calls(**common, **self._one_of(good if is_good else bad))

    def _frames(self, common, is_good):
        good = [(20, 20, 0, 0)] * 4 + [(10, 9, 0, 0), (0, 0, 0, 0), (2, 2, 0, 0), (20, 21, 0, 1)]
        bad = [(20, 0, 0, 0)] * 4 + [(20, 16, 0, 0), (20, 20, 1, 0), (1, 1, 0, 2), (2, 0, 1, 0)]
        counts = self._one_of(good if is_good else bad)
        names = ("sent", "received", "errored", "extra")
        common["traffic_class"] = self.traffic_class
        if self.totals is None:
            return Frames(**common, **dict(zip(names, counts, strict=True)))
        self.totals = [(total + n) % 2**32 for total, n in zip(self.totals, counts, strict=True)]
        if self.rng.random() < 0.03 and not self.enough_traffic:
            self.totals = list(counts)
        totals = {f"{name}_total": total for name, total in zip(names, self.totals, strict=True)}
        return Frames(
            **common, **totals, reset=self.rng.random() < 0.02 and not self.enough_traffic
        )


def some_senders(rng, connection, kinds=EVENT_TYPES, **options):
    kinds = rng.choice([kinds, [rng.choice(kinds)]])
    count = rng.choice([1, 1, 2, 2, 3])
    senders = [Sender(rng, connection, rng.choice(kinds), **options) for _ in range(count)]
    return list({sender.key(): sender for sender in senders}.values())


def some_events(senders, start, end):
    return [event for at in range(start, end) for sender in senders for event in sender.at(at)]


def some_interval(rng, start, end, longest=40):
    low = rng.randint(start, end)
    return low, low + rng.randint(1, rng.choice([3, longest]))


def some_trees(rng, connections):
    """Return two services in the model's format. The outer one may contain the inner one."""

    def tree(names, depth):
        members = [
            tree(names, depth - 1) if depth and rng.random() < 0.3 else rng.choice(names)
            for _ in range(rng.randint(1, 3))
        ]
        return rng.choice(["all", "any"]), members

    return {"inner": tree(connections, 1), "outer": tree([*connections, "inner"], 1)}


def some_maintenance(rng, names, start, end):
    return [(rng.choice(names), *some_interval(rng, start, end)) for _ in range(rng.randint(0, 4))]


def core_trees(trees):
    def convert(node):
        return node if isinstance(node, str) else Tree(node[0], tuple(map(convert, node[1])))

    return {name: convert(tree) for name, tree in trees.items()}


def core_exclusions(maintenance):
    return Exclusions(Maintenance((name,), Once(start, end)) for name, start, end in maintenance)


def excluded_seconds(maintenance):
    excluded = {}
    for name, start, end in maintenance:
        excluded.setdefault(name, set()).update(range(start, end))
    return excluded


def seconds_in(intervals):
    return {second for start, end in intervals for second in range(start, end)}


def by_second(runs, span):
    """Convert the core's runs to a timeline of the reference model."""
    timeline = dict.fromkeys(span, "unknown")
    for run in runs:
        timeline.update(dict.fromkeys(range(run.start, run.end), State(run.state).name.lower()))
    return timeline

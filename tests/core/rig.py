"""Runs the live figures and the reference model side by side, from a script of steps."""

from collections import defaultdict
from contextlib import closing
from operator import ge
from traceback import extract_tb

from msgspec.structs import astuple

from monitor.core.engine import Engine
from monitor.core.intervals import union
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.tracker import CounterSnapshot
from monitor.core.observation import Arrival, Observation
from monitor.core.timeline import State
from tests.core import naive
from tests.core import scenarios as some
from tests.core.scenarios import T0, by_second

CONNECTIONS = ("a", "b")
FIRST = T0 - 60


class Rig:
    """Each step of a script is the name of a method, and its arguments."""

    connections = CONNECTIONS

    def __init__(self, rules, trees=None, grace=0):
        self.rules, self.trees, self.grace = rules, trees or {}, grace
        self.now = self.latest = T0
        self.events = defaultdict(list)
        self.arrivals = {}
        self.retired = defaultdict(list)
        self.maintenance = []
        self.rules_changed = False
        self.scraped = {}
        self.announced = defaultdict(list)
        # This engine has no trackers, and so no caches. It replaces the model after a rule change.
        self.untracked = Engine(lambda name: rules)
        self.start()

    def start(self):
        rules = self.rules
        self.live = LiveFigures(
            Engine(lambda name: rules),
            Observation(T0, T0 - self.grace, T0 - self.grace, caught_up=T0),
        )
        self.live.listeners.append(self.on_change)
        self.maintain([])

    def close(self):
        pass

    def on_change(self, change):
        self.announced[change.name].append((change.since, change.available, self.now))

    def tick(self, seconds, catching_up=False):
        self.now += seconds
        self.latest = max(self.latest, self.now)
        observation = self.live.observation
        watermark = observation.watermark if catching_up else self.now - self.grace
        caught_up = observation.caught_up if catching_up else self.now
        self.live.observation = observation._replace(
            now=self.now, watermark=watermark, caught_up=caught_up
        )

    def feed(self, events):
        assert self.live.engine.apply(events, self.arrival(events)) == []
        self.note(events)

    def arrival(self, events):
        # No event is rejected or made to wait, even after the clock is set back.
        received = max([self.latest, *(event.time for event in events)])
        return Arrival(received, self.live.observation.listening_since())

    def note(self, events):
        self.untracked.apply(events, self.arrival(events))
        for event in events:
            self.arrivals.setdefault(id(event), astuple(self.arrival(events)))
            self.events[event.connection].append(event)

    def refresh_due(self):
        list(self.live.refresh_due())

    def downtime(self, start, end):
        observation = self.live.observation
        observation = observation._replace(
            monitor_downtime=tuple(union([*observation.monitor_downtime, (start, end)])),
            missed_changes=tuple(union([*observation.missed_changes, (start + self.grace, end)])),
        )
        self.live.observe(observation, start)

    def maintain(self, maintenance):
        self.maintenance = maintenance
        exclusions = some.core_exclusions(maintenance)
        list(self.live.set_accounting(exclusions, some.core_trees(self.trees), self.rules.forget))

    def retire(self, name, kind, since, until):
        if name in self.untracked.connections:
            self.retired[name].append((kind, range(since, until)))
            self.untracked.connections[name].retire(kind, since, until)
            self.retire_live(name, kind, since, until)

    def retire_live(self, name, kind, since, until):
        connection = self.live.engine.changed[name] = self.live.engine.connections[name]
        connection.retire(kind, since, until)

    def change_rules(self, rules):
        self.rules, self.rules_changed = rules, True
        self.untracked.change_rules(lambda name: rules, *self.change_live_rules(rules))

    def change_live_rules(self, rules):
        self.live.engine.change_rules(lambda name: rules, self.latest, 0)
        self.maintain(self.maintenance)
        return self.latest, 0

    def refresh(self, name):
        """Do what a scrape does, and assert that no counter has decreased."""
        if name in self.trees:
            list(self.live.live_services.refresh([name]))
            tracker = self.live.services[name]
        elif name in self.live.engine.connections:
            tracker = self.live.refresh(self.live.engine.connections[name])
        else:
            return None
        before = astuple(self.scraped.get(name, CounterSnapshot()))[:4]
        assert all(map(ge, astuple(tracker.counter_snapshot()), before))
        self.scraped[name] = tracker.counter_snapshot()
        return tracker

    def truth(self, name, *, with_exclusions=False):
        observation, span = self.live.observation, range(FIRST, self.now + 5)
        excluded = some.excluded_seconds(self.maintenance) if with_exclusions else {}
        if name in self.trees:
            members = {member: self.truth(member) for member in self.connections}
            timeline = naive.service(name, self.trees, members, excluded, span[:-5])
            return timeline | dict.fromkeys(span[-5:], naive.UNKNOWN)
        if self.rules_changed and name in self.untracked.connections:
            timeline = by_second(
                self.untracked.connections[name].timeline(0, self.now, observation)[1:], span
            )
        else:
            downtime = some.seconds_in(
                (low, min(high, self.latest + 60)) for low, high in observation.monitor_downtime
            )
            world = naive.World(
                FIRST,
                self.now,
                observation.watermark,
                observation.first_started,
                downtime,
                observation.missed_changes,
                observation.caught_up,
                self.arrivals,
            )
            retired = {
                key: {
                    s for kind, ended in self.retired[name] if kind in (None, key[0]) for s in ended
                }
                for key in {event.stream_key() for event in self.events[name]}
            }
            streams = naive.streams(self.events[name], self.rules, world, retired)
            timeline, _ = naive.connection(streams, self.rules.bidirectional, span)
        return naive.excluding(timeline, excluded.get(name, ()))

    def sums(self, name, timeline, period):
        figures = naive.figures(timeline, (), period, self.rules.forget)
        wanted = ("available_seconds", "unavailable_seconds", "outage_count", "excluded_seconds")
        return tuple(figures[each] for each in wanted)

    def check(self, name, windows=()):
        """Refresh, and compare the timeline, its windows and the state with the model."""
        tracker = self.refresh(name)
        if tracker is None or self.now < self.latest:
            return
        timeline, span = tracker.timeline, range(FIRST, self.now + 5)
        raw, counted = self.truth(name), self.truth(name, with_exclusions=True)
        held = by_second(timeline.runs(span.start, span.stop), span)
        if name in self.trees:
            own = some.seconds_in(timeline.calendar.intervals(FIRST, self.now))
            held = naive.excluding(held, own)
        assert naive.runs(held) == naive.runs(counted if name in self.trees else raw)
        for ago, length in [(self.now - FIRST, self.now - FIRST), *windows]:
            start = max(FIRST, self.now - ago)
            end = min(start + length, self.now)
            got = []
            timeline.windows([start], end, got)
            assert tuple(got) == self.sums(name, counted, range(start, end))
        assert tracker.confirmed_until <= self.now
        truth = self.sums(name, counted, range(FIRST, tracker.confirmed_until))
        # A shorter `forget` splits past outages in gauges, but adds none to the counter.
        truth = truth[: 2 if self.rules_changed else 3]
        assert all(counter >= true for counter, true in zip(tracker.counters, truth, strict=False))
        self.check_state(tracker, raw)

    def check_state(self, tracker, timeline):
        known = [second for second, state in timeline.items() if state != naive.UNKNOWN]
        confirmed = [second for second in known if second < tracker.confirmed_until]
        state = tracker.current_state(self.now)
        if state is not State.UNKNOWN:
            # An outage that is certain shows at once, while the counters wait for other streams.
            ahead = {timeline[s] for s in known if s >= tracker.confirmed_until} & {naive.DOWN}
            assert state.name.lower() in {timeline[s] for s in confirmed[-1:]} | ahead
        elif not any(self.retired.values()):
            assert not confirmed or self.now - (confirmed[-1] + 1) > 60


def play(make_rig, script):
    with closing(make_rig()) as rig:
        for step, *arguments in script:
            getattr(rig, step)(*arguments)


def play_and_explain(make_rig, script):
    """Run the script. If it fails, print a shortened script that fails in the same way."""
    failure = _failed_assertion(make_rig, script)
    if failure:
        script = _shortest(make_rig, script, failure)
        print(make_rig, *script, sep="\n")
        play(make_rig, script)
        raise AssertionError(f"failed only once, at {failure}")


def _failed_assertion(make_rig, script):
    try:
        play(make_rig, script)
    except AssertionError as error:
        return extract_tb(error.__traceback__)[-1].line
    return None


def _shortest(make_rig, script, failure):
    size = len(script) // 2
    while size:
        for start in reversed(range(0, len(script), size)):
            shorter = script[:start] + script[start + size :]
            if _failed_assertion(make_rig, shorter) == failure:
                script = shorter
        size //= 2
    return script


def disordered_script(rng, names, more_steps=(), connections=CONNECTIONS):
    """Return a script with late events, clock jumps, and operator decisions that are undone."""
    senders = [each for name in connections for each in some.some_senders(rng, name)]
    timer_rate, scrape_rate = rng.choice([0, 0.2, 1]), rng.choice([0, 0.1, 0.7])
    late, disruptions = rng.choice([0, 0, 0.03, 0.2]), rng.choice([0, 0.02, 0.08])
    lead = rng.choice([-5, -1, 0, 0, 3])
    kinds = ["downtime", "maintain", "retire", "change_rules", "step_back", "jump_forward"]
    kinds = rng.sample(kinds, rng.randint(1, 4))
    script, delayed, now, latest = [], [], T0, T0

    def check():
        windows = [
            (rng.randint(1, now - FIRST), rng.choice([999, rng.randint(1, 40)])) for _ in "12"
        ]
        return "check", rng.choice(names), windows

    def disruption(kind):
        if kind == "downtime":
            return kind, rng.randint(now - 25, now - 1), now
        if kind == "maintain":
            return kind, some.some_maintenance(rng, names, T0, now + 20)
        if kind == "retire":
            which = rng.choice([None, rng.choice(senders).kind])
            return kind, rng.choice(connections), which, now - rng.randint(0, 20), now + 1
        return kind, some.some_rules(rng)

    for _ in range(rng.choice([40, 100, 160])):
        seconds = 1
        if rng.random() < disruptions:
            kind = rng.choice(kinds)
            if kind == "step_back":
                seconds = -min(rng.randint(1, 12), now - T0)
            elif kind == "jump_forward":
                seconds = rng.choice([4, 15, 70])
            else:
                script.append(disruption(kind))
        now += seconds
        latest = max(latest, now)
        script.append(("tick", seconds, rng.random() < 0.1))
        for event in some.some_events(senders, latest + lead, latest + lead + 1):
            delay = rng.choice([1, 3, 15, 80]) if rng.random() < late else 0
            delayed += [(now + delay, event)] + [(now + 5, event)] * (rng.random() < late)
        script += [("feed", [event]) for due, event in delayed if due <= now]
        delayed = [each for each in delayed if each[0] > now]
        script += [("refresh_due",)] * (rng.random() < timer_rate)
        script += [("refresh", name) for name in names if rng.random() < scrape_rate]
        script += [check()] * (rng.random() < 0.05)
        script += [step for chance, step in more_steps if rng.random() < chance]
    script += [("tick", latest - now), ("feed", [event for _, event in delayed])]
    return script + [("check", name) for name in names]

"""The real daemon and store, with simulated links, senders, broker and clock.

The simulation knows the true state of every link in every second. `check` compares the store with
that truth.
"""

import asyncio
import json
import random
import shutil
import sqlite3
from collections import deque
from contextlib import asynccontextmanager
from itertools import groupby

from monitor.common import clock as system_clock
from monitor.config import config_from
from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.core.timeline import State
from monitor.daemon import daemon as daemon_module
from monitor.daemon import housekeeping, ingest, writer
from monitor.store import decisions
from monitor.store.backup import back_up
from monitor.store.reader import snapshot
from tests.support.events import T0

EXACT = {"bridge": 0, "ses": {"enter": 1, "exit": 1}, "loopback": {"enter": 1}}
# A link's name is its event type, and how its sender delivers the events:
#   direct   by HTTP, and drops what the daemon does not accept
#   spool    by HTTP, and sends everything again until it is answered
#   broker   through the broker
#   untimed  as `direct`, but the daemon's clock gives the timestamp
LINKS = {
    "ses-spool": {},
    "ses-direct": EXACT,
    "ses-broker": EXACT,
    "reply-direct": {},
    "reply-spool": {},
    "reply-broker": {},
    "status-direct": {},
    "status-spool": {},
    "status-broker": {},
    "frames-spool": {"bridge": 0, "frames": {"window": 1}},
    "loopback-untimed": EXACT,
}
# A run of the opposite verdict that is shorter than this does not change the state.
TOO_SHORT = {"ses-spool": 10, "reply-direct": 10, "reply-spool": 10, "reply-broker": 10}
LONGEST_RUN = 20_000


def stop_timers(patch):
    """The simulation calls everything that the daemon's timers would, so a seed repeats exactly."""
    patch.setattr(daemon_module, "_TICK", 3600)
    patch.setattr(housekeeping, "_POLL", 3600)
    patch.setattr(ingest, "_MIN_GROUP_SECONDS", 0)
    patch.setattr(ingest, "GROUP_SECONDS", 0)
    patch.setattr(writer, "_RETRY_PAUSE", 0)


def true_states(rng):
    """Return whether a link is up in each second. Every run is long enough to count."""
    states, is_up = [], True
    while len(states) < LONGEST_RUN:
        states += [is_up] * rng.randint(15, 120 if is_up else 50)
        is_up = not is_up
    return states


class SimulatedBroker:
    """Has the attributes of `Broker` that the rest of the daemon reads."""

    def __init__(self):
        self.link, self.received_until, self.new_sessions = None, 0, 0

    def stop_reading(self):
        self.link = None


class Simulation:
    def __init__(self, directory, patch, seed, has_broker, lossless):
        self.directory, self.store, self.patch = directory, directory / "store", patch
        self.has_broker, self.lossless = has_broker, lossless
        # `mqtt.lossless` promises that every status comes through the broker.
        self.links = [
            name
            for name in LINKS
            if (has_broker or "broker" not in name)
            and not (lossless and name.startswith("status") and "broker" not in name)
        ]
        self.truth = {name: true_states(random.Random(f"{seed} {name}")) for name in self.links}
        self.now, self.booted, self.clock_error = T0, T0 - 1000, 0
        self.settings = {}
        self.daemon = self.task = self.broker = self.backup = None
        self.is_stalled = self.is_locked = self.broker_is_cut = False
        self.session_exists, self.broker_rate = False, None
        self.queue, self.spool, self.in_flight = deque(), [], []
        self.acknowledged = []
        self.wrong_clock_seconds = set()
        self.maintenance, self.counters = [], {}
        patch.setattr(system_clock, "uptime", lambda: self.now - self.booted)
        stop_timers(patch)

    def clock(self):
        return self.now + self.clock_error

    def config(self):
        document = {
            "connections": {name: LINKS[name] for name in self.links},
            "services": {"service": {"all": ["ses-direct"]}},
            "mqtt": {"lossless": self.lossless},
            **self.settings,
        }
        return config_from(document).with_overrides(self.store)

    # The steps of a script.

    async def start(self):
        if self.daemon:
            return
        daemon = self.daemon = daemon_module.Daemon(self.config(), self.clock)
        state, started = daemon.durable_state, asyncio.Event()
        state._write_connection.execute("PRAGMA synchronous = OFF")  # no step cuts the power
        commit = state.commit

        def commit_unless_locked(transaction):
            if self.is_locked:
                raise sqlite3.OperationalError("database is locked")
            commit(transaction)

        @asynccontextmanager
        async def component(_):
            daemon.broker = self.broker = SimulatedBroker() if self.has_broker else None
            started.set()
            yield

        state.commit = commit_unless_locked
        daemon.reload_hooks.clear()  # a reload must not replace the simulated broker
        self.task = asyncio.create_task(daemon.run(component))
        await started.wait()
        await self._until(lambda: daemon.housekeeping._retention_due or self.clock_error)
        await self._settle()

    async def stop(self, crash=False):
        if not self.daemon:
            return
        if crash:
            self.task.cancel()
        else:
            await self.lock(False)
            self.daemon.stopping.set()
        await asyncio.wait([self.task])
        assert self.task.cancelled() or self.task.result() is None
        self._collect_answers(give_up=True)
        self.daemon, self.is_stalled, self.is_locked = None, False, False

    async def reboot(self):
        await self.stop(crash=True)
        self.booted = self.now

    async def stall(self, is_stalled):
        self.is_stalled = is_stalled and bool(self.daemon)

    async def lock(self, is_locked):
        self.is_locked = is_locked and bool(self.daemon)
        if self.daemon:
            await self._settle()

    async def set_clock(self, error):
        self.wrong_clock_seconds.add(self.clock())
        self.clock_error = error
        await self.run(1)

    async def cut_broker(self, is_cut):
        self.broker_is_cut = is_cut

    async def slow_broker(self, messages_per_second):
        self.broker_rate = messages_per_second

    async def lose_queue(self):
        """Only a broker that is not lossless can drop messages and still keep the session."""
        if not self.daemon or self.broker_is_cut:
            self.queue.clear()
            self.session_exists &= not self.lossless

    async def reload(self, settings):
        self.settings = settings
        if self._is_responsive():
            await self.daemon.reload(self.config)
            await self.housekeep()

    async def housekeep(self):
        if self._is_responsive():
            await self.daemon.housekeeping.checkpoint()
            if not self.daemon.monitor_clock.is_wrong:
                await self.daemon.housekeeping.expire()

    async def maintain(self, ago, seconds):
        """Enter maintenance, or withdraw the maintenance that was entered before."""
        if not self._is_responsive():
            return
        if self.maintenance:
            decisions.remove_maintenance(self.store, self.maintenance.pop(), self.now, "test", "")
        else:
            entry = Maintenance(("*",), Once(self.now - ago, self.now - ago + seconds))
            self.maintenance.append(decisions.add_maintenance(self.store, entry, self.now, ""))
        await self.daemon.load_decisions()

    async def back_up(self):
        if self.store.exists():
            shutil.rmtree(self.directory / "backup", ignore_errors=True)
            back_up(self.store, self.directory / "backup")
            self.backup = (list(self.acknowledged), list(self.maintenance))

    async def restore(self):
        if self.backup:
            await self.stop(crash=True)
            shutil.rmtree(self.store)
            shutil.copytree(self.directory / "backup", self.store)
            self.acknowledged, self.maintenance = map(list, self.backup)
            self.counters = {}

    async def run(self, seconds):
        for _ in range(seconds):
            events = [event for name in self.links if (event := self._event(name))]
            self.now += 1
            if self.clock_error:
                skipped = min(max(self.clock_error, 1), 60)
                self.wrong_clock_seconds.update(range(self.clock() - skipped, self.clock() + 1))
            self.spool += [each for each in events if "spool" in each["connection"]]
            if self.has_broker:
                self.queue.append([each for each in events if "broker" in each["connection"]])
            if self.daemon and not self.is_stalled:
                await self._serve([each for each in events if _is_direct(each["connection"])])

    async def scrape(self):
        """No counter decreases, and none has more seconds than the link really had."""
        if not self._is_responsive():
            return
        fleet = await self.daemon.snapshot()
        for name, counted in zip(fleet.names, fleet.counters, strict=True):
            counters = (counted.available_seconds, counted.unavailable_seconds)
            before = self.counters.get(name, (0, 0))
            assert counters[0] >= before[0], f"the counter of {name} decreased"
            assert counters[1] >= before[1], f"the counter of {name} decreased"
            self.counters[name] = counters
            latest = max(self.wrong_clock_seconds, default=0) if "status" in name else 0
            assert "untimed" in name or counters[0] <= max(self.now, latest) - T0, (
                f"{name} has {counters}"
            )
            if name.startswith(("ses", "reply-direct", "reply-broker", "frames")):
                down = self.truth[name][: self.now - T0].count(False)
                slack = 10 * counted.outages if name == "ses-spool" else 0
                slack += len(self.wrong_clock_seconds) if "reply" in name else 0
                assert counters[1] <= down + slack, f"{name} has {counters}; {down} s were down"

    async def check(self):
        if self.clock_error or not self.store.exists():
            return
        with snapshot(self.store, self.now) as reader:
            reader.read()
            # For a few seconds, a reader cannot tell that the daemon has stalled.
            until = self.now - 7 * (self.is_stalled or self.is_locked)
            confirmed = reader.observation._replace(holds_unconfirmed=False)
            for name, connection in reader.engine.connections.items():
                runs = connection.timeline(T0, until, confirmed)
                states = [run.state for run in runs for _ in range(run.start, run.end)]
                self._check_nothing_invented(name, states)

    async def recover(self):
        """End all trouble. Then every acknowledged event is there, and measuring works again."""
        self.clock_error, self.broker_rate = 0, None
        self.is_stalled = self.broker_is_cut = False
        await self.lock(False)
        await self.start()
        await self.run(150)
        await self.scrape()
        await self.check()
        with snapshot(self.store, self.now) as reader:
            reader.read()
            assert reader.kept_from <= T0
            for name in self.links:
                runs = reader.engine.connections[name].timeline(T0, self.now, reader.observation)
                known = {s for run in runs if run.state for s in range(run.start, run.end)}
                lost = {
                    event["time"]
                    for event in self.acknowledged
                    if event["connection"] == name and "time" in event
                } - known
                assert not lost - {self.now - 1}, f"{name} lost {[s - T0 for s in sorted(lost)]}"
                assert known >= {*range(self.now - 20, self.now - 10)}, f"{name} stays unknown"

    # The senders and the broker.

    def _event(self, name):
        """Return what the sender reports about the second that is ending."""
        kind, states, offset = name.partition("-")[0], self.truth[name], self.now - T0
        event, is_up = {"connection": name, "type": kind, "time": self.now}, states[offset]
        if kind == "ses":
            return event | {"ses": not is_up}
        if kind == "reply":
            return is_up and event
        if kind == "status":
            return (not offset or is_up != states[offset - 1]) and event | {"up": is_up}
        if kind == "frames":
            return event | {"sent": 50, "received": 50 * is_up}
        return {"connection": name, "type": kind, "ok": states[offset + 1]}

    async def _serve(self, direct):
        daemon = self.daemon
        # A refused request is answered at once, and the daemon notes the refusal in `tick`.
        if not daemon.ingest_error():
            spooled, self.spool = self.spool, []
            for events in filter(None, (direct, spooled)):
                self._submit(events, "spool" if events is spooled else "direct")
        if self.has_broker:
            self._deliver_from_broker()
        await self._settle()
        daemon.tick()
        await self._settle()
        if self._is_responsive():
            await daemon.writer.run(daemon.durable_state.live.refresh_due())
            if daemon.durable_state.needs_checkpoint:
                await daemon.housekeeping.checkpoint()

    def _deliver_from_broker(self):
        broker = self.broker
        if self.broker_is_cut:
            broker.link = None
            return
        if not (broker.link and self.session_exists):
            broker.new_sessions += not self.session_exists
            broker.link, self.session_exists = object(), True
        for _ in range(min(len(self.queue), self.broker_rate or len(self.queue))):
            self._submit(self.queue.popleft(), "broker")
        if not self.queue:
            broker.received_until = self.clock()

    def _submit(self, events, way):
        outcome = asyncio.get_running_loop().create_future()
        self.daemon.ingest.submit(json.dumps(events).encode(), way, outcome=outcome)
        self.in_flight.append((events, way, outcome))

    def _collect_answers(self, give_up=False):
        unanswered = []
        for events, way, outcome in self.in_flight:
            if outcome.done():
                rejected = {each.position for each in outcome.result().rejections}
                self.acknowledged += [e for at, e in enumerate(events, 1) if at not in rejected]
            else:
                unanswered.append((events, way, outcome))
        self.in_flight = [] if give_up else unanswered
        for events, way, _ in reversed(unanswered) if give_up else ():
            if way == "spool":
                self.spool[:0] = events
            elif way == "broker":
                self.queue.appendleft(events)

    def _is_responsive(self):
        return self.daemon and not self.is_stalled and not self.is_locked

    async def _settle(self):
        """Wait until the daemon has stored and applied everything, or has failed to store it."""
        daemon = self.daemon

        def is_idle():
            is_busy = daemon.ingest._arrived.is_set() or daemon.writer._lock.locked()
            return not (is_busy or daemon.ingest.backlog_messages or daemon.ingest._groups)

        await self._until(lambda: is_idle() or (self.is_locked and daemon.writer.error_message))
        self._collect_answers()

    async def _until(self, condition):
        await asyncio.sleep(0)
        while not condition():
            assert not self.task.done(), self.task.result()
            await asyncio.sleep(0.0001)

    # The principle.

    def _check_nothing_invented(self, name, states):
        truth = [State.AVAILABLE if is_up else State.UNAVAILABLE for is_up in self.truth[name]]
        # Nothing shows that a wrong clock stamped an event, or the record of listening.
        excused = () if name.startswith(("ses", "frames")) else self.wrong_clock_seconds

        def is_wrong(offset):
            return (
                states[offset] not in (State.UNKNOWN, truth[offset]) and T0 + offset not in excused
            )

        for wrong, group in groupby(range(len(states)), is_wrong):
            offsets = list(group)
            if wrong:
                first, state = offsets[0], states[offsets[0]]
                before = next((each for each in states[:first][::-1] if each), State.AVAILABLE)
                is_too_short = state == before and len(offsets) < TOO_SHORT.get(name, 0)
                assert is_too_short, f"{name} is not {state.name} from {first} to {offsets[-1]}"


def _is_direct(name):
    return name.endswith(("direct", "untimed"))

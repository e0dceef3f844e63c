"""The reference model. It computes availability one second at a time.

It is slow and simple, and shares no logic with the core. Evidence is a dict from a second to True
(good) or False (bad), and leaves out seconds without evidence. A timeline is a dict from every
second of a span to its state.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import groupby, pairwise
from math import floor

UP, DOWN, UNKNOWN, EXCLUDED = "available", "unavailable", "unknown", "excluded"


@dataclass
class World:
    """What the model knows apart from the events."""

    first: int  # no event is older
    now: int  # the seconds from here on are unknown
    watermark: int  # silence counts only before this second
    began: int | None = None  # the monitor's first second
    downtime: set = field(default_factory=set)  # seconds in which the monitor was not listening
    missed: tuple = ()  # the intervals in which a change of status may have been lost
    caught_up: int = 10**11  # a status holds only before this second
    arrivals: dict = field(default_factory=dict)  # by id of event: received, and listening since
    recording: bool = False  # no more events will arrive
    lifetime: range = range(10**11)  # of the current stream, from one retirement to the next
    retired: set = field(default_factory=set)  # the retired seconds of the current stream

    def in_lifetime(self, evidence):
        return {second: is_good for second, is_good in evidence.items() if second in self.lifetime}


def seconds_of(event, default=1):
    start = floor(event.time)
    return range(start, start + (getattr(event, "seconds", None) or default))


def over(part, whole, limit):
    return limit is not None and whole > 0 and Fraction(part) / Fraction(whole) > limit


def gaps(evidence):
    return [range(a + 1, b) for a, b in pairwise(sorted(evidence)) if b - a > 1]


def bridged(evidence, longest):
    result = dict(evidence)
    for gap in gaps(evidence):
        if len(gap) <= longest and evidence[gap.start - 1] == evidence[gap.stop]:
            result.update(dict.fromkeys(gap, evidence[gap.stop]))
    return result


def silences(evidence, world, until):
    """Yield each silence, and those of its seconds that count as evidence."""
    for gap in gaps(evidence):
        yield gap, [s for s in gap if s not in world.downtime]
    if evidence:
        last = range(max(evidence) + 1, until)
        first_started = world.first if world.began is None else world.began
        yield last, [s for s in last if s not in world.downtime and s >= first_started]


def ses_evidence(events, rules, world):
    evidence = {}
    for event in events:
        errored = (
            event.blocks and Fraction(event.errored_blocks, event.blocks) >= rules.ses.threshold
        )
        for second in seconds_of(event):
            evidence[second] = evidence.get(second, True) and not (
                event.ses or event.defect or errored
            )
    evidence = world.in_lifetime(evidence)
    if rules.ses.silence == "unknown":
        return bridged(evidence, rules.bridge)
    until = max(evidence, default=0) + 1 + rules.forget if world.recording else world.watermark
    for silence, readable in list(silences(evidence, world, until)):
        evidence.update({s: True for s in readable if s < silence.start + rules.forget})
    return evidence


def packets_of(event):
    """Return for each packet of a `loopback` event whether it was answered."""
    if event.rtts_ms:
        return [rtt is not None for rtt in event.rtts_ms]
    if event.packets_sent is None:
        return [event.ok]
    return [number < event.packets_received for number in range(event.packets_sent)]


def is_slow(event, rules):
    rtts = [rtt for rtt in event.rtts_ms or [event.rtt_ms] if rtt is not None]
    limit = rules.loopback.max_delay
    return bool(event.ok and rtts and limit) and sum(rtts) > limit * len(rtts)


def loopback_seconds(events, rules, world, interval):
    """Return the verdict of each second that an event covers, after the delay and loss rules."""
    own, evidence, impaired, windows = rules.loopback, {}, set(), defaultdict(list)

    def is_lossy(packets):
        return packets.count(False) > 1 and over(packets.count(False), len(packets), own.max_loss)

    for event in {repr(event): event for event in events}.values():
        seconds = seconds_of(event, interval)
        for second in seconds:
            evidence[second] = evidence.get(second, False) or event.ok or event.user_frames
        if is_slow(event, rules) or (len(seconds) > own.window and is_lossy(packets_of(event))):
            impaired.update(seconds)
        if len(seconds) <= own.window and seconds.start not in world.retired:
            windows[seconds.start // own.window] += packets_of(event)
    for second in evidence:
        packets = windows[second // own.window]
        if second in impaired or is_lossy(packets):
            evidence[second] = False
        elif rules.standard == "Y.1540" and own.window > 1 and own.max_loss and packets:
            evidence[second] |= not over(packets.count(False), len(packets), own.max_loss)
    return evidence


def loopback_evidence(events, rules, world):
    evidence = loopback_seconds(events, rules, world, rules.loopback.interval)
    return bridged(world.in_lifetime(evidence), max(rules.bridge, rules.loopback.interval))


def reply_evidence(events, rules, world):
    longest = max(rules.bridge, rules.loopback.interval)
    replies = {s: True for event in events for s in seconds_of(event, rules.loopback.interval)}
    evidence = bridged(world.in_lifetime(replies), longest)
    newest = max(events, key=lambda event: floor(event.time))
    received, _ = world.arrivals.get(id(newest), (0, 0))
    received *= seconds_of(newest, rules.loopback.interval)[-1] in world.lifetime
    late = range(max(max(replies) + 1, world.began or world.first), floor(received))
    lag = len(set(late) - world.downtime)
    until = world.watermark - lag if world.watermark - floor(received) > longest else 0
    for _, readable in list(silences(evidence, world, until)):
        for _, part in groupby(enumerate(readable), lambda pair: pair[1] - pair[0]):
            seconds = [second for _, second in part]
            if len(seconds) > longest:
                evidence.update(dict.fromkeys(seconds, False))
    return evidence


def status_evidence(events, rules, world):
    last_event = {}
    for event in sorted(events, key=lambda e: e.time):
        if last_event.get(floor(event.time)) != event:
            last_event[floor(event.time)] = event
    last_event = world.in_lifetime(last_event)
    evidence = {}
    for second, following in pairwise([*sorted(last_event), None]):
        event = last_event[second]
        end = following or max(second + 1, min(world.now, world.caught_up))
        repeated = following and last_event[following].up == event.up
        _, listening_since = world.arrivals.get(id(event), (0, 10**11))
        lost = {
            s
            for low, high in world.missed
            if not low <= second < high or second >= listening_since
            for s in range(max(low, second + 1), min(high, end))
        }
        expires = second + (event.valid_for or 10**11)
        if repeated and not lost and end - expires <= rules.bridge:
            expires = end
        if repeated and lost:
            end = min(lost)
        evidence |= {s: event.up for s in range(second, min(end, expires)) if s not in lost}
    return evidence


def in_order(events):
    last = None
    for event in events:
        if last is None or event.time > last:
            last = event.time
            yield event


def increases(before, after, rules):
    """Return the increase of each running counter, or None if the samples give no evidence."""
    elapsed = after.time - before.time
    if after.reset or elapsed > rules.max_gap:
        return None
    gained = {}
    for name in ("sent", "received", "errored", "extra"):
        old, new = getattr(before, f"{name}_total"), getattr(after, f"{name}_total")
        gained[name] = 0 if old is None or new is None else new - old
        if gained[name] < 0:
            gained[name] += 2**32
            if rules.counter_bits != 32 or not 0 <= gained[name] <= rules.max_rate * elapsed:
                return None
    return gained


def frames_intervals(events, rules):
    baseline = None
    for event in in_order(events):
        if event.sent_total is None:
            names = ("sent", "received", "errored", "extra")
            yield seconds_of(event), {name: getattr(event, name) for name in names}
            continue
        if baseline and (gained := increases(baseline, event, rules)):
            yield range(floor(baseline.time), floor(event.time)), gained
        baseline = event


def windowed(intervals, length, evaluate):
    sums, covered, taken = defaultdict(lambda: defaultdict(int)), defaultdict(list), set()
    for seconds, counts in intervals:
        window = (seconds[-1] if seconds else seconds.start) // length
        for name, count in counts.items():
            sums[window][name] += count
        covered[window] += [s for s in seconds if s not in taken]
        taken.update(seconds)
    verdicts = {window: evaluate(len(covered[window]), **sums[window]) for window in sums}
    return {s: good for w, good in verdicts.items() if good is not None for s in covered[w]}


def frames_evidence(events, rules, world):
    own = rules.frames
    min_frames = min(10, own.window) if own.min_frames is None else own.min_frames
    flr = own.flr_eir if events[0].traffic_class == "eir" else own.flr

    def evaluate(seconds, sent, received, errored, extra):
        if sent >= min_frames and over(sent - received, sent, flr):
            return False
        if over(errored, received, own.rfer) or (extra > 1 and over(extra, seconds, own.efr)):
            return False
        return True if sent >= min_frames or (own.idle == "good" and sent == 0) else None

    evidence = windowed(frames_intervals(events, own), own.window, evaluate)
    return bridged(world.in_lifetime(evidence), rules.bridge)


def calls_evidence(events, rules, world):
    own = rules.calls

    def evaluate(seconds, attempts, failed, dropped, call_seconds):
        if attempts >= own.min_attempts and over(failed, attempts, own.setup):
            return False
        if dropped > 1 and over(dropped, call_seconds, own.disconnect):
            return False
        return True if attempts >= own.min_attempts or (call_seconds > 0 and not failed) else None

    def counts(event):
        return {
            "attempts": event.attempts,
            "failed": event.setup_errors + event.setup_failures,
            "dropped": event.disconnects + event.disconnect_stimuli,
            "call_seconds": event.call_seconds,
        }

    intervals = [(seconds_of(event), counts(event)) for event in in_order(events)]
    return bridged(
        world.in_lifetime(windowed(intervals, rules.frames.window, evaluate)), rules.bridge
    )


EVIDENCE = {
    "ses": ses_evidence,
    "loopback": loopback_evidence,
    "reply": reply_evidence,
    "status": status_evidence,
    "frames": frames_evidence,
    "calls": calls_evidence,
}


def thresholds(kind, rules):
    if kind in ("loopback", "reply"):
        enter = rules.loopback.enter or max(10, -(-3 * rules.loopback.interval // 2))
        return enter, rules.loopback.exit
    own = {"ses": rules.ses, "status": rules.status}.get(kind, rules.frames)
    return own.enter, own.exit


@dataclass
class Stream:
    kind: str
    direction: str | None
    detail: str
    evidence: dict
    states: dict  # for each second in which the stream is active


def stream(events, rules, world):
    """Compute one stream from its events, which are in order of arrival."""
    kind, direction, detail = events[0].stream_key()
    evidence = world.in_lifetime(EVIDENCE[kind](events, rules, world))
    enter, leave = thresholds(kind, rules)
    states, state, last = {}, UP, None
    for second in range(world.first, min(world.now, world.lifetime.stop)):
        never_forgotten = kind in ("reply", "status")
        if last is not None and not never_forgotten and second - last > rules.forget + 1:
            state = UP
        if second in evidence:
            last = second
            if all(evidence.get(second + ahead) is False for ahead in range(enter)):
                state = DOWN
            if all(evidence.get(second + ahead) is True for ahead in range(leave)):
                state = UP
            states[second] = state
        elif last is not None and (never_forgotten or second - last <= rules.forget):
            states[second] = UNKNOWN
    return Stream(kind, direction, detail, evidence, states)


def lifetimes(retired):
    edges = sorted(
        {s for s in retired if s - 1 not in retired} | {s + 1 for s in retired} - retired
    )
    edges = [0, *edges, 10**11]
    return [range(began, ended) for began, ended in zip(edges[::2], edges[1::2], strict=True)]


def streams(events, rules, world, retired=None):
    """`retired` maps a stream's key to its retired seconds. The stream restarts after them."""
    by_key = defaultdict(list)
    for event in events:
        by_key[event.stream_key()].append(event)
    return [
        stream(own, rules, replace(world, lifetime=lifetime, retired=ended))
        for key, own in by_key.items()
        for ended in [(retired or {}).get(key, set())]
        for lifetime in lifetimes(ended)
    ]


def streams_used(all_streams, second):
    active = [s for s in all_streams if second in s.states]
    committed = {s.direction for s in active if (s.kind, s.detail) == ("frames", "cir")}
    return [
        s
        for s in active
        if not ((s.kind, s.detail) == ("frames", "eir") and s.direction in committed)
    ]


def direction_state(active, second):
    if any(s.states[second] == DOWN for s in active):
        return DOWN
    counted = [s for s in active if s.kind != "status"] or active
    return UP if any(s.states[second] == UP for s in counted) else UNKNOWN


def connection(all_streams, bidirectional, span):
    """Return the timeline over `span`, and the set of its degraded seconds."""
    timeline, degraded = {}, set()
    for second in span:
        active = streams_used(all_streams, second)
        sides = [[s for s in active if s.direction in (d, None)] for d in ("forward", "reverse")]
        states = [direction_state(side, second) for side in sides if side or bidirectional]
        timeline[second] = DOWN if DOWN in states else UP if set(states) == {UP} else UNKNOWN
        if timeline[second] == UP and any(s.evidence.get(second) is False for s in active):
            degraded.add(second)
    return timeline, degraded


def excluding(timeline, excluded):
    return {second: EXCLUDED if second in excluded else s for second, s in timeline.items()}


def service(name, trees, timelines, exclusions, span):
    """A tree is a name, or ("all" or "any", members). `exclusions` holds seconds by name."""

    def state(node, second, ignore_excluded):
        if isinstance(node, str):
            if ignore_excluded and second in exclusions.get(node, ()):
                return UP
            return (
                state(trees[node], second, ignore_excluded)
                if node in trees
                else timelines[node][second]
            )
        operator, members = node
        states = [state(member, second, ignore_excluded) for member in members]
        order = (DOWN, UNKNOWN, UP) if operator == "all" else (UP, UNKNOWN, DOWN)
        return next(s for s in order if s in states)

    timeline = {}
    for second in span:
        measured = state(name, second, False)
        caused_by_exclusion = measured == DOWN and state(name, second, True) != DOWN
        timeline[second] = (
            EXCLUDED if caused_by_exclusion or second in exclusions.get(name, ()) else measured
        )
    return timeline


def outages(timeline, period, forget):
    """Return each outage as (start, end, unavailable seconds)."""
    found, in_outage, unknown = [], False, 0
    for second in period:
        state = timeline[second]
        if state == DOWN:
            start, _, count = found.pop() if in_outage and unknown <= forget else (second, 0, 0)
            found.append((start, second + 1, count + 1))
            in_outage, unknown = True, 0
        in_outage &= state != UP
        unknown += state == UNKNOWN
    return found


def figures(timeline, degraded, period, forget):
    states = [timeline[second] for second in period]
    up, down, excluded = states.count(UP), states.count(DOWN), states.count(EXCLUDED)
    found = outages(timeline, period, forget)

    def ratio(part, whole):
        return part / whole if whole else None

    return {
        "available_seconds": up,
        "unavailable_seconds": down,
        "unknown_seconds": states.count(UNKNOWN),
        "excluded_seconds": excluded,
        "degraded_seconds": sum(timeline[s] == UP and s in degraded for s in period),
        "outage_count": len(found),
        "availability_ratio": ratio(up, up + down),
        "coverage_ratio": ratio(up + down, len(period) - excluded),
        "mtbso_seconds": ratio(up, len(found)),
        "mttr_seconds": ratio(down, len(found)),
        "outage_intensity": ratio(len(found) * 365 * 86400, up + down),
        "outages": found,
    }


def runs(timeline):
    """Return a timeline as (start, end, state) runs, which are easier to read in a failed test."""
    grouped = ((state, list(seconds)) for state, seconds in groupby(timeline, timeline.get))
    return [(seconds[0], seconds[-1] + 1, state) for state, seconds in grouped]

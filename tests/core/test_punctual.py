"""If senders are on time, nothing is corrected later, so counters and state changes are exact."""

from itertools import groupby, pairwise

from hypothesis import given, settings

from monitor.core.timeline import State
from tests.core import naive
from tests.core import scenarios as some
from tests.core.rig import CONNECTIONS, FIRST, Rig
from tests.core.scenarios import T0, Sender, randoms

GRACE = 2
# The seconds until a stream is stale, plus the longest time between two checks of it.
MAX_WAIT = 60 + 12


def run(rng, rig, senders, scraped=(), stopping=()):
    """Run the senders. Each interval is reported just after its first second.

    Return the name, `confirmed_until` and counters of each scrape.
    """
    seen, length = [], rng.choice([60, 200])
    stops = {sender: T0 + rng.randint(20, length) for sender in stopping}
    for second in range(T0, T0 + length):
        rig.tick(1)
        for sender in senders:
            if second < stops.get(sender, second + 1):
                rig.feed(sender.at(second))
        rig.refresh_due()
        for name in scraped:
            if rng.random() < 0.3 and (tracker := rig.refresh(name)):
                seen.append((name, tracker.confirmed_until, tracker.counters))
    return seen


def transitions(timeline):
    known = [second for second, state in timeline.items() if state != naive.UNKNOWN]
    return [(next(seconds), state == naive.UP) for state, seconds in groupby(known, timeline.get)]


def delay(rules, sender):
    """Return the longest time from a change to the event, or the silence, that confirms it."""
    needed = max(naive.thresholds(sender.kind, rules))
    bridge = max(rules.bridge, rules.loopback.interval)
    window = 2 * rules.frames.window + sender.period if sender.kind in ("frames", "calls") else 0
    return needed + bridge + window + GRACE + 1


def assert_counted_exactly(rig, seen):
    truth = {name: rig.truth(name, with_exclusions=True) for name in {each[0] for each in seen}}
    for name, confirmed_until, counters in seen:
        assert counters == rig.sums(name, truth[name], range(FIRST, confirmed_until))[:3]


@settings(max_examples=150)
@given(randoms)
def test_counters_include_exactly_the_confirmed_seconds(rng):
    rig = Rig(some.some_rules(rng), grace=GRACE)
    rig.maintain(some.some_maintenance(rng, ["a"], T0, T0 + 100))
    assert_counted_exactly(rig, run(rng, rig, [Sender(rng, "a", no_overlaps=True)], ["a"]))


@settings(max_examples=200)
@given(randoms)
def test_refresh_due_announces_each_change_once_and_promptly(rng):
    rig = Rig(some.some_rules(rng), grace=GRACE)
    sender = Sender(rng, "a", no_overlaps=True)
    sender.pause_chance, sender.enough_traffic = 0, True
    run(rng, rig, [sender], stopping=[sender] * (sender.kind in some.ANY_ORDER))
    timeline, announced = rig.truth("a"), rig.announced["a"]
    want = transitions(timeline)
    assert [change[:2] for change in announced] == want[: len(announced)]
    # An unconfirmed run or an open window waits for the sender's next event.
    last_known = max((s for s in timeline if timeline[s] != naive.UNKNOWN), default=0)
    limit = delay(rig.rules, sender)
    for since, _ in want[len(announced) :]:
        assert last_known - since <= limit
    for since, _, when in announced:
        assert when - since <= limit


def steady_senders(rng, name):
    """Return several senders that all report from the start, without long pauses."""
    senders = some.some_senders(rng, name, no_overlaps=True)
    for sender in senders:
        sender.pause_chance, sender.is_good, sender.flip_chance = (
            0,
            True,
            rng.choice([0, 0.02, 0.1]),
        )
        sender.enough_traffic = True
    return senders


@settings(max_examples=50)
@given(randoms)
def test_counters_wait_for_every_stream_and_member(rng):
    rig = Rig(some.some_rules(rng), some.some_trees(rng, CONNECTIONS), grace=GRACE)
    senders = [sender for name in CONNECTIONS for sender in steady_senders(rng, name)]
    names = [*CONNECTIONS, *rig.trees]
    # A stream that is not yet known cannot be waited for, so its first seconds are left out.
    rig.maintain([(name, FIRST, T0 + 25) for name in names])
    seen = run(rng, rig, senders, names)
    assert_counted_exactly(rig, [each for each in seen if rng.random() < 0.2])


@settings(max_examples=50)
@given(randoms)
def test_refresh_due_alone_detects_streams_and_members_that_stop(rng):
    rig = Rig(some.some_rules(rng), some.some_trees(rng, CONNECTIONS), grace=GRACE)
    senders = [sender for name in CONNECTIONS for sender in steady_senders(rng, name)]
    stopping = [sender for sender in senders if rng.random() < 0.4]
    run(rng, rig, senders, stopping=stopping)
    continuing = [sender for sender in senders if sender not in stopping]
    for sender in continuing:
        sender.flip_chance = 0
    for _ in range(2 * MAX_WAIT + 40):
        rig.feed(some.some_events(continuing, rig.now, rig.now + 1))
        rig.tick(1)
        rig.refresh_due()

    announced = {name: list(rig.announced[name]) for name in [*CONNECTIONS, *rig.trees]}
    for name, changes in announced.items():
        assert all(one[1] != other[1] for one, other in pairwise(changes))
        tracker = rig.refresh(name)
        assert rig.announced[name] == changes, "a scrape found what refresh_due had missed"
        if tracker and tracker.current_state(rig.now) is not State.UNKNOWN:
            assert changes[-1][1] == (tracker.state is State.AVAILABLE)
            rig.check(name)

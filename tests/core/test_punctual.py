"""With senders that are on time nothing is taken back, so counters and announcements are exact."""

from itertools import groupby, pairwise

from hypothesis import given, settings

from monitor.core.timeline import State
from tests.core import naive
from tests.core import scenarios as some
from tests.core.rig import CONNECTIONS, FIRST, Rig
from tests.core.scenarios import T0, Sender, randoms

GRACE = 2
# How long a stream is waited for, and then the longest pause between two looks at it.
PATIENCE = 60 + 12


def run(rng, rig, senders, scraped=(), stopping=()):
    """Each stretch is reported right after its first second.

    Gives each scrape's name, frontier and counters.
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
    """From a change to the event, or the silence, that settles it."""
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
def test_counters_hold_the_decided_seconds_and_no_others(rng):
    rig = Rig(some.some_rules(rng), grace=GRACE)
    rig.maintain(some.some_maintenance(rng, ["a"], T0, T0 + 100))
    assert_counted_exactly(rig, run(rng, rig, [Sender(rng, "a", tidy=True)], ["a"]))


@settings(max_examples=200)
@given(randoms)
def test_a_sweep_announces_each_change_once_and_promptly(rng):
    rig = Rig(some.some_rules(rng), grace=GRACE)
    sender = Sender(rng, "a", tidy=True)
    sender.forgetful, sender.plain = 0, True
    run(rng, rig, [sender], stopping=[sender] * (sender.kind in some.ANY_ORDER))
    timeline, heard = rig.truth("a"), rig.announced["a"]
    want = transitions(timeline)
    assert [change[:2] for change in heard] == want[: len(heard)]
    # An undecided run or an open window waits for the sender's next word.
    spoke = max((s for s in timeline if timeline[s] != naive.UNKNOWN), default=0)
    limit = delay(rig.rules, sender)
    for since, _ in want[len(heard) :]:
        assert spoke - since <= limit
    for since, _, when in heard:
        assert when - since <= limit


def steady_senders(rng, name):
    """Several streams, all heard from the start and without long pauses."""
    senders = some.some_senders(rng, name, tidy=True)
    for sender in senders:
        sender.forgetful, sender.well, sender.fickle = 0, True, rng.choice([0, 0.02, 0.1])
        sender.plain = True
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
def test_sweeps_alone_keep_up_with_streams_and_members_that_stop(rng):
    rig = Rig(some.some_rules(rng), some.some_trees(rng, CONNECTIONS), grace=GRACE)
    senders = [sender for name in CONNECTIONS for sender in steady_senders(rng, name)]
    stopping = [sender for sender in senders if rng.random() < 0.4]
    run(rng, rig, senders, stopping=stopping)
    going_on = [sender for sender in senders if sender not in stopping]
    for sender in going_on:
        sender.fickle = 0
    for _ in range(2 * PATIENCE + 40):
        rig.feed(some.some_events(going_on, rig.now, rig.now + 1))
        rig.tick(1)
        rig.refresh_due()

    heard = {name: list(rig.announced[name]) for name in [*CONNECTIONS, *rig.trees]}
    for name, changes in heard.items():
        assert all(one[1] != other[1] for one, other in pairwise(changes))
        tracker = rig.refresh(name)
        assert rig.announced[name] == changes, "a scrape found what the sweeps had missed"
        if tracker and tracker.current_state(rig.now) is not State.UNKNOWN:
            assert changes[-1][1] == (tracker.state is State.AVAILABLE)
            rig.check(name)

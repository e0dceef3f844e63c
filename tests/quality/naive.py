"""Random pings, and their quality calculated directly from a list of all of them."""

import math
import random
from itertools import pairwise

import pytest

from monitor.core.timeline import State


def pings(seed, start, seconds, name="a", step=1.0, loss=0.03):
    """Return `loopback` events in time order, with scattered loss, short bursts and outages."""
    chance, events, down_until, time = random.Random(seed), [], 0, start + 0.25
    while time < start + seconds:
        if chance.random() < 0.002:
            down_until = time + step * chance.choice((4, 9, 12, 40)) * max(1, 1 / step)
        if chance.random() < 0.001:  # the sender pauses
            time += step * chance.choice((5, 100))
        event = {"connection": name, "type": "loopback", "time": round(time, 3), "ok": False}
        if time >= down_until and chance.random() >= loss:
            event |= {"ok": True, "rtt_ms": round(20 + chance.lognormvariate(2, 1), 3)}
        events += [event] if time < start + seconds else []
        time += step
    return events


def expected(events, runs):
    """`runs` is the timeline, with exclusions."""
    stretch_of = {}
    for run in runs:
        if run.state is State.AVAILABLE:
            number = stretch_of.get(run.start - 1, run.start)
            stretch_of |= dict.fromkeys(range(run.start, run.end), number)
    counted = [each for each in events if int(each["time"]) in stretch_of]
    delays = sorted(each["rtt_ms"] for each in counted if each["ok"])
    differences = [
        abs(a["rtt_ms"] - b["rtt_ms"])
        for a, b in pairwise(counted)
        if a["ok"] and b["ok"] and stretch_of[int(a["time"])] == stretch_of[int(b["time"])]
    ]
    return {
        "delay_samples": len(delays),
        "delay_mean_ms": pytest.approx(sum(delays) / len(delays), rel=1e-9),
        "delay_min_ms": delays[0],
        "delay_max_ms": delays[-1],
        **{
            f"delay_p{rank}_ms": pytest.approx(
                delays[math.ceil(rank * len(delays) / 100) - 1], 0.013
            )
            for rank in (50, 95, 99)
        },
        "jitter_mean_ms": pytest.approx(sum(differences) / len(differences), rel=1e-9),
        "loss_ratio": pytest.approx(1 - len(delays) / len(counted), abs=1e-12),
        "samples_in_doubt": 0,
    }


def assert_exact(dataset, events, start, end, name="a", without=()):
    wanted = expected(events, dataset.timeline(name, start, end))
    wanted = {key: value for key, value in wanted.items() if key not in without}
    quality = dataset.figures(name, start, end).quality
    assert {key: getattr(quality, key) for key in wanted} == wanted

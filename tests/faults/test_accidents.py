"""Whatever happens to the monitor, it invents no state and loses no acknowledged event."""

import random

import pytest

from monitor.core.times import DAY, YEAR
from tests.faults.simulation import Simulation
from tests.faults.trial import SOAK

CLOCK_ERRORS = [1, -1, 4, -4, 30, -30, 300, -300, 7200, -7200, 30 * DAY, 4 * YEAR, -20 * YEAR]
SETTINGS = [
    {},
    {"store": {"retention": "1m"}},
    {"ingest": {"grace": 2}},
    {"defaults": {"forget": 99}},
]


def some_accident(rng):
    """Return the steps that begin an accident, and the steps that end it."""
    return rng.choice(
        [
            ([("stop", False)], [("start",)]),
            ([("stop", True)], [("start",)]),
            ([("reboot",)], [("start",)]),
            ([("stall", True)], [("stall", False)]),
            ([("lock", True)], [("lock", False)]),
            ([("set_clock", rng.choice(CLOCK_ERRORS))], [("set_clock", 0)]),
            ([("set_clock", rng.choice(CLOCK_ERRORS))], [("set_clock", 0)]),
            (
                [("cut_broker", True)],
                [("lose_queue",)] * rng.randint(0, 1) + [("cut_broker", False)],
            ),
            (
                [("slow_broker", 2), ("stop", False), ("run", 40), ("start",)],
                [("slow_broker", None)],
            ),
            ([("reload", rng.choice(SETTINGS))], [("reload", {})]),
            ([("maintain", rng.randint(0, 60), rng.randint(1, 90))], [("maintain", 30, 30)]),
            ([("back_up",)], [("restore",), ("run", rng.choice([0, 20])), ("start",)]),
        ]
    )


def some_script(rng):
    """Up to three accidents overlap."""
    script, endings = [("start",), ("run", 20)], []
    for _ in range(rng.randint(4, 24)):
        if endings and rng.random() < len(endings) / 3:
            script += endings.pop(rng.randrange(len(endings)))
        else:
            beginning, ending = some_accident(rng)
            script += beginning
            endings.append(ending)
        script.append(("run", rng.choice([0, 1, 3, 8, 20, 45])))
        script += [(step,) for step in ("scrape", "check", "housekeep") if rng.random() < 0.3]
    return [*script, ("recover",)]


async def play(directory, patch, seed, script):
    simulation = Simulation(directory, patch, seed, seed % 3 > 0, lossless=seed % 3 == 2)
    try:
        for step, *arguments in script:
            await getattr(simulation, step)(*arguments)
    finally:
        await simulation.stop(crash=True)


@pytest.mark.parametrize("seed", range(500 if SOAK else 24))
async def test_random_accidents(tmp_path, monkeypatch, seed):
    await play(tmp_path, monkeypatch, seed, some_script(random.Random(seed)))

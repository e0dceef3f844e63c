"""Simulations that share no code with the formulas."""

import heapq

import numpy as np


def blocked_share(rng, circuits, erlangs, retries=0, calls=60_000):
    """Return the share of the attempts that find no free circuit. A call lasts 1 on average."""
    attempts, now = [], 0.0
    for _ in range(calls):
        now += rng.expovariate(erlangs)
        attempts.append(now)
    free, blocked, made = [0.0] * circuits, 0, 0
    while attempts[0] < now:
        time = heapq.heappop(attempts)
        made += 1
        if free[0] <= time:
            heapq.heapreplace(free, time + rng.expovariate(1))
        else:
            blocked += 1
            if rng.random() < retries:
                heapq.heappush(attempts, time + rng.expovariate(1 / 30))
    return blocked / made


def down_samples(rng, up, down, steps):
    """Return whether a part is down at each step, for exponential times with these means."""
    count = int(2 * steps / (up + down)) + 100
    times = np.column_stack([rng.exponential(up, count), rng.exponential(down, count)])
    return np.searchsorted(np.cumsum(times), np.arange(steps)) % 2 == 1


def outage_count(samples):
    return int(np.sum(samples[1:] & ~samples[:-1]))

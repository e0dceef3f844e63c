"""Large and shared services agree with the reference model, however their work is divided."""

from collections import deque
from functools import partial
from itertools import islice, pairwise

import pytest
from hypothesis import given, settings

from monitor.core.accounting import services as service_graph
from monitor.core.accounting.figures import measure
from monitor.core.accounting.service_timelines import ServiceTimelines
from monitor.core.accounting.services import ServiceGraph
from monitor.core.live import live_services, service_tracker
from monitor.core.timeline import Run, State
from tests.core import naive
from tests.core import scenarios as some
from tests.core.rig import CONNECTIONS, Rig, disordered_script, play_and_explain
from tests.core.scenarios import T0, by_second, randoms

SPAN = range(T0, T0 + 60)


@pytest.fixture(autouse=True, scope="module")
def tiny_groups_and_steps():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(service_graph, "MAX_MEMBERS", 3)
        patch.setattr(live_services, "_CHANGES_PER_STEP", 2)
        patch.setattr(service_tracker, "_CHANGES_PER_STEP", 1)
        yield


def some_network(rng, connections, count):
    """Return services that may contain the earlier ones, but are listed in any order."""

    def tree(names, depth):
        members = [
            tree(names, depth - 1) if depth and rng.random() < 0.2 else rng.choice(names)
            for _ in range(rng.choice([1, 2, 2, 3, 6]))
        ]
        return rng.choice(["all", "any"]), members

    trees = {}
    for number in range(count):
        trees[f"s{number}"] = tree([*connections, *trees], 2)
    return dict(rng.sample(list(trees.items()), count))


def some_runs(rng):
    cuts = [SPAN.start, *sorted(rng.sample(SPAN[1:], rng.randint(0, 8))), SPAN.stop]
    states = [State.AVAILABLE, State.UNAVAILABLE, State.UNAVAILABLE, State.UNKNOWN]
    return [Run(*each, rng.choice(states)) for each in pairwise(cuts)]


def causes_at(node, trees, timelines, excluded, second):
    """Return the connections below which every group is down, or None if the node is not down."""
    if isinstance(node, str):
        if second in excluded.get(node, ()):
            return None
        if node in trees:
            return causes_at(trees[node], trees, timelines, excluded, second)
        return [node] if timelines[node][second] == naive.DOWN else None
    found = [causes_at(member, trees, timelines, excluded, second) for member in node[1]]
    is_down = any(found) if node[0] == "all" else all(found)
    return [name for each in found for name in each or ()] if is_down else None


@settings(max_examples=150)
@given(randoms)
def test_timelines_and_causes_in_a_report(rng):
    runs = {name: some_runs(rng) for name in "abcde"}
    timelines = {name: by_second(own, SPAN) for name, own in runs.items()}
    trees = some_network(rng, runs, 4)
    maintenance = some.some_maintenance(rng, [*runs, *trees], SPAN.start, SPAN.stop)
    graph = ServiceGraph.of(some.core_trees(trees))
    calendar_for = some.core_exclusions(maintenance).calendar_for
    services = ServiceTimelines(graph, runs.get, calendar_for, SPAN.start, SPAN.stop)
    for name in trees:
        for as_measured in (False, True):
            excluded = {} if as_measured else some.excluded_seconds(maintenance)
            own = services.measured(name) if as_measured else services.counted(name)
            assert by_second(own, SPAN) == naive.service(name, trees, timelines, excluded, SPAN)
            for outage in measure(own, 5).outages:
                expected = [
                    cause
                    for second in range(outage.start, outage.end)
                    for cause in causes_at(name, trees, timelines, excluded, second) or ()
                ]
                found = services.with_causes(name, outage, as_measured=as_measured).causes
                assert [cause.detail for cause in found] == list(dict.fromkeys(expected))


class InterruptedRig(Rig):
    """Leaves refreshes unfinished while events arrive, and replaces the services."""

    def begin(self, steps):
        deque(islice(self.live.live_services.refresh(self.trees), steps))

    def redefine(self, trees):
        self.trees = trees
        self.maintain(self.maintenance)


@settings(max_examples=40)
@given(randoms)
def test_live_services_with_interrupted_refreshes_and_new_members(rng):
    trees = some_network(rng, CONNECTIONS, 3)
    more_steps = [(0.1, ("begin", steps)) for steps in (2, 5, 9, 14)]
    more_steps += [(0.01, ("redefine", some_network(rng, CONNECTIONS, 3))) for _ in "12"]
    rig = partial(InterruptedRig, some.some_rules(rng), trees, grace=rng.choice([0, 2]))
    play_and_explain(rig, disordered_script(rng, [*CONNECTIONS, *trees], more_steps))

"""Compares the live trackers with the reference model, for any steps in any order."""

from functools import partial

from hypothesis import given, settings

from tests.core import scenarios as some
from tests.core.rig import CONNECTIONS, Rig, disordered_script, play_and_explain
from tests.core.scenarios import randoms


@settings(max_examples=200)
@given(randoms)
def test_connections_in_any_interleaving(rng):
    rig = partial(Rig, some.some_rules(rng), grace=rng.choice([0, 2, 5]))
    play_and_explain(rig, disordered_script(rng, CONNECTIONS))


@settings(max_examples=60)
@given(randoms)
def test_services_in_any_interleaving(rng):
    trees = some.some_trees(rng, CONNECTIONS)
    rig = partial(Rig, some.some_rules(rng), trees, grace=rng.choice([0, 2, 5]))
    play_and_explain(rig, disordered_script(rng, [*CONNECTIONS, *trees]))

"""The warnings about contracts, and the search for a name that two globs share."""

from fnmatch import fnmatchcase
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.config import Config, config_from
from monitor.core.accounting.globs import common_name
from tests.reports.statements.making import with_gold

tokens = st.sampled_from(["a", "b", "*", "?", "[ab]", "[!a]", "[b-c]", "[!b-x]"])
globs = st.lists(tokens, min_size=1, max_size=3).map("".join)
NAMES = ["".join(each) for size in range(1, 5) for each in product("abcz", repeat=size)]


@given(globs, globs)
def test_two_globs_have_a_common_name_exactly_if_one_can_be_found(one, other):
    name = common_name(one, other)
    if name is None:
        assert not any(fnmatchcase(each, one) and fnmatchcase(each, other) for each in NAMES)
    else:
        assert fnmatchcase(name, one) and fnmatchcase(name, other)


FALLING = [{"over": "1h", "credit": "10%"}, {"over": "2h", "credit": "5%"}]


@pytest.mark.parametrize(
    ("config", "warning"),
    [
        (with_gold(until="2026-12-31"), "does not cover 2026-12-31"),
        (with_gold(credits={"rules": [{"by": "outage", "tiers": FALLING}]}), "a smaller credit"),
        (with_gold(period={"every": "quarter"}) | {"store": {"retention": "90d"}}, "retention"),
    ],
)
def test_a_probable_mistake_gets_a_warning(config, warning):
    assert [warning in each for each in config_from(config).warnings()] == [True]


def test_contracts_are_stored_with_the_configuration():
    config = config_from(with_gold(**{"from": "2026-01-01"}, period={"length": "30d"}))
    stored = Config.from_stored(config.to_stored())
    assert stored.contract_index.by_name == config.contract_index.by_name

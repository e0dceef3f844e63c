"""Any input gives either a ConfigError or a configuration that works."""

import copy
import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.config import Config, ConfigError, config_from, load_config
from monitor.config.parsing.document import Document

EXAMPLE = (Path(__file__).parents[2] / "config" / "availmon.yaml").read_text()
DATA = Document(EXAMPLE).data


def paths(node, path=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*path, key)
            yield from paths(node[key], (*path, key))


PATHS = list(paths(DATA))
KEYS = sorted({path[-1] for path in PATHS if isinstance(path[-1], str)} | {"url", "client_id"})
AWKWARD = [
    *("0", "1e99", "1e-29", "1/7", "5%", "1/0", "24:00", "./~x", "~nobody-here", "\ud800", "\0"),
    *("0001-01-01T00:00+23:00", "9999-12-31 23:59", "9" * 19, "9" * 5000, "[key]", "trunk-east"),
]
SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=8),
    st.binary(max_size=3),
    st.datetimes(),
    st.integers(0, len(AWKWARD) - 1).map(AWKWARD.__getitem__),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS) | SCALARS, inner, max_size=3)
    ),
    max_leaves=5,
)
SNIPPETS = [*"[]{}:,-#&*!|>?'\"%\t\n\r\\ ", "<<: ", "*trunk", "&trunk ", "---\n", "!!set ", "null"]


def use(config):
    for name in [*config.connections, *config.services, "unlisted"]:
        config.rules_for(name), config.labels_for(name), config.objective_for(name)
        config.exclusions().calendar_for(name).with_reasons(1778000000, 1778100000)
    assert config.service_trees.keys() == config.services.keys()
    assert config.http.address and config.zone
    assert tuple(config.metrics.window_seconds) == config.metrics.windows
    stored = Config.from_stored(config.to_stored())
    not_stored = {key: getattr(stored, key) for key in ("http", "mqtt", "reports")}
    assert stored == config.model_copy(update=not_stored)


def try_value(path, value):
    data = node = copy.deepcopy(DATA)
    for step in path[:-1]:
        node = node[step]
    node[path[-1]] = value
    try:
        config = config_from(data)
    except ConfigError as error:
        assert all(line.isprintable() or "\xa0" in line for line in str(error).split("\n"))
    else:
        use(config)


def try_file(path, content):
    path.write_bytes(content)
    try:
        config = load_config(path)
    except ConfigError as error:
        assert re.match(rf"{re.escape(str(path))}, line \d+: ", str(error))
    else:
        use(config)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "c.yaml"


@settings(max_examples=400)
@given(st.sampled_from(PATHS), VALUES)
def test_any_value_at_any_key(path, value):
    try_value(path, value)


@pytest.mark.parametrize("index", range(len(AWKWARD)))
def test_awkward_values_at_every_key(index):
    for path in PATHS:
        try_value(path, AWKWARD[index])
    try_value(("connections", AWKWARD[index]), {})


@settings(max_examples=400)
@given(
    st.sampled_from([re.sub(" *#.*", "", EXAMPLE), json.dumps(DATA)]),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 6), st.sampled_from(SNIPPETS) | st.text(max_size=3)
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_file(file, text, edits):
    for place, removed, added in edits:
        at = int(place * len(text))
        text = text[:at] + added + text[at + removed :]
    try_file(file, text.encode())


@settings(max_examples=300)
@given(
    st.binary(max_size=40) | st.lists(st.sampled_from(SNIPPETS)).map(lambda s: "".join(s).encode())
)
def test_any_bytes(file, content):
    try_file(file, content)

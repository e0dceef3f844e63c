"""A group named g, of the connections a and b."""

from pytest import approx

from tests.reports.making import json_of


def config(group, **keys):
    return {"connections": {"a": {}, "b": {}}, "groups": {"g": group}, **keys}


SHARES = config({"shares": {"a": "75%", "b": "25%"}})


def group_of(events, settings, **query):
    return json_of(events, settings, **query)["groups"][0]


def lost(group):
    return group["total_seconds"], approx(group["partial_seconds"])

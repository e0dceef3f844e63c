"""A token with labels never learns the name of another customer's link, on any route."""

import asyncio
import json
import re
from contextlib import asynccontextmanager
from itertools import pairwise
from urllib.parse import unquote

import pytest
from prometheus_client.core import GaugeMetricFamily

from monitor.cli.main import main
from monitor.config import config_from
from monitor.core.names import Names
from monitor.core.times import DAY, format_time
from monitor.reports.formats import Rows
from monitor.reports.scopes.masking import Mask
from monitor.reports.scopes.scope import Scope
from monitor.web import server
from tests.support.daemon import Scrape
from tests.support.events import T0, stretch
from tests.support.in_process import running

NOW = T0 + 31 * DAY + 600
START = NOW - 2 * 3600
ACME, RIVAL = {"labels": {"customer": "acme"}}, {"labels": {"customer": "rival"}}
TERMS = {
    "objective": {"availability": "99.99%"},
    "charge": {"amount": 100, "currency": "EUR"},
    "credits": {"rules": [{"by": "availability", "tiers": [{"below": "99.99%", "credit": "10%"}]}]},
}


def window(names, reason, offset=0):
    times = {"start": format_time(START + offset), "end": format_time(START + offset + 30)}
    return {"connections": names, "reason": reason, **times}


def settings(uplink="rival-gw"):
    """Everything of the other customer has `rival` in its name."""
    return {
        "defaults": {"objective": {"availability": "99.99%"}},
        "connections": {
            "acme-*": ACME,
            "rival-*": RIVAL,
            "acme-1": {"labels": {"peer": "rival-1"}},
            "acme-3": {"depends_on": [uplink]},
        },
        "services": {
            "acme-vpn": {"all": ["acme-1", "rival-1"], **ACME},
            "rival-ring": {"any": ["acme-1", "acme-2"], **RIVAL},
        },
        "groups": {"rival-trunks": {"circuits": {"acme-1": 30, "rival-1": 30}, "erlangs": 40}},
        "populations": {
            "rival-fleet": {"connections": ["*"], "objective": {"availability": "99%"}}
        },
        "maintenance": [window(["acme-2", "rival-*"], "power for rival-2 at Rival and RIVAL")],
        "contracts": {
            "own": {"connections": ["acme-2"], **TERMS},
            "vpn": {"connections": ["acme-vpn"], **TERMS},
            "shared": {"connections": ["acme-1", "rival-1"], "customer": "rival", **TERMS},
            "rival-gold": {"connections": ["rival-2"], **TERMS},
        },
        "http": {
            "tokens": [
                {"name": "noc", "role": "admin", "token_env": "NOC"},
                {"name": "acme", "role": "admin", "token_env": "ACME", **ACME},
                {"name": "viewer", "role": "read", "token_env": "VIEWER", **ACME},
            ]
        },
    }


def measured(name, *outages):
    edges = [-5 * DAY, *(each for start in outages for each in (start, start + 60)), 2 * 3600 - 5]
    return [
        stretch(name, START + at, min(3600, end - at), bad=number % 2 == 1)
        for number, (start, end) in enumerate(pairwise(edges))
        for at in range(start, end, 3600)
    ]


async def ask(live, token, method, path, body=None):
    headers, options = {"Authorization": f"Bearer {token}"}, {"json": body}
    if isinstance(body, bytes) or (method == "POST" and path.count("/") == 1):
        options = {"data": body}
    async with live.session.request(method, live.url + path, headers=headers, **options) as answer:
        return answer.status, await answer.text()


def command(capfd, *arguments):
    capfd.readouterr()
    try:
        main(list(map(str, arguments)))
    except SystemExit as ending:
        assert ending.code in (0, 2, None)
    return "".join(capfd.readouterr())


@asynccontextmanager
async def two_customers(store, monkeypatch):
    for token in ("noc", "acme", "viewer"):
        monkeypatch.setenv(token.upper(), token)
    async with running(store, NOW, settings("rival-2")) as live:

        async def decide(path, body):
            status, text = await ask(live, "noc", "POST", f"/api/v1/{path}", body)
            assert status in (200, 201), text

        together = (*range(-4 * DAY, 0, DAY // 2), 600)
        events = [
            *measured("acme-1", *together),
            *measured("acme-2", *together),
            *measured("acme-3", 3000),
            *measured("rival-gw", 3000),
            *measured("rival-1", 600, 3600, 4200),
            *measured("rival-2", 600),
            *measured("rival-old"),
            *measured("rival-gone"),
            *measured("acme-spare"),
            {"connection": "rival-ring", "type": "loopback", "ok": True},
            *(
                {"connection": name, "type": "loopback", "ok": True, "rtt_ms": 5, "time": NOW - ago}
                for name in ("acme-2", "rival-2")
                for ago in range(10, 20)
            ),
        ]
        await decide("events", events)
        await live.reload(settings())
        future = {"start": format_time(NOW + DAY), "duration": "1h"}
        await decide("maintenance", window(["rival-1"], "the rivals' secret move", 3600))
        await decide("maintenance", {"connections": ["acme-1", "rival-1"], "reason": "r", **future})
        await decide("maintenance", {"connections": ["acme-2"], "reason": "as rival-2", **future})
        await decide("annotations", {"name": "rival-1", "ticket": "rivalry-7"})
        await decide("annotations", {"name": "acme-1", "cause": "cut, as for rival-1"})
        await decide("connections/rename", {"old": "rival-old", "new": "acme-4"})
        await decide("connections/delete", {"name": "rival-gone", "confirm": "rival-gone"})
        await decide("mutes", {"connection": "rival-1", "duration": "1h"})
        await decide("mutes", {"connection": "acme-1", "duration": "1h", "reason": "see rival-1"})
        await decide("mutes", {"connection": "*-2", "duration": "1h"})
        await asyncio.to_thread(close_january, store)
        yield live


def close_january(store):
    from monitor.reports.statements.closing import close
    from monitor.reports.statements.reading import Selection, statement_query

    assert close(Selection(store, statement_query("2026-01", None, None)), NOW, "billing").closed


def walk(csrf):
    """For each route, the requests to make, each with the status that the admin token gets."""
    soon = {"connections": ["acme-*"], "start": "now", "duration": "1h", "reason": "r"}
    past = window(["acme-1"], "r", 600) | {"dry_run": True}
    party = {"name": "acme-1", "responsible": "customer", "dry_run": True}
    form = {"csrf": csrf}
    names = ("acme-1", "acme-3", "acme-4", "acme-vpn")
    line = b"ping,host=h,url=u packets_transmitted=1i,packets_received=1i"
    return {
        "GET /-/healthy": [(200, "")],
        "GET /-/ready": [(200, "")],
        "GET /metrics": [(200, "")],
        "GET /": [(200, ""), (200, "?group=customer"), (200, "?group=peer"), (200, "?q=riv")],
        "GET /connection": [
            *((200, f"?name={name}") for name in names),
            (200, f"?name=acme-vpn&outage={START + 4200}"),
            (200, "?name=acme-1&guess=rival-1"),
            (404, "?name=riva"),
        ],
        "GET /rejected": [(403, "")],
        "GET /sign-in": [(200, "")],
        "GET /download": [(200, ""), (400, "?get=report&name=rivl-1")],
        "GET /api/v1/report": [(200, "?last=999d")],
        "GET /api/v1/statement": [(200, "?month=2026-01")],
        "GET /api/v1/statement/evidence": [(400, "?month=2026-01&contract=vpn")],
        "GET /api/v1/history": [(200, f"?format={each}") for each in ("json", "csv", "table")],
        "GET /api/v1/annotations": [(200, ""), (200, "?name=r*")],
        "GET /api/v1/maintenance": [(200, "?all")],
        "GET /api/v1/mutes": [(200, "")],
        "GET /maintenance": [(200, "")],
        "GET /maintenance-end": [(404, "?id=1"), (403, "?id=2"), (200, "?id=3")],
        "GET /maintenance-withdraw": [(404, "?id=1"), (403, "?id=2"), (200, "?id=3")],
        "GET /annotate": [(200, "?name=acme-1&number=6"), (200, "?name=*")],
        "GET /annotate-withdraw": [(404, "?name=*&number=5"), (200, "?name=acme-1&number=6")],
        "GET /mute": [(200, "")],
        "POST /maintenance": [(403, "", form | {**soon, "connections": "*"})],
        "POST /maintenance-end": [(404, "", form | {"id": "1"})],
        "POST /maintenance-withdraw": [(403, "", form | {"id": "2"})],
        "POST /annotate": [(200, "", form | {"name": "acme-1", "responsible": "customer"})],
        "POST /annotate-withdraw": [(404, "", form | {"number": "5"})],
        "POST /mute": [(403, "", form | {"name": "r*", "duration": "1h"})],
        "POST /api/v1/events": [(400, "", stretch("rivl-1", NOW - 1, 1))],
        "POST /api/v1/write": [(415, "", b"")],
        "POST /api/v2/write": [(400, "", line)],
        "POST /write": [(400, "", line)],
        "POST /query": [(200, "", b"q=CREATE")],
        "POST /api/v1/statement/close": [(403, "", {"month": "2026-01"})],
        "POST /api/v1/statement/reopen": [(403, "", {"month": "2026-01", "reason": "r"})],
        "POST /api/v1/maintenance": [
            (200, "", past),
            (201, "", soon),
            (201, "", soon | {"connections": ["acme-ring"]}),
            *((403, "", soon | {"connections": [each]}) for each in ("*", "*-1", "[ar]*", "r*")),
        ],
        "POST /api/v1/maintenance/{id}/end": [(404, "/1/end", {}), (403, "/2/end", {})],
        "DELETE /api/v1/maintenance/{id}": [(404, "/1"), (403, "/2"), (200, "/3")],
        "POST /api/v1/annotations": [(200, "", party), (404, "", party | {"name": "acme-ring"})],
        "PATCH /api/v1/annotations/{number}": [(404, "/5", {}), (200, "/6", {"ticket": "T"})],
        "DELETE /api/v1/annotations/{number}": [(404, "/5"), (200, "/6")],
        "POST /api/v1/connections/rename": [
            (200, "", {"old": "acme-1", "new": "acme-9", "dry_run": True}),
            (403, "", {"old": "acme-1", "new": "other"}),
            (404, "", {"old": "acme-gw", "new": "acme-9"}),
            (400, "", {"old": "acme-4", "undo": True}),
        ],
        "POST /api/v1/connections/delete": [
            (200, "", {"name": name, "dry_run": True}) for name in ("acme-1", "acme-4")
        ],
        "POST /api/v1/mutes": [
            (status, "", {"connection": name, "duration": "1h"})
            for status, name in ((403, "*"), (403, "acme-*"), (403, "other"), (201, "acme-3"))
        ],
        "DELETE /api/v1/mutes": [
            (status, f"?connection={name}")
            for status, name in ((403, "*-2"), (404, "acme-2"), (200, "acme-3"))
        ],
    }


def assert_no_rival(text, where):
    assert not re.findall(r".{0,60}rival.{0,60}", unquote(text).lower()), where


async def test_no_route_names_another_customer(tmp_path, monkeypatch, capfd):
    async with two_customers(tmp_path, monkeypatch) as live:
        page = (await ask(live, "acme", "GET", "/mute"))[1]
        requests = walk(re.search(r'name="csrf" value="(\w+)"', page)[1])
        app = server.application(live.daemon, server.AccessControl(None, ()))
        live.daemon.collectors.pop(0)  # this second application has added its own
        registered = {f"{e.method} {e.resource.canonical}" for e in app.router.routes()}
        assert {each for each in registered if not each.startswith("HEAD")} == set(requests)

        live.daemon.collectors.append(ComponentMetrics())
        await check_that_an_edit_keeps_hidden_names(live, requests["POST /mute"][0][2]["csrf"])
        await check_figures_and_formats(live, tmp_path, capfd)
        await check_that_hidden_names_look_absent(live)
        await check_that_a_shared_mute_is_shown_and_cannot_be_ended(live)
        for route, cases in requests.items():
            method, path = route.split()
            for expected, rest, *body in cases:
                address = path.partition("/{")[0] + rest
                status, text = await ask(live, "acme", method, address, *body)
                assert status == expected, (route, rest, text[-2000:])
                assert_no_rival(text, (route, rest))
                if method != "GET":
                    assert (await ask(live, "viewer", method, address, *body))[0] == 403


class ComponentMetrics:
    """Series with the labels that the probes and the running credits use."""

    def collect(self):
        for label, values in (
            ("connection", ("acme-1", "rival-1")),
            ("contract", ("own", "shared", "rival-gold")),
            ("file", ("rival.csv",)),
        ):
            family = GaugeMetricFamily(f"availmon_of_{label}", "", labels=[label])
            for value in values:
                family.add_metric([value], 1)
            yield family


async def check_that_an_edit_keeps_hidden_names(live, csrf):
    page = (await ask(live, "acme", "GET", "/annotate?name=acme-1&number=6"))[1]
    shown = re.search(r'name="cause"[^>]* value="([^"]*)', page)[1]
    fields = {"csrf": csrf, "name": "acme-1", "number": "6", "cause": shown, "ticket": "T-9"}
    await ask(live, "acme", "POST", "/annotate", fields)
    listed = json.loads((await ask(live, "noc", "GET", "/api/v1/annotations?name=acme-1"))[1])
    assert [(e["ticket"], e["cause"]) for e in listed["annotations"]] == [
        ("T-9", "cut, as for rival-1")
    ]


async def check_that_a_shared_mute_is_shown_and_cannot_be_ended(live):
    mutes = json.loads((await ask(live, "viewer", "GET", "/api/v1/mutes"))[1])["mutes"]
    assert sorted(each["connection"] for each in mutes) == ["acme-1", "acme-2"]
    page = (await ask(live, "acme", "GET", "/mute"))[1]
    assert "acme-2" in page and re.findall(r'name="unmute" value="([^"]*)', page) == ["acme-1"]


async def check_figures_and_formats(live, store, capfd):
    everything = Scrape((await ask(live, "noc", "GET", "/metrics"))[1])
    own = Scrape((await ask(live, "viewer", "GET", "/metrics"))[1])
    for name in ("acme-1", "acme-3", "acme-vpn"):
        assert own.counters(name) == everything.counters(name) != (None, None, None)
        ratio = own("availability_ratio", name, window="24h")
        assert ratio == everything("availability_ratio", name, window="24h") is not None
    assert own("of_connection", "acme-1") == own("of_contract", contract="own") == 1
    assert own("events_total") is own("of_contract", contract="shared") is None

    limit = ("--limit-to", "customer=acme")
    report = (
        "report",
        "--store",
        store,
        "--from",
        f"@{START - 5 * DAY}",
        "--to",
        f"@{NOW}",
        "--by",
        "day",
    )
    formats = [("--format", each) for each in ("table", "json", "html")]
    for options in (*formats, *(("--format", "csv", "--rows", each) for each in Rows)):
        assert_no_rival(text := command(capfd, *report, *limit, *options), options)
        assert "availmon:" not in text
    whole = json.loads(command(capfd, *report, "--format", "json", "--label", "customer=acme"))
    part = json.loads(command(capfd, *report, "--format", "json", *limit))
    assert "rival" in json.dumps(whole["common_failures"])
    for kind in ("connections", "services"):
        figures = [
            [(e["name"], *(v for k, v in e.items() if k.endswith("_seconds"))) for e in r[kind]]
            for r in (whole, part)
        ]
        assert figures[0] == figures[1] != []

    statement = ("statement", "--store", store, "--month", "2026-01", *limit)
    for options in (*formats, ("--format", "csv"), ("--contract", "rivl-gold"), ("--evidence",)):
        assert_no_rival(command(capfd, *statement, *options), options)
    found = json.loads(command(capfd, *statement, "--format", "json"))["statements"]
    assert [(e["contract"], e["credit"], bool(e["digest"])) for e in found] == [
        ("own", "10.00", True),
        ("shared", "10.00", False),
        ("vpn", "10.00", True),
    ]
    assert "may not see" in command(capfd, *statement, "--evidence", "--contract", "shared")
    file = json.loads(command(capfd, *statement, "--evidence", "--contract", "own"))
    assert file["statement"]["digest"] == found[0]["digest"]
    for start in ((*report, *limit, "--name"), (*statement, "--contract")):
        hidden, absent = (command(capfd, *start, name) for name in ("rival-gold", "rival-gw"))
        assert hidden.replace("rival-gold", "rival-gw") == absent


async def check_that_hidden_names_look_absent(live):
    soon = {"start": "now", "duration": "1h", "reason": "r"}
    for method, path, body in (
        ("GET", "/connection?name=NAME", None),
        ("GET", "/?q=NAME", None),
        ("GET", "/annotate?name=NAME", None),
        ("POST", "/api/v1/mutes", {"connection": "NAME", "duration": "1h"}),
        ("DELETE", "/api/v1/mutes?connection=NAME", None),
        ("GET", "/api/v1/history?name=NAME", None),
        ("GET", "/api/v1/annotations?name=NAME", None),
        ("POST", "/api/v1/annotations", {"name": "NAME", "ticket": "T"}),
        ("POST", "/api/v1/maintenance", {"connections": ["NAME"], **soon}),
        ("POST", "/api/v1/connections/delete", {"name": "NAME", "confirm": "NAME"}),
        ("POST", "/api/v1/connections/rename", {"old": "acme-2", "new": "NAME"}),
        ("POST", "/api/v1/events", stretch("NAME", NOW - 1, 1)),
    ):
        answers = set()
        for name in ("rival-2", "rival-7"):
            filled = json.loads(json.dumps(body).replace("NAME", name))
            status, text = await ask(live, "acme", method, path.replace("NAME", name), filled)
            answers.add((status, re.sub(r'"form_id" value="\w+', "", text).replace(name, "NAME")))
        assert len(answers) == 1, path


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("b-1, b-10 and b-1.", "(hidden 1), b-10 and (hidden 1)."),
        ("a-b-1 is not b-1/x", "a-b-1 is not (hidden 1)/x"),
        ("see <b> & [::1]:80", "see (hidden 1) & (hidden 2)"),
        ("回線東京の障害", "回線(hidden 1)の障害"),
        ("on 2026-01-17 at 17:00, 17 failed", "on 2026-01-17 at 17:00, (hidden 1) failed"),
    ],
)
def test_names_are_hidden_as_whole_words(text, expected):
    mask = Mask({"b-1", "a-b-1", "<b>", "[::1]:80", "東京", "17"}, lambda name: name != "a-b-1")
    assert mask.text(text) == expected


def test_a_glob_is_own_only_if_no_present_or_future_name_of_another_matches():
    config = config_from({"connections": {"a-*": ACME, "a-x*": RIVAL, "a-17": RIVAL}})
    scope = Scope(ACME["labels"], config, Names(), ["a-1", "a-2"])
    assert [each for each in ("a-*", "a-1*", "a-2*", "a-?", "*", "a-1") if scope.owns(each)] == [
        "a-2*",
        "a-1",
    ]
    assert scope.narrowed(["a-1*", "b", "a-17"]) == ("a-1",)


def test_another_label_value_is_hidden_in_capitals_but_not_in_a_time_zone():
    sites = {site[0]: {"labels": {"site": site}} for site in ("madrid", "porto", "no")}
    scope = Scope({"site": "porto"}, config_from({"connections": sites}), Names(), [])
    assert scope.hide("No link from Porto to Madrid at 10:00 Europe/Madrid") == (
        "No link from Porto to (hidden 1) at 10:00 Europe/Madrid"
    )

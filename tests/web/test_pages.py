"""What the overview and a connection's page say."""

import html
import json
import re

import pytest

from monitor.core.times import DAY, format_time
from monitor.reports.render.wording import duration
from monitor.web.pages import fleet
from tests.support.events import T0, mixed_network, replies, ses, status, stretch
from tests.support.in_process import running

HOUR = 3600


def text_of(page):
    page = re.sub(r"<(style|script|title)>.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def listed(page):
    table = page.partition('id="fleet"')[2]
    return re.findall(r'class="name"[^>]*><bdi>(.*?)</bdi>', table)


def pings(name, start, results, **fields):
    """A result is a round-trip time, or the reason of a failure."""
    common = {"connection": name, "type": "loopback", **fields}
    return [
        common
        | {"time": start + at}
        | ({"ok": False, "failure_reason": r} if isinstance(r, str) else {"ok": True, "rtt_ms": r})
        for at, r in enumerate(results)
    ]


async def page_of(live, path, expected=200):
    found, page = await live.get(path)
    assert found == expected, page
    return page


async def test_a_strip_shows_one_second_of_outage_and_never_draws_unknown_time_as_up(tmp_path):
    async with running(tmp_path, T0 + DAY) as live:
        await live.post(
            [
                stretch("a", T0 + HOUR, 4 * HOUR + 60),
                stretch("a", T0 + 5 * HOUR + 65, 19 * HOUR - 65),
                status("a", T0 + 10 * HOUR + 7, False),
                status("a", T0 + 10 * HOUR + 8, True),
            ]
        )
        page = await page_of(live, "/")
        detail = await page_of(live, "/connection?name=a")
    cells = re.findall(r'<i class="(\w+)"', page.partition('<p class="legend">')[0])
    expected = ["unknown"] * 2 + ["up"] * 46
    expected[10], expected[20] = "partial", "down"
    assert cells == expected
    assert (detail.count('<rect class="gap"'), detail.count('<rect class="mark"')) == (1, 1)


NETWORK = {
    "connections": {
        "secret-gateway": {"labels": {"customer": "secret-co", "site": "porto"}},
        "secret-link": {"labels": {"customer": "secret-co", "secret_key": "x"}},
        "branch": {"labels": {"customer": "acme", "site": "porto"}, "depends_on": "secret-gateway"},
        "office": {"labels": {"customer": "acme", "site": "port"}},
    },
    "services": {"vpn": {"all": ["office", "secret-link"], "labels": {"customer": "acme"}}},
    "maintenance": [
        {
            "connections": ["office", "secret-link"],
            "start": format_time(T0),
            "end": format_time(T0 + 5),
            "reason": "move secret-link",
        }
    ],
}
TRAFFIC = [
    *pings("secret-gateway", T0, [5] * 30 + ["host unreachable"] * 30),
    *pings("branch", T0, [5] * 30 + ["timeout"] * 30),
    *pings("secret-link", T0, [5] * 20 + ["secret reason"] * 15 + [5] * 25),
    *pings("office", T0, [5] * 60),
    {"connection": "secret-typo", "type": "loopback", "ok": True, "time": "secret"},
]


async def test_outages_come_first_and_labels_filter_and_group(tmp_path):
    async with running(tmp_path, T0 + 60, NETWORK) as live:
        await live.post(TRAFFIC)
        page = await page_of(live, "/")
        current = text_of(page.partition('id="current"')[2].partition("</section>")[0])
        assert "secret-gateway host unreachable loopback 30s since 2026-01-01 00:00:30" in current
        assert "1 more has no data" in current
        assert "branch" in current
        assert listed(page) == ["secret-gateway", "secret-link", "vpn", "office"]
        assert listed(await page_of(live, "/?label=site=port")) == ["office"]
        assert listed(await page_of(live, "/?behind=secret-gateway")) == ["branch"]
        assert listed(await page_of(live, "/?state=unknown&label=customer=acme")) == ["branch"]
        grouped = await page_of(live, "/?group=customer")
        assert listed(grouped) == ["secret-gateway", "secret-link", "vpn", "office"]
        assert "customer=secret-co · 1 unavailable · 1 available" in text_of(grouped)


async def test_a_customer_sees_no_other_name(tmp_path):
    (tmp_path / "token").write_text("t" * 32)
    token = {"name": "acme", "role": "read", "token_file": str(tmp_path / "token")}
    admin = {"name": "noc", "role": "admin", "token_file": str(tmp_path / "admin")}
    (tmp_path / "admin").write_text("a" * 32)
    config = NETWORK | {"http": {"tokens": [token | {"labels": {"customer": "acme"}}, admin]}}
    async with running(tmp_path / "store", T0 + 60, config) as live:
        live.session.headers["Authorization"] = "Bearer " + "a" * 32
        await live.post(TRAFFIC)
        live.session.headers["Authorization"] = "Bearer " + "t" * 32
        paths = ["/", "/?group=customer", "/?state=unknown", "/connection?name=branch"]
        paths += ["/connection?name=office", f"/connection?name=vpn&outage={T0 + 25}"]
        pages = [await page_of(live, path) for path in paths]
        for path, code in (("/connection?name=", 404), ("/?behind=", 200), ("/?q=", 200)):
            hidden = await page_of(live, path + "secret-gateway", code)
            assert hidden.replace("secret-", "absent-") == await page_of(
                live, path + "absent-gateway", code
            )
    assert not any("secret" in page for page in pages)
    assert listed(pages[0]) == ["branch", "vpn", "office"]
    assert "0 ✕ Unavailable 1 ? No data 0 – Excluded 2 ✓ Available" in text_of(pages[0])
    assert "Outage of 15s" in pages[-1]
    assert ["members that are not in your view" in page for page in pages[-2:]] == [False, True]


async def test_the_outage_of_a_service_names_its_failed_member(tmp_path):
    async with running(tmp_path, T0 + 60, NETWORK) as live:
        await live.post(pings("office", T0, [5] * 30 + ["timeout"] * 30))
        assert "vpn timeout office 30s since" in text_of(await page_of(live, "/"))


async def test_a_large_fleet_is_ranked_after_the_first_request(tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "MAX_RANKED_AT_ONCE", 3)
    async with running(tmp_path, T0 + 60, NETWORK) as live:
        await live.post(TRAFFIC)
        first = await page_of(live, "/")
        assert 'id="ranking"' in first
        assert "secret-gateway host unreachable loopback 30s" in text_of(first)
        while 'id="ranking"' in (page := await page_of(live, "/")):
            pass
        assert listed(page) == ["secret-gateway", "secret-link", "vpn", "office"]
        await live.reload(NETWORK | {"maintenance": []})
        assert 'id="ranking"' in await page_of(live, "/")


@pytest.mark.parametrize(
    "terms",
    [{}, {"min_outage": "2m"}, {"maintenance_cap": "10m"}, {"ticket": {"required": True}}],
    ids=str,
)
async def test_the_budget_is_that_of_the_statement(tmp_path, terms):
    contract = {
        "connections": ["a"],
        "period": {"every": "month", "start_day": 3},
        "objective": {"availability": "99%"},
    }
    work = {"start": format_time(T0 + 3 * DAY), "end": format_time(T0 + 3 * DAY + HOUR)}
    config = {
        "defaults": {"objective": {"availability": "99.9%"}},
        "contracts": {"gold": contract | terms},
        "maintenance": [{"connections": ["a"], **work}],
    }
    outages = [(DAY, 500), (2 * DAY - 100, 160), (2 * DAY + HOUR, 60), (3 * DAY, 900)]
    async with running(tmp_path, T0 + 4 * DAY, config) as live:
        for name in "ab":
            await live.post([stretch(name, T0, 4 * DAY)])
            await live.post([stretch(name, T0 + at, n, bad=True) for at, n in outages])
        statement = json.loads(await page_of(live, "/api/v1/statement?contract=gold&month=2026-01"))
        (line,) = re.findall(
            r'"unavailable_seconds": (\d+), "unknown_seconds": \d+, "excluded_seconds": (\d+)',
            json.dumps(statement),
        )
        budget = (31 * DAY - int(line[1])) // 100
        pages = {name: text_of(await page_of(live, f"/connection?name={name}")) for name in "ab"}
    left = duration(budget - int(line[0]), 2)
    assert f"{left} Budget left of {duration(budget, 2)} until 2 Feb ( gold )" in pages["a"]
    assert "17m 38s Budget left of 44m 38s until 31 Jan" in pages["b"]


async def test_an_outage_is_explained_also_after_a_crash(tmp_path):
    results = [5] * 20 + ["timeout"] * 4 + ["<b>no route</b>"] * 10 + [5] * 26
    events = pings("a", T0, results)
    async with running(tmp_path, T0 + 60) as live:
        await live.post(events[:22] + events[23:30])
    async with running(tmp_path, T0 + 60, crash=True) as live:
        await live.post(events[25:])
    async with running(tmp_path, T0 + 60) as live:
        # The range cuts the outage, but the explanation has all of it.
        page = await page_of(live, f"/connection?name=a&from={T0 + 25}&outage={T0 + 30}")
        assert "no outage at" in await page_of(live, f"/connection?name=a&outage={T0 + 34}")
    text = text_of(page)
    assert "Outage of 14s" in text
    assert "timeout from 2026-01-01 00:00:20 <b>no route</b> from 2026-01-01 00:00:24" in text
    assert "<b>no route" not in page
    assert "10 bad seconds in a row start an outage" in text
    assert "End: 2026-01-01 00:00:34 loopback: the first good second ends an outage" in text
    seconds = re.findall(r'<i class="([a-z ]+)" title', page)
    assert seconds[30:60] == ["good"] * 15 + ["bad"] * 2 + ["bad derived"] + ["bad"] * 11 + ["good"]


async def test_an_edge_at_an_exclusion_or_a_gap_names_no_rule_that_did_not_apply(tmp_path):
    work = {"connections": ["a"], "start": format_time(T0), "end": format_time(T0 + 30)}
    async with running(tmp_path, T0 + 200, {"maintenance": [work]}) as live:
        await live.post(ses("a", T0, "." * 10 + "x" * 40))
        text = text_of(await page_of(live, f"/connection?name=a&outage={T0 + 40}"))
    assert "00:00:30 The time before this second is excluded" in text
    assert "00:00:50 The time after this second is unknown" in text
    assert "in a row" not in text


async def test_graphs_show_single_samples_and_then_only_their_bins(tmp_path):
    results = [10 + at % 10 for at in range(900)]
    results[100] = "timeout"
    path = f"/connection?name=a&from={T0 + 95}&to={T0 + 105}"

    def hints(page):
        return re.findall(r'class="hint".*?<title>(.*?)</title>', page.partition("<h3>Loss")[2])

    async with running(tmp_path, T0 + 900) as live:
        await live.post(pings("a", T0, results))
        single = hints(await page_of(live, path))
    async with running(tmp_path, T0 + 900) as live:
        binned = hints(await page_of(live, path))
        year = hints(await page_of(live, "/connection?name=a&window=365d"))
    assert len(single) == 10
    assert single[4:6] == [
        "2026-01-01 00:01:39, 1s: median 19 ms, p95 19 ms, highest 19 ms; 0 of 1 lost",
        "2026-01-01 00:01:40, 1s; 1 of 1 lost",
    ]
    assert [each.partition(": ")[0] for each in binned] == ["2026-01-01 00:00:00, 5m"]
    assert binned[0].endswith("highest 19 ms; 1 of 300 lost")
    assert [each.rpartition("; ")[2] for each in year] == ["1 of 900 lost"]


async def test_any_range_gives_a_page(tmp_path):
    async with running(tmp_path, T0 + 60) as live:
        await live.post(pings("a", T0, [5] * 60))
        for query in ("from=0", "from=0&to=@1", "to=2025-12-01", "window=x", "outage=0"):
            await page_of(live, f"/connection?name=a&{query}")
        for query in ("from=noon", "from=2030-01-01", "outage=%00", "from=9999999999999999999999"):
            assert 'id="problem"' in await page_of(live, f"/connection?name=a&{query}", 400)


async def test_every_type_of_event_has_graphs_and_explanations(tmp_path):
    samples = [
        {"connection": "sampled", "type": "loopback", "sample_series": "s", "time": T0 + 15 * n}
        | {"ok": not 3 < n < 7, "rtt_ms": 0, "packets_sent": 5, "packets_received": 4}
        for n in range(13)
    ]
    counts = {"connection": "e1", "type": "ses", "time": T0, "seconds": 200, "uas_count": 30}
    heard = replies("heard", T0, T0 + 50) + replies("heard", T0 + 90, T0 + 200)
    events = [*mixed_network(4, T0, 200), *samples, counts, *heard]
    async with running(tmp_path, T0 + 200) as live:
        await live.post(events)
        for name in {each["connection"] for each in events}:
            page = await page_of(live, f"/connection?name={name}&window=5m")
            assert "No outages" not in page, name
            link = re.search(r'href="(connection[^"#]*outage=[^"#]*)', page)[1]
            rule = re.search('class="rule">(.*)', await page_of(live, "/" + html.unescape(link)))[1]
            assert "A second is bad if" in rule or "the device counted" in rule, name

"""Scheduled reports, with a real store, folder and mail server."""

import asyncio
import json
from contextlib import asynccontextmanager

import msgspec
import pytest

from monitor.cli import check
from monitor.config import ConfigError, config_from
from monitor.core.errors import UsageError
from monitor.daemon import report_delivery, scheduled_reports
from monitor.daemon.scheduled_reports import ScheduledReports, send_reports
from monitor.reports.scheduled import schedule
from monitor.reports.scheduled.documents import documents
from monitor.reports.scheduled.orders import file_names
from tests.reports.making import DAY, HOUR, T0, at, link
from tests.support.in_process import running
from tests.support.receivers import MailServer

MAY = at("2025-05-01T00:00Z")
CREDITS = {"rules": [{"by": "downtime", "tiers": [{"over": "5m", "credit": "10%"}]}]}
NETWORK = {
    "ingest": {"max_age": "90d"},
    "defaults": {"objective": {"availability": "99.99%"}},
    "connections": {
        "acme-1": {"labels": {"customer": "acme"}, "depends_on": ["zeta-1"]},
        "zeta-1": {"labels": {"customer": "zeta"}},
    },
    "services": {"acme-pair": {"all": ["acme-1", "zeta-1"], "labels": {"customer": "acme"}}},
    "maintenance": [
        {"connections": ["zeta-1"], "start": T0, "end": T0 + 2 * HOUR, "reason": "zeta moves"}
    ],
    "contracts": {
        name: {
            "connections": [f"{name}-*"],
            "objective": {"availability": "99.9%"},
            "charge": {"amount": 100, "currency": "EUR"},
            "credits": CREDITS,
        }
        for name in ("acme", "zeta")
    },
}
APRIL = link("acme-1", 30 * DAY - 10, (HOUR, 90), (DAY, 600)) + link(
    "zeta-1", 30 * DAY - 10, (HOUR, 90), (2 * DAY, 60)
)


@pytest.fixture
def mail():
    with MailServer() as server:
        yield server


@pytest.fixture
def no_child(monkeypatch):
    """Make the same files without starting a process, which takes a second."""

    async def output(store, order):
        return msgspec.json.encode(documents(store, order))

    monkeypatch.setattr(scheduled_reports, "_child_output", output)


@asynccontextmanager
async def monitor(tmp_path, now, *entries, crash=False, network=NETWORK):
    """`after(seconds)` lets that time pass, and then sends what is due."""
    config = network | {"reports": [{"wait": 10, **each} for each in entries]}
    async with running(tmp_path / "store", now, config, crash) as live:
        reports = ScheduledReports(live.daemon)
        reports.prepare(live.daemon.config)()
        live.daemon.collectors.append(reports)
        live.daemon.reload_hooks.append(reports.prepare)

        async def after(seconds):
            await live.advance(seconds)
            await reports.send_due()

        live.after = after
        await after(0)
        yield live


def subjects(mail):
    return [message["Subject"].partition(": ")[2] for message in mail.messages]


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


async def test_the_daemon_writes_and_mails_a_month_after_the_wait(tmp_path, mail, monkeypatch):
    monkeypatch.setattr(scheduled_reports, "POLL_SECONDS", 0.01)
    entry = {"contracts": "acme", "wait": 60, "folder": tmp_path / "out", "mail": mail.url}
    config = NETWORK | {"reports": [entry]}
    async with running(tmp_path / "store", MAY - 4, config, components=[send_reports]) as live:
        await live.advance(40)
        await live.post(APRIL)  # late, but within the wait
        assert not (tmp_path / "out").exists()
        await live.advance(40)
        await live.until(lambda: mail.messages)
    assert files_in(tmp_path / "out") == [
        "acme/acme-2025-04-report.html",
        "acme/acme-2025-04-statement.html",
    ]
    (message,) = mail.messages
    assert message["Subject"] == "Availability report for acme: April 2025"
    body = message.get_body().get_content()
    assert "a credit of 20.00 EUR. Verdicts: 2 met." in body and "Were the objectives" not in body
    assert "acme-1 was unavailable for 10m in 1 outage." in body
    for each in message.iter_attachments():
        assert (
            each.get_payload(decode=True)
            == (tmp_path / "out/acme" / each.get_filename()).read_bytes()
        )
    # The stop has waited until the mail was noted.
    async with monitor(tmp_path, MAY + 100, entry) as live:
        await live.after(100)
    assert len(mail.messages) == 1


@pytest.mark.parametrize("each", [{"contracts": "*"}, {"label": "customer"}])
async def test_a_customer_gets_only_its_own_names(tmp_path, mail, no_child, each):
    to = {"acme": ["a@example.net", "b@example.net"], "zeta": "z@example.org"}
    entry = each | {"mail": mail.url, "to": to, "formats": ["html", "json", "csv", "table"]}
    async with monitor(tmp_path, MAY - 4, entry) as live:
        await live.post(APRIL)
        await live.after(20)
    recipients = [message.recipients for message in mail.messages]
    assert recipients == [["a@example.net"], ["b@example.net"], ["z@example.org"]]
    for message, (own, other) in zip(
        mail.messages[1:], [("acme", "zeta"), ("zeta", "acme")], strict=True
    ):
        parts = [part for part in message.walk() if not part.is_multipart()]
        assert len(parts) == 9
        for text in (part.get_payload(decode=True).decode() for part in parts):
            assert own in text and other not in text
    report = next(p for p in mail.messages[0].walk() if p.get_filename("").endswith("report.json"))
    (acme,) = json.loads(report.get_payload(decode=True))["connections"]
    assert (acme["unavailable_seconds"], acme["dependency_seconds"]) == (600, 90)


async def test_missed_periods_are_sent_once_and_in_order(tmp_path, mail, no_child):
    entry = {"every": "day", "mail": mail.url}
    async with monitor(tmp_path, T0 + HOUR, entry, crash=True):
        pass
    async with monitor(tmp_path, T0 + 3 * DAY + HOUR, entry, crash=True) as live:
        assert not mail.messages, "backlogs have had no time yet"
        await live.after(20)
    async with monitor(tmp_path, T0 + 3 * DAY + 2 * HOUR, entry) as live:
        await live.after(20)
        await live.reload(NETWORK | {"reports": [entry | {"wait": 0, "formats": "csv"}]})
        await live.after(20)
    assert subjects(mail) == ["1 April 2025", "2 April 2025", "3 April 2025"]


async def test_what_is_added_later_does_not_get_the_past(tmp_path, no_child):
    entry = {"contracts": "*", "wait": 0, "folder": tmp_path / "out"}
    first = NETWORK | {"contracts": {"acme": NETWORK["contracts"]["acme"]}}
    async with monitor(tmp_path, MAY - 4, entry, network=first) as live:
        await live.post(APRIL)
        await live.after(20)
        await live.reload(NETWORK | {"reports": [entry, {"wait": 0, "folder": tmp_path / "new"}]})
        await live.after(20)
        assert live.daemon.reload_succeeded
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["acme"]
    assert not (tmp_path / "new").exists()


async def test_a_start_with_the_wrong_configuration_loses_nothing(tmp_path, mail, no_child):
    for now, entries in (
        (MAY - 9, [{"mail": mail.url}]),
        (MAY + 9, []),
        (MAY + 99, [{"mail": mail.url}]),
    ):
        async with monitor(tmp_path, now, *entries) as live:
            await live.after(4 if now < MAY else 20)
    assert subjects(mail) == ["April 2025"]


async def test_a_failing_mail_server_is_reported_and_tried_again(tmp_path, mail, no_child, caplog):
    entry = {"mail": mail.url, "to": "wrong@example.net", "folder": tmp_path / "out"}
    mail.answer = "550 no such user"

    async def metrics():
        scrape = await live.scrape()
        names = ("deliveries_total", "failures_total", "destinations_failing")
        return [scrape(f"scheduled_report_{name}", report="network-month") for name in names]

    async with monitor(tmp_path, MAY - 4, entry) as live:
        await live.after(20)
        await live.after(20)
        assert await metrics() == [1, 1, 1]
        assert "could not deliver the report network-month" in caplog.text
        assert "no such user" in caplog.text
        await live.after(60)
        assert await metrics() == [1, 2, 1]
        mail.answer = "250 OK"
        await live.reload(NETWORK | {"reports": [entry | {"wait": 0, "to": "right@example.net"}]})
        await live.after(0)
        assert await metrics() == [2, 2, 0]
    assert [(each.recipients, each["Subject"]) for each in mail.messages] == [
        (["right@example.net"], "Availability report: April 2025")
    ]


@pytest.mark.parametrize(
    ("in_url", "to", "is_owed"),
    [
        (",nobody@example.net", {}, False),
        ("&bcc=nobody@example.net", {"to": "a@example.net"}, False),
        ("&bcc=archive@example.net", {"to": "nobody@example.net"}, True),
    ],
)
async def test_a_wrong_address_in_the_url_does_not_repeat_the_report(
    tmp_path, mail, no_child, caplog, in_url, to, is_owed
):
    entry = {"every": "day", "mail": mail.url + in_url, **to}
    async with monitor(tmp_path, T0 + DAY - 4, entry) as live:
        await live.after(20)
        await live.after(70)
        failing = (await live.scrape())(
            "scheduled_report_destinations_failing", report="network-day"
        )
    assert (failing, len(mail.messages)) == (is_owed, 1 + is_owed)
    assert "only some addresses got the mail" in caplog.text


async def test_a_folder_that_cannot_be_written_is_tried_again(tmp_path, no_child, caplog):
    (tmp_path / "out").write_text("a file is in the way")
    async with monitor(tmp_path, MAY - 4, {"folder": tmp_path / "out"}) as live:
        await live.after(20)
        assert "Not a directory" in caplog.text
        (tmp_path / "out").unlink()
        await live.after(62)
    assert "network/network-2025-04-report.html" in files_in(tmp_path / "out")


async def test_a_crash_after_sending_marks_the_repeat(tmp_path, mail, no_child, monkeypatch):
    send = report_delivery.send_mail

    async def send_and_die(*arguments, **options):
        await send(*arguments, **options)
        raise asyncio.CancelledError

    with monkeypatch.context() as patch:
        patch.setattr(report_delivery, "send_mail", send_and_die)
        async with monitor(tmp_path, MAY - 4, {"mail": mail.url}, crash=True) as live:
            with pytest.raises(asyncio.CancelledError):
                await live.after(20)
    for now in (MAY + 100, MAY + 200):
        async with monitor(tmp_path, now, {"mail": mail.url}) as live:
            await live.after(20)
    assert subjects(mail) == ["April 2025", "April 2025 (sent again)"]


async def test_a_clock_far_ahead_sends_nothing_and_loses_nothing(tmp_path, mail, no_child, caplog):
    async with monitor(tmp_path, MAY - 600, {"mail": mail.url}) as live:
        await live.after(20)
        live.clock.now += 300 * DAY
        await live.after(100)
        assert not mail.messages and "scheduled reports wait for a day" in caplog.text
        live.clock.now -= 300 * DAY
        await live.advance(2)
        await live.until(lambda: not live.daemon.ingest.backlog_messages)
        await live.after(600)
    assert subjects(mail) == ["April 2025"]


async def test_after_a_long_stop_the_reports_follow_later(tmp_path, mail, no_child, monkeypatch):
    monkeypatch.setattr(schedule, "LONG_WAIT", 100)
    async with monitor(tmp_path, MAY - 600, {"mail": mail.url}) as live:
        await live.after(4)
    async with monitor(tmp_path, MAY + 40 * DAY, {"mail": mail.url}) as live:
        await live.after(60)
        assert not mail.messages
        await live.after(60)
    assert subjects(mail) == ["April 2025", "May 2025"]


def test_an_entry_that_returns_after_months_does_not_get_them():
    wanted = schedule.subscriptions(config_from({"reports": [{"folder": "out"}]}))
    plan = schedule.Schedule([])
    for now, configured in ((T0, wanted), (T0 + DAY, []), (T0 + 99 * DAY, wanted)):
        plan.follow(configured, now)
    assert plan.cursors(wanted[0])["folder"].until == T0 + 99 * DAY


def test_a_clock_that_is_set_back_repeats_only_what_had_not_taken_place():
    (wanted,) = schedule.subscriptions(config_from({"reports": [{"folder": "out"}]}))
    plan, next_year = schedule.Schedule([]), at("2026-05-01T00:00Z")

    def next_end(cursor, now):
        return plan.next_period(wanted, cursor, now, 400 * DAY)[1]

    cursor = schedule.Cursor(next_year)
    assert next_end(cursor, T0) == MAY
    # If the clock returns in one step, it was behind, and all those months have been sent.
    assert next_end(cursor, next_year + HOUR) == at("2026-06-01T00:00Z")


@pytest.mark.parametrize(
    ("keys", "first", "last"),
    [
        ({"every": "day"}, "2025-03-30T00:00+01:00", "2025-03-31T00:00+02:00"),
        ({"every": "week"}, "2025-03-24T00:00+01:00", "2025-03-31T00:00+02:00"),
        ({"every": "quarter"}, "2025-01-01T00:00+01:00", "2025-04-01T00:00+02:00"),
        ({"contracts": "c"}, "2025-03-15T00:00+01:00", "2025-04-10T00:00+02:00"),
    ],
)
def test_periods_follow_the_time_zone_and_the_contract(keys, first, last):
    contract = {"connections": ["a"], "period": {"start_day": 15}, "until": "2025-04-10"}
    config = {"timezone": "Europe/Madrid", "contracts": {"c": contract}}
    (wanted,) = schedule.subscriptions(config_from(config | {"reports": [keys | {"folder": "x"}]}))
    assert wanted.period_after(at("2025-03-30T12:00Z")) == (at(first), at(last))
    assert (wanted.period_after(at(last)) is None) == ("contracts" in keys)


async def test_a_hostile_label_stays_in_its_folder_and_header(tmp_path, mail, no_child):
    hostile = "../../x\r\nBcc: thief@example.org <b>"
    network = {"connections": {"a": {"labels": {"customer": hostile}}}}
    entry = {"label": "customer", "mail": mail.url, "folder": tmp_path / "out"}
    async with monitor(tmp_path, MAY - 4, entry, network=network) as live:
        await live.after(20)
    (written,) = files_in(tmp_path / "out")
    assert written.startswith("______x__Bcc__thief_example_org__b_.") and written.count("/") == 1
    (message,) = mail.messages
    assert message.recipients == ["noc@example.net"] and message["Bcc"] is None


async def test_names_without_events_get_nobody_elses_report(tmp_path, no_child, caplog):
    contracts = {"new": {"connections": ["not-yet"]}, "empty": {"connections": ["none-*"]}}
    entry = {"contracts": "*", "folder": tmp_path / "out", "formats": "json"}
    async with monitor(
        tmp_path, MAY - 4, entry, network=NETWORK | {"contracts": contracts}
    ) as live:
        await live.post(APRIL)
        await live.after(20)
    assert files_in(tmp_path / "out") == [
        "new/new-2025-04-report.json",
        "new/new-2025-04-statement.json",
    ]
    assert (
        json.loads((tmp_path / "out/new/new-2025-04-report.json").read_text())["connections"] == []
    )
    assert "for empty up to 2025-05-01T00:00:00Z is left out" in caplog.text


def test_file_names_are_safe_and_distinct():
    names = ["acme", "Zeta", "zeta", "a/b", "a_b", "..", "-rf", "東京", "é" * 200, "é" * 199]
    found = file_names(names)
    assert (found["acme"], found["a_b"], found["東京"]) == ("acme", "a_b", "東京")
    assert len({each.casefold() for each in found.values()}) == len(names)
    assert all(each[0] not in ".-" and len(each.encode()) < 120 for each in found.values())


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{}], "has no destination"),
        ([{"folder": "x", "contracts": "acme", "label": "a"}], "both contracts and label"),
        ([{"folder": "x", "contracts": "acme", "every": "day"}], "remove every"),
        ([{"folder": "x", "to": "a@example.net"}], "the URL of the mail server"),
        ([{"mail": "mailto://h", "to": "a@example.net, b@example.net"}], "not an e-mail address"),
        ([{"mail": "mailto://h", "to": {"a": "a@example.net"}}], "add contracts or label"),
        ([{"folder": "x", "contracts": "acne"}], "no contract is called 'acne'"),
        ([{"folder": "x"}, {"folder": "y"}], "add a name"),
        ([{"folder": "x"}, {"folder": "x", "every": "day"}], "choose another folder"),
        ([{"mail": "json://127.0.0.1/secret"}], "must start with mailto://"),
    ],
)
def test_check_refuses_a_wrong_entry(tmp_path, entries, message):
    (tmp_path / "config.json").write_text(json.dumps(NETWORK | {"reports": entries}))
    with pytest.raises((ConfigError, UsageError), match=message):
        check.command(tmp_path / "config.json")

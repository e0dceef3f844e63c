"""`availmon notify`, `availmon check` and the routes for mutes."""

import json
import sys
import time

import pytest

from monitor.cli.main import main
from monitor.core.times import format_time
from tests.notify.watching import NOW, told, watching


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        return ended.value.code, "".join(capsys.readouterr())

    return run


def config_file(directory, *entries):
    (directory / "c.json").write_text(json.dumps({"notify": entries}))
    return directory / "c.json"


def test_a_test_message_goes_to_each_receiver(tmp_path, run, hook, mail, monkeypatch):
    monkeypatch.setenv("HOOK", hook.url.replace("//", "//noc:hunter2@"))
    entries = {"webhook": {"env": "HOOK"}}, {"apprise": mail.url, "name": "mail"}
    path = config_file(tmp_path, *entries, {"heartbeat": hook.url})
    assert run("notify", "test", "--config", path)[0] == 0
    (body,) = hook.bodies
    assert (body["changes"], body["notices"][0]["notice"]) == ([], "test")
    assert hook.headers[0]["Authorization"] == "Basic bm9jOmh1bnRlcjI="
    assert [each["Subject"] for each in mail.messages] == ["availmon: test message"]
    hook.status = 404
    code, text = run("notify", "test", "--config", path)
    assert code == 1 and "s3cret" not in text and "mail (apprise): sent" in text
    assert "notify[0] (webhook): failed: the answer has the HTTP status 404" in text
    code, text = run("notify", "test", "nobody", "--config", path)
    assert code == 2 and "name one of notify[0], mail, notify[2]" in text


def test_check_finds_a_missing_secret_and_a_missing_apprise(tmp_path, run, monkeypatch):
    path = config_file(tmp_path, {"apprise": {"file": str(tmp_path / "absent")}})
    code, text = run("check", path)
    assert code == 0 and "warning: notify[0].apprise: cannot read the secret" in text
    monkeypatch.setitem(sys.modules, "apprise", None)
    code, text = run("check", path)
    assert code == 2 and "pip install 'availmon[notify]'" in text
    assert run("check", config_file(tmp_path, {"webhook": "http://127.0.0.1/"}))[0] == 0


async def test_a_mute_by_command_lasts_over_a_restart(tmp_path, run, hook, monkeypatch):
    store = ("--store", tmp_path)
    async with watching(tmp_path, hook) as w:
        monkeypatch.setattr(time, "time", lambda: w.now)
        await w.set(True)
        assert run("notify", "mute", "a", "--duration", "2h", "--reason", "known", *store) == (
            0,
            f"muted a until {format_time(NOW + 7200)}\n",
        )
        assert (
            "no connection or service matches" in run("notify", "mute", "z", "--for=1h", *store)[1]
        )
        assert run("notify", "mute", "a", *store)[0] == 2
    async with watching(tmp_path, hook, now=NOW + 10) as w:
        await w.set(False)
        await w.wait(20)
        assert told(hook) == []
        assert (await w.monitor.scrape())("unavailable_seconds_total", "a") == 20
        assert ": known\n" in run("notify", "mutes", *store)[1]
        assert run("notify", "unmute", "a", *store)[0] == 0
        assert run("notify", "unmute", "a", *store)[0] == 2
        await w.wait()
        assert told(hook) == [("a", "unavailable")]


async def test_the_routes_for_mutes(tmp_path, hook):
    async with watching(tmp_path, hook) as w:
        mute = {"connection": "a/b", "until": format_time(NOW + 60), "reason": "known"}
        assert (await w.request("POST", "mutes", json=mute))[0] == 201
        (listed,) = (await w.request("GET", "mutes"))[1]["mutes"]
        assert mute.items() <= listed.items()
        for expected in (200, 404):
            assert (await w.request("DELETE", "mutes?connection=a%2Fb"))[0] == expected
        assert await w.request("GET", "mutes") == (200, {"mutes": []})
        for wrong, fix in (
            ({"duration": "1h"}, "give either"),
            ({"until": format_time(NOW)}, "not within the next year"),
            ({"until": ["x"]}, "until: a list is not text"),
            ({"until": None, "duration": "2y"}, "too long"),
            ({"connection": None}, "connection: is empty"),
            ({"connection": "\ud800"}, "connection:"),
            ({"for": "1h"}, "the only keys"),
        ):
            code, answer = await w.request("POST", "mutes", json=mute | wrong)
            assert code == 400 and fix in answer["error"]

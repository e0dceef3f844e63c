"""`availmon publish`, as a process."""

import asyncio
import signal
import subprocess
import time

import pytest

from monitor.cli.main import main
from monitor.cli.publish import DEFAULT_TOPIC, DEFAULT_URL
from monitor.config.sections.http import HttpSection
from monitor.config.sections.mqtt import MqttSection
from tests.support.processes import AVAILMON, availmon, free_port, wait_until
from tests.transport.peers import event, events_in, lines, subscriber


def fresh(count):
    return [event(number, time=int(time.time())) for number in range(count)]


async def publish(*arguments, **options):
    return await asyncio.to_thread(availmon, "publish", *arguments, **options)


def test_the_defaults_are_those_of_the_daemon():
    assert DEFAULT_URL.removeprefix("http://") == HttpSection().listen
    assert DEFAULT_TOPIC.startswith(MqttSection().topics[0].removesuffix("#"))


def test_a_file_goes_to_the_broker(broker, tmp_path):
    events = fresh(2500)
    (tmp_path / "events").write_bytes(lines(events))
    with subscriber(broker) as messages:
        done = availmon("publish", tmp_path / "events", "--mqtt", broker.url, "--batch", 1000)
        wait_until(lambda: len(messages) == 3, what="three batches")
    assert (done.returncode, done.stdout) == (0, "")
    assert done.stderr == f"2500 delivered to {broker.url}, 0 rejected\n"
    assert events_in(each.payload for each in messages) == events
    assert messages[0].topic == DEFAULT_TOPIC


async def test_piped_input_may_exceed_the_read_ahead_buffer(inbox):
    events = [{**each, "note": "x" * 5000} for each in fresh(2000)]
    done = await publish("--http", inbox.url, input=lines(events))
    assert (done.returncode, inbox.events) == (0, events)


async def test_a_rejection_fails_the_command_and_control_characters_are_escaped(inbox, tmp_path):
    path = tmp_path / "\x1b[2Jevents"
    path.write_bytes(b"junk\n" + lines(fresh(1)))
    done = await publish(path, "--http", inbox.url)
    assert done.returncode == 1
    assert done.stderr.startswith(f"{tmp_path}/\\x1b[2Jevents:1: not a JSON object")
    assert done.stderr.endswith(f"1 delivered to {inbox.url}, 1 rejected\n")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_pipe_that_stays_open_is_sent_promptly_and_a_signal_ends_it(broker, ending):
    command = [*AVAILMON, "publish", "-", "--mqtt", broker.url, "--topic", "site/a"]
    with (
        subscriber(broker) as messages,
        subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process,
    ):
        for count in (1, 2):
            process.stdin.write(b'{"connection":"a","type":"reply"}\n')
            process.stdin.flush()
            wait_until(lambda count=count: len(messages) == count, what="the event")
        process.send_signal(ending)
        assert process.wait(30) == 1
        summary, error = process.stderr.read().decode().splitlines()
    assert f" delivered to {broker.url}, 0 rejected" in summary
    assert error == "availmon: stopped before the end of the input"
    assert messages[0].topic == "site/a"


@pytest.mark.parametrize("scheme", ["http", "mqtt"])
def test_an_unreachable_destination_is_tried_and_given_up(scheme):
    url = f"{scheme}://127.0.0.1:{free_port()}"
    done = availmon("publish", f"--{scheme}", url, "--retry-for", 0.1, input=lines(fresh(2)))
    cause = f"cannot reach {url}: Connection refused; check the address, and that the server is"
    assert done.returncode == 1
    assert done.stderr.splitlines() == [
        f"retrying: {cause} running",
        f"0 delivered to {url}, 0 rejected, undelivered from <stdin>:1 on",
        f"availmon: {cause} running (tried for 0.1 s)",
    ]


async def test_secrets_come_from_the_environment_or_a_file(inbox, tmp_path, monkeypatch):
    monkeypatch.setenv("AVAILMON_TOKEN", "from-env")
    monkeypatch.setenv("AVAILMON_PASSWORD", "b")
    (tmp_path / "token").write_text("from-file\n")
    for flags in ([], ["--token-file", tmp_path / "token"], ["--username", "a"]):
        await publish("--http", inbox.url, *flags, input=lines(fresh(1)))
    sent = [request.headers["Authorization"] for request, _ in inbox.requests]
    assert sent == ["Bearer from-env", "Bearer from-file", "Basic YTpi"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--mqtt mqtt://{0} --http http://{0}", "not both"),
        ("--http http://{0} --topic a", "--topic needs --mqtt"),
        ("--http mqtt://{0}", "with --mqtt"),
        ("--mqtt http://{0}", "with --http"),
        ("--mqtt mqtt://me:s3cret@{0}", "in a file or the environment"),
        ("--http http://{0} --speed 0", "above 0"),
        ("--http http://{0} --speed nan", "above 0"),
        ("--http http://{0} --retry-for -1", "0 or more"),
        ("--http http://{0} --batch 0", "--batch"),
    ],
)
def test_wrong_usage_exits_with_2(capsys, tmp_path, flags, message):
    (tmp_path / "empty").touch()
    with pytest.raises(SystemExit) as caught:
        main(["publish", str(tmp_path / "empty"), *flags.format("127.0.0.1:1").split()])
    stderr = capsys.readouterr().err
    assert caught.value.code == 2
    assert message in stderr and "s3cret" not in stderr

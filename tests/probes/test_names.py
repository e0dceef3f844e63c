"""Which address a host name gets: at boot, while it is silent, and after a restart."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from monitor.probes.addresses import FILE_NAME, LastAddresses
from monitor.probes.resolver import Resolver, Silence
from monitor.probes.socket_options import SocketOptions
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import with_hosts_file
from tests.support.namespaces import Namespace
from tests.support.processes import AVAILMON, wait_until
from tests.support.tools import require

ONE, TWO = ("127.0.0.1", 0), ("127.0.0.2", 0)


def wait_for_log(log, text):
    wait_until(lambda: text in log.read_text(), 60, f"{text!r} in {log}")


def test_a_choice_made_before_the_interface_was_up_is_corrected(tmp_path):
    hosts, log = tmp_path / "hosts", tmp_path / "log"
    hosts.write_text("2001:db8::2 far.test\n192.0.2.2 far.test\n")
    with Namespace() as near, Namespace() as far:
        run = ("run", "--ping", "far.test", "--store", tmp_path / "store")
        near.start(*with_hosts_file(hosts), *AVAILMON, *run, log=log)
        wait_for_log(log, "cannot send to 2001:db8::2")
        near.connect(far, ["192.0.2.1/24"], ["192.0.2.2/24"])
        wait_for_log(log, "far.test is at 192.0.2.2")
        wait_for_log(log, "far.test is available")


@pytest.mark.parametrize(
    "command",
    [("run", "--store"), ("probe", "--http", "http://127.0.0.1:9", "--spool")],
    ids=["store", "spool"],
)
def test_the_last_address_survives_a_crash_while_the_name_server_is_silent(tmp_path, command):
    hosts, log, data = tmp_path / "hosts", tmp_path / "log", tmp_path / "data"
    hosts.write_text("127.0.0.7 far.test\n")
    start = (*with_hosts_file(hosts), *AVAILMON, *command, data, "--ping", "far.test")
    with Namespace() as host:
        first = host.start(*start, log=log)
        wait_until((data / FILE_NAME).exists, 60, "the file of addresses")
        first.kill()
        first.wait()
        hosts.write_text("")
        host.nft(
            "table ip seen { chain input { type filter hook input priority 0; udp dport 53 drop; "
            "ip daddr 127.0.0.7 icmp type echo-request counter; }; }"
        )
        host.start(*start, log=log)
        ruleset = (require("nft"), "list", "ruleset")
        wait_until(lambda: "packets 0" not in host.run(*ruleset), 60, "a ping")
    assert "far.test was last at 127.0.0.7" in log.read_text()


@asynccontextmanager
async def following(look_up, silence=None, options=SocketOptions(), **keys):  # noqa: B008
    addresses = asyncio.Queue()
    resolver, log = Resolver(look_up, shortest=0, **keys), ThrottledLog()
    task = asyncio.create_task(
        resolver.follow("far", 0, None, addresses.put_nowait, log, options, silence or Silence())
    )
    try:
        async with asyncio.timeout(60):
            yield addresses
    finally:
        task.cancel()


async def test_a_name_is_followed_and_keeps_its_address_through_failures(caplog):
    gone = OSError(-2, "Name not known")
    answers = iter([gone, gone, [ONE], [TWO, ONE], gone, [("0.0.0.0", 0)], [TWO]])

    def look_up(host, port, family):
        answer = next(answers, [TWO])
        if answer is gone:
            raise answer
        return answer

    async with following(look_up, refresh=0, retry=0) as addresses:
        assert [await addresses.get(), await addresses.get()] == [ONE, TWO]
    assert [each.message for each in caplog.records if each.levelname == "WARNING"] == [
        "cannot resolve far (Name not known); the time counts as unknown",
        "cannot resolve far (Name not known); 127.0.0.1 stays in use",
    ]


async def test_a_silent_address_is_replaced_by_the_first_one_that_has_a_route():
    # A link-local address without an interface has no route on any host.
    answers, silence = iter([[ONE]]), Silence()
    later = [("fe80::1", 0, 0, 0), TWO, ONE]
    async with following(lambda *_: next(answers, later), silence) as addresses:
        assert await addresses.get() == ONE
        silence.begin()
        assert await addresses.get() == TWO


async def test_a_stored_address_is_not_used_if_the_name_resolves(tmp_path):
    (tmp_path / FILE_NAME).write_text(json.dumps({"far": ONE[0], "removed": ONE[0]}))
    stored = LastAddresses(tmp_path)
    async with following(lambda *_: [TWO], last_addresses=stored) as addresses:
        assert await addresses.get() == TWO
    assert stored.save()
    assert json.loads((tmp_path / FILE_NAME).read_text()) == {"far": TWO[0]}


@pytest.mark.parametrize(
    "content",
    [b"", b"[1]", b'{"far": 1}', b'{"far": "\xff"}', b'{"far": "x"}', b'{"far": "\\u0000"}'],
)
def test_a_damaged_file_of_addresses_is_ignored(tmp_path, content):
    (tmp_path / FILE_NAME).write_bytes(content)
    assert LastAddresses(tmp_path).get("far", 0) is None


def test_addresses_are_written_when_the_directory_is_usable_again(tmp_path, caplog):
    stored = LastAddresses(tmp_path / "data")
    stored.put("far", ONE)
    assert not stored.save()
    assert "cannot write" in caplog.text
    (tmp_path / "data").mkdir()
    assert stored.save()
    assert LastAddresses(tmp_path / "data").get("far", 7) == (ONE[0], 7)

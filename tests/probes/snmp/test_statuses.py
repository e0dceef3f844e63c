"""The status of interfaces, circuits, BFD sessions and CFM endpoints. Polls are 10 s apart."""

import pytest

from monitor.config import config_from
from monitor.core.errors import UsageError
from tests.probes.snmp.mibs import BFD, IF, UPTIME, bfd, cfm, failing_port, is_down, port

MINUTE = range(0, 61, 10)


def signals(outage):
    return sorted(cause.detail.partition(".")[0] for cause in outage.causes)


async def test_what_each_state_means(device, polling, caplog):
    async def state(oid, value, **keys):
        device.values = {oid: ("integer", value)}
        polling.start(snmp=device.read(interface=9, **keys))
        return [event.up for event in await polling.poll()]

    circuit = "1.3.6.1.2.1.10.32.2.1.3.9.16"
    assert [await state(circuit, n, dlci=16) for n in (1, 2, 3)] == [[False], [True], [False]]
    interfaces = [await state(f"{IF}.8.9", value) for value in range(1, 8)]
    assert interfaces == [[True], [False], [False], [], [], [False], [False]]
    assert await state(circuit, 2, dlci=19) == []
    assert "has no 1.3.6.1.2.1.10.32.2.1.3.9.19; check interface and dlci" in caplog.text


@pytest.mark.parametrize("interface", [3, "ge-1", "Port ge-1", "to Lisbon"])
async def test_a_renumbered_port_is_followed(device, polling, interface, caplog):
    def values(now):
        if now < 25:
            return port(3, "ge-1", alias="to Lisbon") | port(4, "ge-2")
        restarted = {UPTIME: ("timeticks", round((now - 25) * 100))}
        return port(3, "ge-2") | port(4, "ge-1", status=2, alias="to Lisbon") | restarted

    polling.start(snmp=device.read(interface=interface))
    await polling.run(MINUTE, {device: values})
    assert polling.summary(0, 60) == ([(30, 60)], 0)
    assert "moved from index 3 to 4" in caplog.text


async def test_a_renumbering_while_the_probe_is_stopped_is_noticed(device, polling, caplog):
    async def states_after_a_start(values, interface=3, **keys):
        polling.exit()
        device.values = values
        polling.start(snmp=device.read(interface=interface), **keys)
        return [event.up for event in await polling.poll()]

    assert await states_after_a_start(port(3, "ge-1") | port(4, "ge-2")) == [True]
    assert await states_after_a_start(port(3, "ge-2") | port(4, "ge-1", status=2)) == [False]
    assert "'ge-1' on 127.0.0.1 moved from index 3 to 4" in caplog.text
    # The search starts at the last index, so an old row with the same name is not used.
    assert await states_after_a_start(port(3, "ge-1", status=2) | port(4, "ge-1")) == [True]
    assert await states_after_a_start(port(3, "xe-1") | port(4, "xe-2")) == []
    assert "ifIndex 3 of 127.0.0.1 was 'ge-1', and no interface has that name" in caplog.text
    assert await states_after_a_start(port(3, "xe-1"), connection="other") == [True]


async def test_a_restart_without_renumbering_changes_nothing(device, polling):
    def values(now):
        if now < 25:
            return port(3, "ge-1", changed=-500)
        since = round((now - 25) * 100)
        return port(3, "ge-1") | {UPTIME: ("timeticks", since), f"{IF}.9.3": ("timeticks", 40)}

    polling.start(snmp=device.read(interface=3))
    await polling.run(MINUTE, {device: values})
    assert polling.summary(0, 60) == ([], 0)


async def test_a_tunnel_that_is_created_again_while_the_agent_keeps_its_old_row(device, polling):
    def values(now):
        return port(3, "tun0") if now < 25 else port(3, "tun0", status=2) | port(7, "tun0")

    polling.start(snmp=device.read(interface=3))
    await polling.run(MINUTE, {device: values})
    assert polling.summary(0, 60)[0] == []
    assert polling.summary(30, 60) == ([], 0)


async def test_a_port_that_is_down_does_not_make_each_poll_walk_a_large_table(
    device, polling, monkeypatch
):
    walks = []

    async def walk(self, root):
        walks.append(root)
        return {(index,): b"ge-%d" % (index - 2) for index in range(3, 1003)}

    monkeypatch.setattr("monitor.probes.kinds.snmp.agent.Agent.walk", walk)
    polling.start(snmp=device.read(interface="ge-1"))
    await polling.run(range(0, 101, 10), {device: lambda now: port(3, "ge-1", status=2)})
    assert polling.summary(0, 100) == ([(0, 100)], 0)
    assert len(walks) == 2


async def test_a_port_does_not_move_to_another_that_always_had_its_name(device, polling):
    polling.start(snmp=device.read(interface=3))
    await polling.run(MINUTE, {device: lambda now: failing_port([(23, 99)], now) | port(7, "ge-1")})
    assert polling.summary(0, 60) == ([(23, 60)], 0)


@pytest.mark.parametrize(
    ("later", "message"),
    [
        (port(3, "ge-2"), "was 'ge-1', and no interface has that name"),
        (port(3, "ge-2") | port(4, "ge-1") | port(5, "ge-1"), "has 2 rows named 'ge-1'"),
    ],
)
async def test_a_name_that_is_missing_or_ambiguous_is_unknown(
    device, polling, later, message, caplog
):
    polling.start(snmp=device.read(interface=3), timeout=2)
    await polling.run(MINUTE, {device: lambda now: port(3, "ge-1") if now < 25 else later})
    assert polling.figures(33, 60).unknown_seconds == 27
    assert message in caplog.text


@pytest.mark.parametrize(
    ("outages", "expected"),
    [
        ([(13, 37)], ([(13, 37)], 0)),
        ([(15, 29)], ([(15, 29)], 0)),
        # The agent does not say when a flap began.
        ([(12, 18)], ([], 7)),
        # Unknown time this short would be bridged.
        ([(11, 13)], ([(12, 13)], 1)),
    ],
)
async def test_changes_are_dated_by_the_agent(device, polling, outages, expected):
    polling.start(snmp=device.read(interface="ge-1"))
    await polling.run(MINUTE, {device: lambda now: failing_port(outages, now)})
    assert polling.summary(0, 60) == expected


@pytest.mark.parametrize("stamp", [None, 5, 25])
async def test_a_time_of_change_outside_the_two_polls_is_not_used(device, polling, stamp):
    def values(now):
        return port(3, "ge-1") if now < 13 else port(3, "ge-1", status=2, changed=stamp)

    polling.start(snmp=device.read(interface=3))
    await polling.run(range(0, 21, 10), {device: values})
    assert polling.summary(0, 21) == ([(20, 21)], 0)


async def test_a_time_of_change_that_appears_one_poll_late_is_no_flap(device, polling):
    def values(now):
        return port(3, "ge-1", status=2 if now > 19 else 1, changed=21 if now > 21 else None)

    polling.start(snmp=device.read(interface=3))
    await polling.run(MINUTE, {device: values})
    assert polling.summary(0, 60) == ([(20, 60)], 0)


async def test_only_a_shutdown_has_the_administrative_cause(device, polling):
    def values(now):
        admin = {f"{IF}.7.3": ("integer", 2 if 13 <= now < 53 else 1)}
        return failing_port([(13, 53), (75, 95)], now) | admin

    polling.start(snmp=device.read(interface=3))
    await polling.run(range(0, 111, 10), {device: values})
    assert polling.summary(0, 110) == ([(13, 53), (75, 95)], 0)
    causes = list(map(signals, polling.figures(0, 110).outages))
    assert causes == [["ifAdminStatus", "ifOperStatus"], ["ifOperStatus"]]


@pytest.mark.parametrize("table", BFD)
async def test_bfd_gives_both_ends_of_an_outage_between_two_polls(device, polling, table):
    outages, peer = [(12, 17), (33, 47)], "2001:db8::1"

    def values(now):
        return bfd(table, 1, "192.0.2.1", [], now) | bfd(table, 2, peer, outages, now)

    polling.start(snmp=device.read(table=table, row="2001:DB8:0::1"))
    await polling.run(MINUTE, {device: values})
    assert polling.summary(0, 60) == (outages, 0)
    assert signals(polling.figures(0, 60).outages[0]) == ["BFD"]


async def test_of_two_bfd_outages_between_polls_the_first_is_not_available_time(device, polling):
    polling.start(snmp=device.read(table="bfd", row="192.0.2.1"))
    outages = [(12, 14), (16, 18)]
    await polling.run(MINUTE, {device: lambda now: bfd("bfd", 1, "192.0.2.1", outages, now)})
    assert polling.summary(0, 60) == ([(16, 18)], 5)


async def test_a_bfd_session_that_is_deleted_and_built_again(device, polling):
    def values(now):
        if 13 < now < 37:
            return {}
        return bfd("bfd", 1 if now < 13 else 9, "192.0.2.1", [(13, 37)], now)

    polling.start(snmp=device.read(table="bfd", row="192.0.2.1"))
    await polling.run(MINUTE, {device: values})
    assert polling.summary(0, 60) == ([], 26)


async def test_cfm_fails_with_lost_messages_and_with_a_remote_defect(device, polling):
    polling.start(snmp=device.read(table="cfm", row="metro/evc-7/10/20"))
    await polling.run(MINUTE, {device: lambda now: cfm([(3, 17)], now, is_down([(35, 45)], now))})
    assert polling.summary(0, 60) == ([(3, 17), (40, 50)], 0)
    assert list(map(signals, polling.figures(0, 60).outages)) == [["CFM"], ["CFM-RDI"]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"table": "bfd"}, "write it like row: 192.0.2.1"),
        ({"table": "bfd", "row": "router"}, "write it like row: 192.0.2.1"),
        ({"table": "cfm", "interface": 3}, "use row"),
        ({"table": "cfm", "row": "a/b/1/2", "dlci": 16}, "dlci does not apply"),
        ({"row": "10"}, "row does not apply"),
        ({"interface": 0}, "or a name"),
        ({"table": "ospf"}, "write interface or bfd"),
    ],
)
def test_a_wrong_selection_is_explained(keys, message):
    read = {"host": "127.0.0.1", "username": "u", **keys}
    with pytest.raises(UsageError, match=message):
        config_from({"probes": [{"connection": "c", "snmp": read}]})


@pytest.mark.parametrize(
    ("poll", "subject", "signal"),
    [
        ({"interface": "ge-1"}, {"interface": "ge-1"}, "ifOperStatus.ge-1"),
        ({"table": "cisco_bfd", "row": "192.0.2.1"}, {"bfd": "7"}, "BFD.192.0.2.1"),
        ({"table": "cfm", "row": "metro/evc-7/10/20"}, {"cfm": "evc-7"}, "CFM.metro/evc-7/10/20"),
    ],
)
def test_syslog_messages_go_to_the_stream_of_the_poll(poll, subject, signal):
    agent = {"host": "127.0.0.1", "username": "u"}
    probes = [
        {"snmp": agent | poll},
        {"snmp": agent | {"table": "cisco_ip_sla", "row": 10}},
        {"syslog": {"listen": "127.0.0.1:514", "sender": "127.0.0.1", **subject}},
    ]
    config = config_from({"probes": [each | {"connection": "c"} for each in probes]})
    assert config.probes[-1].syslog.signal == f"{signal}@127.0.0.1:161"

"""The tests that a router runs itself: IP SLA, RPM and DISMAN-PING."""

import pytest

from tests.probes.snmp.mibs import disman_ping, ip_sla, is_down, rpm

TESTS = {
    "cisco_ip_sla": ("10", lambda every, at, ok: ip_sla(10, every, at, 1 if ok else 4)),
    "juniper_rpm": ("noc/t1", rpm),
    "disman_ping": ("noc/t1", disman_ping),
}


def every_minute(table, outages):
    """Return the device's values, for a test that ends in the second 10 of each minute."""

    def values(now):
        finished = now - (now - 10) % 60
        return TESTS[table][1](60, finished, not is_down(outages, finished))

    return values


@pytest.mark.parametrize("table", TESTS)
async def test_two_failed_tests_are_an_outage_and_one_is_not(device, polling, table):
    polling.start(snmp=device.read(table=table, row=TESTS[table][0]))
    await polling.run(range(0, 381, 10), {device: every_minute(table, [(60, 80), (180, 300)])})
    assert polling.summary(10, 370) == ([(190, 310)], 0)
    assert polling.figures(10, 370).degraded_seconds == 60
    assert {(event.ok, event.rtt_ms) for event in polling.events} == {(True, 12), (False, None)}


@pytest.mark.parametrize("table", TESTS)
async def test_the_last_result_of_a_stopped_test_does_not_last(device, polling, table, caplog):
    running = every_minute(table, [])
    polling.start(snmp=device.read(table=table, row=TESTS[table][0]))
    await polling.run(range(0, 261, 10), {device: lambda now: running(min(now, 75))})
    assert polling.summary(10, 260) == ([], 130)
    assert "has no new result" in caplog.text


async def test_results_that_no_poll_saw_are_unknown(device, polling):
    polling.start(snmp=device.read(table="cisco_ip_sla", row=10))
    values = every_minute("cisco_ip_sla", [(60, 200)])
    await polling.run([0, 10, 20, *range(260, 321, 10)], {device: values})
    assert polling.summary(10, 310) == ([], 180)


@pytest.mark.parametrize(("sense", "results"), [(3, [True]), (9, [False]), (5, []), (7, [])])
async def test_a_slow_reply_is_good_and_a_test_that_did_not_run_is_unknown(
    device, polling, sense, results
):
    polling.start(snmp=device.read(table="cisco_ip_sla", row=10), interval=5)
    await polling.run(range(7), {device: lambda now: ip_sla(10, 5, now // 5 * 5, sense)})
    assert [event.ok for event in polling.events] == results


async def test_a_jitter_test_may_give_microseconds(device, polling):
    setup = "1.3.6.1.4.1.9.9.42.1.2"
    jitter = {f"{setup}.1.1.4.10": ("integer", 9), f"{setup}.2.1.37.10": ("integer", 2)}
    polling.start(snmp=device.read(table="cisco_ip_sla", row=10), interval=5)
    await polling.run(range(7), {device: lambda now: ip_sla(10, 5, now // 5 * 5, 1, 1250) | jitter})
    assert [event.rtt_ms for event in polling.events] == [1.25]


@pytest.mark.parametrize(("frequency", "warns"), [(10, True), (60, False), (300, True)])
async def test_an_interval_that_differs_from_the_tests_is_logged(
    device, polling, frequency, warns, caplog
):
    polling.start(snmp=device.read(table="cisco_ip_sla", row=10))
    await polling.run([0], {device: lambda now: ip_sla(10, frequency, 0, 1)})
    assert (f"runs about every {frequency} s" in caplog.text) == warns


def packets(event):
    times = (event.rtt_min_ms, event.rtt_ms, event.rtt_max_ms, event.jitter_ms)
    return event.packets_sent, event.packets_received, *times


@pytest.mark.parametrize(
    ("kind", "expected"), [(9, (50, 44, 10, 12.5, 30, 2)), (16, (0, None, None, 12, None, None))]
)
async def test_a_jitter_test_gives_its_packets(device, polling, kind, expected):
    objects = "1.3.6.1.4.1.9.9.42.1"
    columns = {1: 40, 2: 500, 4: 10, 5: 30, 26: 1, 27: 2, 28: 3, 29: 3, 30: 1, 46: 2}
    jitter = {f"{objects}.5.2.1.{number}.10": ("gauge", n) for number, n in columns.items()}
    jitter[f"{objects}.2.1.1.4.10"] = ("integer", kind)
    polling.start(snmp=device.read(table="cisco_ip_sla", row=10), interval=5)

    def values(now):
        return ip_sla(10, 5, now // 5 * 5, 1 if now < 10 else 6) | jitter

    await polling.run(range(17), {device: values})
    # The last test could not start, and leaves the statistics of the one before.
    assert list(map(packets, polling.events)) == [expected, expected, (0, *[None] * 5)]


async def test_rpm_gives_its_packets_and_the_mean_of_both_signs_of_jitter(device, polling):
    # By column and set: minimum and maximum, and then the number and mean of each sign.
    columns = {(3, 1): 9000, (4, 1): 15_000, (2, 2): 2, (5, 2): 1000, (2, 3): 1, (5, 3): 4000}
    more = {
        f"1.3.6.1.4.1.2636.3.50.1.3.1.{column}.3.110.111.99.2.116.49.2.{own}": ("gauge", value)
        for (column, own), value in columns.items()
    }
    polling.start(snmp=device.read(table="juniper_rpm", row="noc/t1"), interval=5)
    await polling.run(range(17), {device: lambda now: rpm(5, now // 5 * 5, now < 10) | more})
    assert list(map(packets, polling.events)) == [(5, 4, 9, 12, 15, 2), (5, 0, *[None] * 4)]


async def test_disman_gives_the_time_of_each_packet(device, polling):
    def values(now):
        test = now // 5
        rows = (disman_ping(5, 5 * (3 * test + packet), packet != 1) for packet in range(3))
        return {oid: value for row in rows for oid, value in row.items()}

    polling.start(snmp=device.read(table="disman_ping", row="noc/t1"), interval=5)
    await polling.run(range(12), {device: values})
    assert [(event.rtts_ms, event.rtt_ms) for event in polling.events] == [([12, None, 12], 12)]

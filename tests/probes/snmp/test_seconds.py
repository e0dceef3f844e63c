"""The UAS and SES tables of SONET/SDH, DS1 and DS3."""

import pytest

from tests.probes.snmp.mibs import TDM, UPTIME, tdm


def totals(polling, start, end):
    figures = polling.figures(start, end)
    return figures.unavailable_seconds, figures.degraded_seconds, figures.unknown_seconds


@pytest.mark.parametrize("table", TDM)
async def test_counts_across_the_end_of_an_interval(device, polling, table):
    defects = [(-500, -470), (-300, -298), (833, 847), (862, 865), (895, 934)]
    polling.start(snmp=device.read(table=table, interface="t1-0"))
    await polling.run(range(820, 971, 10), {device: lambda now: tdm(table, defects, now)})
    assert polling.summary(800, 970) == ([(833, 847), (895, 934)], 0)
    assert totals(polling, 0, 970) == (53, 3, 0)
    assert totals(polling, -3600, 0) == (30, 2, 0)


@pytest.mark.parametrize("offset", [0, 137])
@pytest.mark.parametrize("restarts", [False, True])
async def test_the_history_fills_a_gap_and_counts_nothing_twice(device, polling, offset, restarts):
    defects = [(203, 225), (500, 547), (1300, 1314), (2000, 2990), (3300, 3304)]
    values = {device: lambda now: tdm("ds1", defects, now, offset)}
    polling.start(snmp=device.read(table="ds1", interface=5))
    await polling.run(range(200, 251, 10), values)
    if restarts:
        polling.start(snmp=device.read(table="ds1", interface=5))
    await polling.run([3400, 3420], values)
    assert totals(polling, 0, 3420) == (22 + 47 + 14 + 990, 4, 0)
    assert polling.summary(0, 250)[0] == [(203, 225)]


@pytest.mark.parametrize(
    ("interval", "end"), [(2, 127), (10, 127), (10, 166), (60, 200), (60, 235)]
)
async def test_a_cut_keeps_its_length_and_no_count_is_taken_back(device, polling, interval, end):
    polling.start(snmp=device.read(table="ds1", interface=5))
    polls = range(120 - max(interval, 10), end + 3 * max(interval, 10), interval)
    await polling.run(polls, {device: lambda now: tdm("ds1", [(113, end)], now, kept=0)})
    assert polling.summary(0, end + 10) == ([(113, end)], 0)
    counts = [event.uas_count for event in polling.events]
    assert counts == sorted(counts)


async def test_a_day_of_history(device, polling):
    polling.start(snmp=device.read(table="ds3", interface=5))
    await polling.run([60], {device: lambda now: tdm("ds3", [(-86000, -85000)], now, kept=96)})
    assert totals(polling, -90000, 60) == (1000, 0, 3600)


async def test_invalid_and_missing_intervals_are_unknown(device, polling):
    def values(now):
        found = tdm("ds1", [], now, invalid=[-900])
        del found["1.3.6.1.2.1.10.18.8.1.6.5.3"]
        return found

    polling.start(snmp=device.read(table="ds1", interface=5))
    await polling.run([60], {device: values})
    assert totals(polling, -3600, 60) == (0, 0, 1800)


@pytest.mark.parametrize("restarts", [False, True])
async def test_cleared_counts_do_not_erase_an_outage(device, polling, restarts):
    values = {device: lambda now: tdm("ds1", [(103, 133)] if now < 155 else [], now)}
    polling.start(snmp=device.read(table="ds1", interface=5))
    await polling.run(range(100, 151, 10), values)
    if restarts:
        polling.start(snmp=device.read(table="ds1", interface=5))
    await polling.run([160, 170, 920], values)
    assert polling.summary(0, 920) == ([(103, 133)], 750 if restarts else 10)


async def test_the_time_in_which_a_device_restarted_is_not_available(device, polling):
    def values(now):
        rebooted = {UPTIME: ("timeticks", int(now - 1000) * 100)} if now > 1000 else {}
        return tdm("ds1", [], now) | rebooted

    polling.start(snmp=device.read(table="ds1", interface=5))
    await polling.run([100, 1100, 1110], {device: values})
    assert totals(polling, 0, 1110) == (0, 0, 1000)


async def test_a_device_whose_timer_stands_still_gives_no_evidence(device, polling, caplog):
    polling.start(snmp=device.read(table="ds1", interface=5))
    await polling.run(range(100, 201, 10), {device: lambda now: tdm("ds1", [], min(now, 120))})
    assert totals(polling, 120, 200) == (0, 0, 80)
    assert "gave no evidence" in caplog.text

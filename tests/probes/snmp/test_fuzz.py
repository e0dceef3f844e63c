"""Whatever an agent answers, a poll gives valid events or unknown time, and raises nothing."""

import asyncio
import logging
import os
import random
from contextlib import suppress

import pytest
import yaml

from monitor.common.mibs.tables import TABLES
from monitor.config import config_from
from monitor.config.sections.probes.snmp import AgentKeys
from monitor.core.errors import AvailmonError
from monitor.probes.kinds.snmp.discovery import discover
from tests.probes.snmp import mibs

ROUNDS = 10 if os.environ.get("AVAILMON_SOAK") else 1
NUMBERS = (0, 1, 2, 3, 4, 9, 899, 900, 901, 2**31 - 1, 2**32 - 1)
OUTAGES = [(13, 37)]
ROWS = {
    "interface": ({"interface": 3}, lambda now: mibs.failing_port(OUTAGES, now)),
    "bfd": ({"row": "192.0.2.1"}, lambda now: mibs.bfd("bfd", 1, "192.0.2.1", OUTAGES, now)),
    "cfm": ({"row": "metro/evc-7/10/20"}, lambda now: mibs.cfm(OUTAGES, now)),
    "cisco_ip_sla": ({"row": 10}, lambda now: mibs.ip_sla(10, 60, now // 20 * 20, 1)),
    "juniper_rpm": ({"row": "noc/t1"}, lambda now: mibs.rpm(20, now // 20 * 20, True)),
    "disman_ping": ({"row": "noc/t1"}, lambda now: mibs.disman_ping(20, now // 20 * 20, True)),
    "sonet_path": ({"interface": "t1-0"}, lambda now: mibs.tdm("sonet_path", OUTAGES, now)),
}


def damaged(values, rng, share=0.1):
    """Return the values, of which some are missing, have another index, or are random."""
    found = {}
    for oid, (kind, value) in values.items():
        choice = rng.randrange(5) if rng.random() < share else None
        if choice == 0:
            oid = f"{oid.rpartition('.')[0]}.{rng.choice(NUMBERS[:-1])}" + ".300" * rng.randrange(2)
        elif choice == 1:
            kind, value = "string", rng.randbytes(rng.choice((1, 4, 8, 16, 250)))
        elif choice == 2:
            kind, value = rng.choice(
                [("integer", -1), ("counter64", 2**64 - 1), ("objectid", ".0.0")]
            )
        elif choice == 3:
            kind, value = "gauge" if kind == "string" else kind, rng.choice(NUMBERS)
        if choice != 4:
            found[oid] = kind, value
    return found


async def poll_damaged(polling, device, values_at, seed):
    rng = random.Random(seed)
    for second in range(0, 200 * ROUNDS, 10):
        now = second + 0.25
        device.values = damaged({mibs.UPTIME: mibs.ticks(now)} | values_at(now), rng)
        for event in await polling.poll(now):
            assert event.time + (getattr(event, "seconds", None) or 0) <= polling.clock.now + 60
    assert polling.figures(0, second).observed_seconds > 0


@pytest.mark.parametrize("table", ROWS)
async def test_wrong_values_in_a_table(device, polling, table):
    keys, values_at = ROWS[table]
    polling.start(snmp=device.read(table=table, **keys), timeout=0.5)
    await poll_damaged(polling, device, values_at, table)


async def test_wrong_values_in_counters(device, polling):
    def values_at(now):
        counts = {f"{mibs.IF_X}.{n}.3": ("counter64", int(1000 * now)) for n in (7, 8, 11)}
        return mibs.port(3, "ge-1") | counts

    polling.start(
        counters=dict.fromkeys(("sent", "received"), device.read(interface=3)),
        interval=10,
        timeout=0.5,
    )
    await poll_damaged(polling, device, values_at, 0)


async def test_discovery_prints_a_valid_configuration_for_wrong_values(device):
    values = {oid: value for _, at in ROWS.values() for oid, value in at(5).items()}
    printed = 0
    for seed in range(3 * ROUNDS):
        device.values, text = damaged(values, random.Random(seed), 0.3), "{}"
        with suppress(AvailmonError):
            text = await discover(AgentKeys(**device.read()), list(TABLES), 0.5, include_down=True)
        printed += len(config_from(yaml.safe_load(text)).probes)
    assert printed


class Corrupting(asyncio.DatagramProtocol):
    """Relays to the agent. It sends damaged copies of each answer, and then the answer itself."""

    def __init__(self, agent):
        self._agent, self._rng = agent, random.Random(1)

    def connection_made(self, transport):
        self._transport = transport

    def datagram_received(self, data, source):
        if source != self._agent:
            self._probe = source
            self._transport.sendto(data, self._agent)
            return
        for _ in range(5):
            copy = bytearray(data[: self._rng.choice((None, None, self._rng.randrange(1, 99)))])
            copy[self._rng.randrange(len(copy))] = self._rng.randrange(256)
            self._transport.sendto(copy, self._probe)
        self._transport.sendto(data, self._probe)


async def test_damaged_packets(device, polling, caplog):
    relay, _ = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: Corrupting(("127.0.0.1", device.port)), ("127.0.0.1", 0)
    )
    port = relay.get_extra_info("sockname")[1]
    polling.start(snmp=device.read(interface="ge-1", port=port), timeout=0.2)
    await polling.run(range(0, 300 * ROUNDS, 10), {device: lambda now: mibs.port(3, "ge-1")})
    relay.close()
    assert polling.figures(0, 300).available_seconds > 0
    assert [each.message for each in caplog.records if each.levelno >= logging.ERROR] == []

"""A real agent's polls, 10 s apart, together with the device's syslog messages."""

import pytest

from tests.probes.snmp.mibs import bfd, cfm, failing_port
from tests.probes.test_syslog import Rig, entry, line

PEER = "192.0.2.2"
# The keys of the poll and of the syslog probe, the agent's values, and the two messages.
SUBJECTS = {
    "link": (
        {"interface": "ge-1"},
        {"interface": "ge-1"},
        failing_port,
        (line("down", "ge-1"), line("up", "ge-1")),
    ),
    "bfd": (
        {"table": "cisco_bfd", "row": PEER},
        {"interface": None, "bfd": 9},
        lambda outages, now: bfd("cisco_bfd", 9, PEER, outages, now),
        [
            f"%BFDFSM-6-BFD_SESS_{state}: BFD-SYSLOG: BFD session ld:9 handle:1 is going {state}"
            for state in ("DOWN", "UP")
        ],
    ),
    "cfm": (
        {"table": "cfm", "row": "metro/evc-7/10/20"},
        {"interface": None, "cfm": "evc-7", "mep": 20},
        cfm,
        (
            "%E_CFM-3-REMOTE_MEP_DOWN: Remote MEP mpid 20 vlan 5 MA name evc-7 in domain metro",
            "%E_CFM-6-REMOTE_MEP_UP: Continuity Check message is received from a remote MEP "
            "with mpid 20 vlan 5 MA name evc-7 domain metro",
        ),
    ),
}


async def measure(device, polling, subject, outage, arriving):
    polled, followed, values, messages = SUBJECTS[subject]
    snmp = device.read(**polled)
    rig = Rig({"connection": "link", "snmp": snmp}, entry(**followed))
    for time, message, state in zip(outage, messages, ("down", "up"), strict=True):
        if state in arriving:
            rig.send(time + 0.1, message)
    assert len(rig.events) == len(arriving)
    polling.start(snmp=snmp, timeout=2)
    await polling.run(range(0, 41, 10), {device: lambda now: values([outage], now)})
    assert {event.signal for event in rig.events} <= {event.signal for event in polling.events}
    polling.events += rig.events
    return polling.summary(0, 40)


@pytest.mark.parametrize("subject", SUBJECTS)
@pytest.mark.parametrize("arriving", [["down", "up"], ["down"], ["up"]])
async def test_a_cut_of_14_seconds_is_exact_also_if_a_message_is_lost(
    device, polling, subject, arriving
):
    assert await measure(device, polling, subject, (13.5, 27.5), arriving) == ([(13, 27)], 0)


@pytest.mark.parametrize(
    ("subject", "arriving", "expected"),
    [
        # The device gives only its last change, so the poll cannot rule out an earlier flap.
        ("link", ["down", "up"], ([(15, 18)], 4)),
        ("link", ["down"], ([(15, 18)], 4)),
        ("link", ["up"], ([], 7)),
        ("cfm", ["down", "up"], ([(15, 18)], 4)),
        ("bfd", ["down", "up"], ([(15, 18)], 0)),
        ("bfd", [], ([(15, 18)], 0)),
    ],
)
async def test_a_flap_between_two_polls(device, polling, subject, arriving, expected):
    assert await measure(device, polling, subject, (15.5, 18.5), arriving) == expected

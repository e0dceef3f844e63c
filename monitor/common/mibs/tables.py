"""The tables that the key `table` can name. Comments give the MIB's name of each column."""

from ipaddress import ip_address

from monitor.common.mibs.model import (
    Alarm,
    Label,
    Naming,
    PacketStatistics,
    ResultTable,
    RowKey,
    SecondsTable,
    StatusTable,
    Table,
    as_address,
    named_by,
    texts_in,
)

_MIB_2, _ENTERPRISES = "1.3.6.1.2.1", "1.3.6.1.4.1"
_SONET, _DS1, _DS3 = f"{_MIB_2}.10.39", f"{_MIB_2}.10.18", f"{_MIB_2}.10.30"
_PING, _RPM = f"{_MIB_2}.80.1", f"{_ENTERPRISES}.2636.3.50.1"
_RTTMON, _CFM = f"{_ENTERPRISES}.9.9.42.1", "1.3.111.2.802.1.1.8.1"


def column(entry: str, number: int, suffix: str = "") -> str:
    return f"{entry}.{number}.{{}}{suffix}"


IF_ENTRY, IF_X_ENTRY = f"{_MIB_2}.2.2.1", f"{_MIB_2}.31.1.1.1"
CIRCUIT_ENTRY = f"{_MIB_2}.10.32.2.1"
IF_NAME = named_by(column(IF_X_ENTRY, 1))
IF_DESCR = named_by(column(IF_ENTRY, 2))
IF_ALIAS = named_by(column(IF_X_ENTRY, 18))
_INTERFACE_NAMINGS = (IF_NAME, IF_DESCR, IF_ALIAS)

# IF-MIB (RFC 2863)
INTERFACE = StatusTable(
    subject="",
    namings=_INTERFACE_NAMINGS,
    description=IF_ALIAS.listed_by,
    signal="ifOperStatus",
    status=column(IF_ENTRY, 8),
    # up, down, testing, notPresent, lowerLayerDown; but not unknown (4) and dormant (5)
    is_up={1: True, 2: False, 3: False, 6: False, 7: False},
    went_up=column(IF_ENTRY, 9),  # ifLastChange
    went_down=column(IF_ENTRY, 9),
    # down, testing
    alarms=(Alarm("ifAdminStatus", column(IF_ENTRY, 7), frozenset({2, 3}), while_up=False),),
)

# FRAME-RELAY-DTE-MIB (RFC 2115). The key `dlci` selects it, and the DLCI follows the ifIndex.
CIRCUIT = StatusTable(
    subject="dlci",
    namings=_INTERFACE_NAMINGS,
    signal="frCircuitState",
    status=column(CIRCUIT_ENTRY, 3),
    is_up={1: False, 2: True, 3: False},  # invalid (deleted), active, inactive
    went_up=column(CIRCUIT_ENTRY, 11),  # frCircuitLastTimeChange
    went_down=column(CIRCUIT_ENTRY, 11),
)


def _bfd(objects: str, state: int, peer: int, up: int, down: int, times_up: int) -> StatusTable:
    """The three BFD MIBs differ only in their OIDs."""
    session, performance = f"{objects}.2.1", f"{objects}.3.1"
    return StatusTable(
        subject="bfd",
        namings=(named_by(column(session, peer), as_address),),  # bfdSessDstAddr or bfdSessAddr
        row_key=RowKey(".+", "192.0.2.1", lambda text: str(ip_address(text))),
        signal="BFD",
        status=column(session, state),  # bfdSessState
        # down, init, up, failing. adminDown (1) means that nothing is being measured.
        is_up={2: False, 3: False, 4: True, 5: False},
        went_up=column(performance, up),  # bfdSessUpTime
        went_down=column(performance, down),  # bfdSessPerfLastSessDownTime
        times_up=column(performance, times_up),  # bfdSessPerfSessUpCount
    )


def _seconds(
    subject: str,
    config: tuple[str, int, int],
    current: tuple[str, int, int],
    past: tuple[str, int, int, int],
) -> SecondsTable:
    """Each argument is an entry's OID, followed by its column numbers.

    `config` has TimeElapsed and ValidIntervals. The others have SESs, UASs and ValidData.
    """
    return SecondsTable(
        subject=subject,
        namings=_INTERFACE_NAMINGS,
        description=IF_ALIAS.listed_by,
        elapsed=column(config[0], config[1]),
        intervals_kept=column(config[0], config[2]),
        ses=column(current[0], current[1]),
        uas=column(current[0], current[2]),
        past_ses=column(past[0], past[1]),
        past_uas=column(past[0], past[2]),
        past_is_valid=column(past[0], past[3]),
    )


_SONET_MEDIUM = (f"{_SONET}.1.1.1.1", 2, 3)
_PING_FREQUENCY = column(f"{_PING}.2.1", 10)  # pingCtlFrequency
# pingCtlProbeCount and pingCtlTimeOut
_PING_DURATION = (column(f"{_PING}.2.1", 8), column(f"{_PING}.2.1", 7))
_PING_NAMINGS = (Naming(_PING_FREQUENCY, from_index=texts_in),)
_PING_KEY = RowKey(".*/.*", "OWNER/TEST")
_SLA_TYPE, _SLA_JITTER = column(f"{_RTTMON}.2.1.1", 4), f"{_RTTMON}.5.2.1"
_SLA_FREQUENCY = column(f"{_RTTMON}.2.1.1", 6)  # rttMonCtrlAdminFrequency
_REMOTE_MEP = f"{_CFM}.7.3.1"

TABLES: dict[str, Table] = {
    "interface": INTERFACE,
    # BFD-STD-MIB (RFC 7331), CISCO-IETF-BFD-MIB, and the draft of BFD-STD-MIB that Junos uses
    "bfd": _bfd(f"{_MIB_2}.222.1", 11, 22, 9, 10, 12),
    "cisco_bfd": _bfd(f"{_ENTERPRISES}.9.10.137.1", 6, 14, 3, 4, 6),
    "juniper_bfd": _bfd(f"{_ENTERPRISES}.2636.5.3.1.1", 6, 14, 3, 4, 6),
    # IEEE8021-CFM-MIB. The index is the domain, the association, the MEP and the remote MEP.
    "cfm": StatusTable(
        subject="cfm",
        namings=(
            Naming(
                column(_REMOTE_MEP, 2),
                (
                    Label(column(f"{_CFM}.5.2.1", 3), index_length=1),  # dot1agCfmMdName
                    Label(column(f"{_CFM}.6.1.1", 3), index_length=2),  # dot1agCfmMaNetName
                ),
                lambda index: [str(number) for number in index[2:]],
            ),
        ),
        row_key=RowKey(".*/.*/[0-9]+/[0-9]+", "DOMAIN/ASSOCIATION/MEP/REMOTE-MEP"),
        signal="CFM",
        status=column(_REMOTE_MEP, 2),  # dot1agCfmMepDbRMepState
        is_up={3: False, 4: True},  # rMepFailed, rMepOk; but not rMepIdle (1) and rMepStart (2)
        went_up=column(_REMOTE_MEP, 3),  # dot1agCfmMepDbRMepFailedOkTime
        went_down=column(_REMOTE_MEP, 3),
        # dot1agCfmMepDbRdi
        alarms=(Alarm("CFM-RDI", column(_REMOTE_MEP, 5), frozenset({1}), while_up=True),),
    ),
    # CISCO-RTTMON-MIB
    "cisco_ip_sla": ResultTable(
        subject="sla",
        namings=(Naming(_SLA_FREQUENCY, from_index=lambda index: list(map(str, index))),),
        row_key=RowKey("[1-9][0-9]*", "10"),
        description=column(f"{_RTTMON}.2.1.1", 3),  # rttMonCtrlAdminTag
        finished=column(f"{_RTTMON}.2.10.1", 5),  # rttMonLatestRttOperTime
        outcome=column(f"{_RTTMON}.2.10.1", 2),  # rttMonLatestRttOperSense
        # ok and overThreshold; then disconnected, timeout, notConnected, sequenceError,
        # verifyError, tcpConnectTimeout, httpTransactionTimeout, mplsLspUnreachable and
        # enableNoConnect
        is_ok={1: True, 3: True} | dict.fromkeys((2, 4, 6, 8, 9, 12, 13, 18, 22), False),
        rtt=column(f"{_RTTMON}.2.10.1", 1),  # rttMonLatestRttOperCompletionTime
        # rttMonCtrlAdminRttType is jitter, and rttMonEchoAdminPrecision is microseconds
        microseconds_if={_SLA_TYPE: 9, column(f"{_RTTMON}.2.2.1", 37): 2},
        several_packets_if={_SLA_TYPE: (9, 16, 20)},  # jitter, icmpjitter, ethernetJitter
        # The names of these columns start with rttMonLatestJitterOper.
        statistics=PacketStatistics(
            only_if={_SLA_TYPE: 9},
            # NumOfRTT, PacketOutOfSequence, PacketLateArrival
            received=tuple(column(_SLA_JITTER, number) for number in (1, 28, 30)),
            # PacketLossSD, PacketLossDS, PacketMIA
            lost=tuple(column(_SLA_JITTER, number) for number in (26, 27, 29)),
            rtt_sum=(column(_SLA_JITTER, 2), column(_SLA_JITTER, 1)),  # RTTSum, NumOfRTT
            rtt_min=column(_SLA_JITTER, 4),  # RTTMin
            rtt_max=column(_SLA_JITTER, 5),  # RTTMax
            jitter=((column(_SLA_JITTER, 46), None),),  # AvgJitter
        ),
        frequency=_SLA_FREQUENCY,
    ),
    # JUNIPER-RPM-MIB. The suffix .2 selects lastCompletedTest, and .1 selects roundTripTime.
    "juniper_rpm": ResultTable(
        subject="test",
        namings=_PING_NAMINGS,
        row_key=_PING_KEY,
        finished=column(f"{_RPM}.2.1", 5, ".2"),  # jnxRpmResSumDate
        outcome=column(f"{_RPM}.2.1", 3, ".2"),  # jnxRpmResSumReceived
        sent=column(f"{_RPM}.2.1", 2, ".2"),  # jnxRpmResSumSent
        rtt=column(f"{_RPM}.3.1", 5, ".2.1"),  # jnxRpmResCalcAverage
        rtt_units_per_ms=1000,
        statistics=PacketStatistics(
            rtt_min=column(f"{_RPM}.3.1", 3, ".2.1"),  # jnxRpmResCalcMin
            rtt_max=column(f"{_RPM}.3.1", 4, ".2.1"),  # jnxRpmResCalcMax
            # The average and jnxRpmResCalcSamples, of posRttJitter and of negRttJitter
            jitter=tuple(
                (column(f"{_RPM}.3.1", 5, suffix), column(f"{_RPM}.3.1", 2, suffix))
                for suffix in (".2.2", ".2.3")
            ),
        ),
        frequency=_PING_FREQUENCY,
        duration=_PING_DURATION,
    ),
    # DISMAN-PING-MIB (RFC 4560)
    "disman_ping": ResultTable(
        subject="test",
        namings=_PING_NAMINGS,
        row_key=_PING_KEY,
        has_history=True,
        finished=column(f"{_PING}.4.1", 5),  # pingProbeHistoryTime
        outcome=column(f"{_PING}.4.1", 3),  # pingProbeHistoryStatus
        # responseReceived; requestTimedOut, noRouteToTarget, interfaceInactiveToTarget, arpFailure
        is_ok={1: True, 4: False, 6: False, 7: False, 8: False},
        rtt=column(f"{_PING}.4.1", 2),  # pingProbeHistoryResponse
        frequency=_PING_FREQUENCY,
        duration=_PING_DURATION,
    ),
    # SONET-MIB (RFC 3592), DS1-MIB (RFC 4805), and DS3-MIB (RFC 3896) with its P-bit counts
    "sonet_line": _seconds(
        "line", _SONET_MEDIUM, (f"{_SONET}.1.3.1.1", 3, 5), (f"{_SONET}.1.3.2.1", 3, 5, 6)
    ),
    "sonet_path": _seconds(
        "path", _SONET_MEDIUM, (f"{_SONET}.2.1.1.1", 4, 6), (f"{_SONET}.2.1.2.1", 3, 5, 6)
    ),
    "sonet_vt": _seconds(
        "vt", _SONET_MEDIUM, (f"{_SONET}.3.1.1.1", 4, 6), (f"{_SONET}.3.1.2.1", 3, 5, 6)
    ),
    "ds1": _seconds("ds1", (f"{_DS1}.6.1", 3, 4), (f"{_DS1}.7.1", 3, 5), (f"{_DS1}.8.1", 4, 6, 13)),
    "ds3": _seconds("ds3", (f"{_DS3}.5.1", 3, 4), (f"{_DS3}.6.1", 3, 5), (f"{_DS3}.7.1", 4, 6, 13)),
}

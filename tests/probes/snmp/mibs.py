"""The rows of a simulated device. The OIDs are from the MIBs, not from the product."""

from ipaddress import ip_address

UPTIME = "1.3.6.1.2.1.1.3.0"
IF, IF_X = "1.3.6.1.2.1.2.2.1", "1.3.6.1.2.1.31.1.1.1"
# Of each BFD MIB: the session's entry with its state and peer, and the performance entry with the
# last time up, the last time down and the number of times up.
BFD = {
    "bfd": ("1.3.6.1.2.1.222.1.2.1", 11, 22, "1.3.6.1.2.1.222.1.3.1", 9, 10, 12),
    "cisco_bfd": ("1.3.6.1.4.1.9.10.137.1.2.1", 6, 14, "1.3.6.1.4.1.9.10.137.1.3.1", 3, 4, 6),
    "juniper_bfd": ("1.3.6.1.4.1.2636.5.3.1.1.2.1", 6, 14, "1.3.6.1.4.1.2636.5.3.1.1.3.1", 3, 4, 6),
}
# The device has been up for this many seconds at second 0 of a test.
BOOTED = 200_000


def ticks(second):
    return "timeticks", 0 if second is None else round((BOOTED + second) * 100)


def last_edge(edges, now):
    return max((edge for edge in edges if edge <= now), default=None)


def is_down(outages, now):
    return any(start <= now < end for start, end in outages)


def port(index, name, status=1, changed=None, admin=1, alias=""):
    return {
        f"{IF}.2.{index}": ("string", f"Port {name}"),
        f"{IF}.7.{index}": ("integer", admin),
        f"{IF}.8.{index}": ("integer", status),
        f"{IF}.9.{index}": ticks(changed),
        f"{IF_X}.1.{index}": ("string", name),
        f"{IF_X}.18.{index}": ("string", alias),
    }


def failing_port(outages, now):
    changed = last_edge([edge for outage in outages for edge in outage], now)
    return port(3, "ge-1", 2 if is_down(outages, now) else 1, changed)


def bfd(table, index, peer, outages, now):
    session, state, address, performance, up, down, times_up = BFD[table]
    ends = [end for _, end in outages]
    return {
        f"{session}.{state}.{index}": ("integer", 2 if is_down(outages, now) else 4),
        f"{session}.{address}.{index}": ("string", ip_address(peer).packed),
        f"{performance}.{up}.{index}": ticks(last_edge([-100, *ends], now)),
        f"{performance}.{down}.{index}": ticks(last_edge([start for start, _ in outages], now)),
        f"{performance}.{times_up}.{index}": ("counter", 1 + sum(end <= now for end in ends)),
    }


def cfm(outages, now, rdi=False):
    """The remote MEP 20 of the MEP 10, in the association `evc-7` of the domain `metro`."""
    objects = "1.3.111.2.802.1.1.8.1"
    changed = last_edge([-100, *(edge for outage in outages for edge in outage)], now)
    return {
        f"{objects}.5.2.1.3.1": ("string", "metro"),
        f"{objects}.6.1.1.3.1.4": ("string", "evc-7"),
        f"{objects}.7.3.1.2.1.4.10.20": ("integer", 3 if is_down(outages, now) else 4),
        f"{objects}.7.3.1.3.1.4.10.20": ticks(changed),
        f"{objects}.7.3.1.5.1.4.10.20": ("integer", 1 if rdi else 2),
    }


def ip_sla(number, frequency, finished, sense, rtt=12, tag=""):
    objects = "1.3.6.1.4.1.9.9.42.1.2"
    return {
        f"{objects}.1.1.3.{number}": ("string", tag),
        f"{objects}.1.1.4.{number}": ("integer", 1),
        f"{objects}.1.1.6.{number}": ("integer", frequency),
        f"{objects}.10.1.1.{number}": ("gauge", rtt),
        f"{objects}.10.1.2.{number}": ("integer", sense),
        f"{objects}.10.1.5.{number}": ticks(finished),
    }


_TEST = "3.110.111.99.2.116.49"  # the owner `noc`, and the test `t1`


def _ping_control(frequency):
    control = "1.3.6.1.2.1.80.1.2.1"
    return {
        f"{control}.7.{_TEST}": ("gauge", 1),
        f"{control}.8.{_TEST}": ("gauge", 1),
        f"{control}.10.{_TEST}": ("gauge", frequency),
    }


def _date(second):
    return "string", bytes([7, 234, 1, 1, 0, int(second) // 60 % 60, int(second) % 60, 0])


def rpm(frequency, finished, ok):
    objects = "1.3.6.1.4.1.2636.3.50.1"
    return _ping_control(frequency) | {
        f"{objects}.2.1.2.{_TEST}.2": ("gauge", 5),
        f"{objects}.2.1.3.{_TEST}.2": ("gauge", 4 if ok else 0),
        f"{objects}.2.1.5.{_TEST}.2": _date(finished),
        f"{objects}.3.1.5.{_TEST}.2.1": ("gauge", 12_000),
    }


def disman_ping(frequency, finished, ok):
    history, serial = "1.3.6.1.2.1.80.1.4.1", 100 + int(finished // frequency)
    return _ping_control(frequency) | {
        f"{history}.2.{_TEST}.{serial}": ("gauge", 12 if ok else 1000),
        f"{history}.3.{_TEST}.{serial}": ("integer", 1 if ok else 4),
        f"{history}.5.{_TEST}.{serial}": _date(finished),
    }


# The entries with the elapsed time, the current counts and the past counts, each followed by its
# columns: TimeElapsed and ValidIntervals; SESs and UASs; SESs, UASs and ValidData.
_SONET = "1.3.6.1.2.1.10.39"
_MEDIUM = (f"{_SONET}.1.1.1.1", 2, 3)
TDM = {
    "sonet_line": (_MEDIUM, (f"{_SONET}.1.3.1.1", 3, 5), (f"{_SONET}.1.3.2.1", 3, 5, 6)),
    "sonet_path": (_MEDIUM, (f"{_SONET}.2.1.1.1", 4, 6), (f"{_SONET}.2.1.2.1", 3, 5, 6)),
    "sonet_vt": (_MEDIUM, (f"{_SONET}.3.1.1.1", 4, 6), (f"{_SONET}.3.1.2.1", 3, 5, 6)),
    "ds1": (
        ("1.3.6.1.2.1.10.18.6.1", 3, 4),
        ("1.3.6.1.2.1.10.18.7.1", 3, 5),
        ("1.3.6.1.2.1.10.18.8.1", 4, 6, 13),
    ),
    "ds3": (
        ("1.3.6.1.2.1.10.30.5.1", 3, 4),
        ("1.3.6.1.2.1.10.30.6.1", 3, 5),
        ("1.3.6.1.2.1.10.30.7.1", 4, 6, 13),
    ),
}


def tdm(table, defects, now, offset=0, kept=4, invalid=()):
    """The interface 5, `t1-0`, whose seconds in `defects` are severely errored.

    It applies the ten-second rule as the seconds pass, and so corrects its counts afterwards.
    Its intervals start at `offset`. `invalid` has the starts of those without valid data.
    """
    (config, elapsed, valid), (current, ses, uas), (past, past_ses, past_uas, is_valid) = TDM[table]
    now = int(now)
    start = now - (now - offset) % 900
    errored, unavailable = set(), set()
    for low, high in defects:
        if min(high, now) - low < 10:
            errored.update(range(low, min(high, now)))
        else:
            unavailable.update(range(low, high if now >= high + 10 else now))

    def count(seconds, since):
        return "gauge", len(seconds.intersection(range(since, since + 900)))

    # A path or a VT runs on the port 1, which has the elapsed time.
    timer = 1 if table in ("sonet_path", "sonet_vt") else 5
    values = port(5, "t1-0") | {
        f"1.3.6.1.2.1.31.1.2.1.3.5.{timer % 5}": ("integer", 1),
        f"{config}.{elapsed}.{timer}": ("integer", now - start),
        f"{config}.{valid}.{timer}": ("integer", kept),
        f"{current}.{ses}.5": count(errored, start),
        f"{current}.{uas}.5": count(unavailable, start),
    }
    for number in range(1, kept + 1):
        since = start - 900 * number
        values[f"{past}.{past_ses}.5.{number}"] = count(errored, since)
        values[f"{past}.{past_uas}.5.{number}"] = count(unavailable, since)
        values[f"{past}.{is_valid}.5.{number}"] = "integer", 2 if since in invalid else 1
    return values

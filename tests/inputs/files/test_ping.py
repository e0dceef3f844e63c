import subprocess

import pytest

from monitor.cli.input_options import PingsAs
from monitor.core.errors import AvailmonError, UsageError

T0 = 1767225600
HEADER = "PING gw.example (192.0.2.1) 56(84) bytes of data.\n"


def reply(sequence, sent, rtt=20.0, tail=""):
    return (
        f"[{T0 + sent + rtt / 1000:.6f}] 64 bytes from gw.example (192.0.2.1): "
        f"icmp_seq={sequence % 65536} ttl=63 time={rtt} ms{tail}\n"
    )


def replies(first, last, interval=1.0):
    """Ping 1 is sent half an interval after T0."""
    return "".join(reply(n, (n - 0.5) * interval) for n in range(first, last + 1))


def totals(sent, received, milliseconds):
    return (
        f"\n--- gw.example ping statistics ---\n{sent} packets transmitted, {received} received, "
        f"1% packet loss, time {milliseconds}ms\nrtt min/avg/max/mdev = 1.0/2.0/3.0/0.5 ms\n"
    )


def test_a_gap_in_the_sequence_is_loss(analyze):
    result = analyze(HEADER + replies(1, 20) + replies(36, 50))
    assert (result.names, result.span, result.outages()) == (["gw.example"], (0, 50), [(20, 35)])
    (message,) = result.messages
    assert message.endswith("the format is a log of ping or fping (--input-format)")


def test_a_pause_without_a_gap_is_unknown(analyze):
    result = analyze(HEADER + replies(1, 20) + "".join(reply(n, n + 99.5) for n in range(21, 31)))
    assert (result.outages(), result.figures().unknown_seconds) == ([], 100)


def test_loss_at_either_end_is_found_from_the_header_and_the_totals(analyze):
    result = analyze(HEADER + replies(13, 30) + totals(45, 18, 44000))
    assert result.outages() == [(0, 12), (30, 45)]


def test_pings_before_the_tail_of_a_log_are_not_counted_as_lost(analyze):
    result = analyze(replies(500, 520) + totals(520, 520, 519000))
    assert (result.names, result.span, result.outages()) == (["gw.example"], (499, 520), [])


@pytest.mark.parametrize("ending", ["", totals(60, 60, 59000), totals(65570, 65570, 65569000)])
def test_lines_removed_after_the_header_are_not_an_outage(analyze, ending):
    result = analyze(HEADER + replies(65511, 65570) + ending)
    assert (result.span, result.outages()) == ((65510, 65570), [])
    assert result.mentions("no lines for the first 65,510 pings")


def test_totals_confirm_a_long_silence_at_the_start(analyze):
    result = analyze(HEADER + replies(5001, 5060) + totals(5060, 60, 5059000))
    assert result.outages() == [(0, 5000)]


def test_the_sequence_wraps_inside_an_outage(analyze):
    result = analyze(replies(65500, 65530) + replies(65551, 65560))
    assert result.outages() == [(65530, 65550)]


def test_an_outage_longer_than_the_whole_sequence(analyze):
    result = analyze(HEADER + replies(1, 100, 0.01) + replies(70001, 70100, 0.01))
    assert result.outages() == [(1, 700)]


@pytest.mark.parametrize("header", [HEADER, ""])
@pytest.mark.parametrize("later", [100, 66000, 72000])
def test_a_restart_is_not_a_wrap(analyze, header, later):
    again = "".join(reply(n, later + n - 0.5) for n in range(1, 21))
    result = analyze(HEADER + replies(1, 50) + header + again)
    assert (result.outages(), result.figures().available_seconds) == ([], 70)


def test_duplicates_count_once_and_a_late_reply_counts_when_it_was_sent(analyze):
    late = reply(5, 4.5, rtt=5600.0) + reply(5, 4.5, rtt=5700.0, tail=" (DUP!)")
    log = HEADER + replies(1, 4) + replies(6, 10) + late + replies(11, 20) + totals(20, 20, 19000)
    result = analyze(log, pings_as=PingsAs.frames, config={"defaults": {"frames": {"flr": 0}}})
    assert (result.figures().available_seconds, result.dataset.notes) == (20, [])


def test_no_answer_lines_give_the_times_of_lost_pings(analyze):
    pending = "".join(f"[{T0 + n + 0.5}] no answer yet for icmp_seq={n}\n" for n in range(1, 15))
    assert analyze(HEADER + pending).outages() == [(0, 15)]


@pytest.mark.parametrize(
    "error",
    [
        "From 192.0.2.9 icmp_seq={} Destination Host Unreachable",
        "From r1 (192.0.2.9) icmp_seq={} Time to live exceeded",
        "92 bytes from 192.0.2.9: icmp_seq={} Destination Net Unreachable",
        "64 bytes from 192.0.2.1: icmp_seq={} ttl=63 time=20.0 ms (BAD CHECKSUM!)",
    ],
)
def test_errors_are_not_replies(analyze, error):
    errors = "".join(f"[{T0 + n + 2.4}] {error.format(n)}\n" for n in range(11, 26))
    result = analyze(HEADER + replies(1, 10) + errors)
    assert (result.outages(), result.dataset.skipped_rows) == ([(10, 25)], 0)


def test_scattered_loss_is_an_outage_as_frames_but_not_as_loopback(analyze):
    log = HEADER + "".join(
        reply(n, (n - 0.5) / 10) for n in range(1, 301) if not (100 < n <= 200 and n % 4 == 0)
    )
    assert analyze(log).outages() == []
    assert analyze(log, pings_as=PingsAs.frames).outages() == [(10, 20)]


def test_the_interval_of_slow_pings_is_inferred(analyze):
    log = HEADER + replies(1, 5, 60) + replies(7, 9, 60) + replies(12, 15, 60)
    result = analyze(log)
    assert (result.outages(), result.figures().unknown_seconds) == ([(570, 690)], 0)
    assert result.mentions("every 60 s")
    assert analyze(log, pings_as=PingsAs.frames).mentions("frames.min_frames")


MACOS = (
    "PING 192.0.2.1 (192.0.2.1): 56 data bytes\n"
    + "".join(f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=64 time=1.5 ms\n" for n in range(5))
    + "".join(f"Request timeout for icmp_seq {n}\n" for n in range(5, 16))
    + "92 bytes from r1 (192.0.2.9): Destination Host Unreachable\n"
    "Vr HL TOS  Len   ID Flg  off TTL Pro  cks      Src      Dst\n"
    " 4  5  00 5400 1234   0 0000  3f  01 abcd 192.0.2.7  192.0.2.1 \n"
    "17 packets transmitted, 5 packets received, 70.6% packet loss\n"
)


def test_a_log_without_timestamps_needs_a_start(analyze):
    with pytest.raises(UsageError, match=r"no timestamps.*--start"):
        analyze(MACOS)
    result = analyze(MACOS, start="2026-01-01 01:00", timezone="Europe/Madrid")
    assert (result.span, result.outages(), result.dataset.skipped_rows) == ((0, 17), [(5, 17)], 0)
    assert analyze(MACOS, start=str(T0), interval="2").outages() == [(10, 34)]


def test_one_start_time_is_refused_for_two_runs(analyze):
    with pytest.raises(UsageError, match="several runs"):
        analyze(MACOS + MACOS.replace("192.0.2.1", "192.0.2.2"), start=str(T0))
    with pytest.raises(UsageError, match="several runs"):
        analyze(MACOS, MACOS, start=str(T0))


def test_a_run_without_replies_or_timestamps_is_reported(analyze):
    result = analyze(HEADER + totals(10, 0, 9000) + HEADER + replies(1, 10))
    assert (result.span, result.dataset.skipped_rows) == ((0, 10), 1)
    assert result.mentions("line 1: skipped") and result.mentions("outages may be missing")


def test_timestamps_added_by_another_program(analyze):
    line = "2026-01-01 00:00:{:02}.500 64 bytes from 192.0.2.1: seq={} ttl=64 time=1,5 ms\n"
    log = "".join(line.format(n, n) for n in (*range(5), *range(20, 25)))
    assert analyze(log, constants=["connection=uplink"]).outages("uplink") == [(5, 20)]


def test_fping_gives_a_connection_per_host(analyze):
    lines = []
    for n in range(30):
        lines.append(f"[{T0 + n + 0.5}] 192.0.2.10 : [{n}], 64 bytes, 1.20 ms (1.2 avg, 0% loss)")
        result_text = "timed out" if n >= 12 else "64 bytes, 3.00 ms"
        lines.append(
            f"[{T0 + n + 0.5 + (n >= 12)}] b.example  : [{n}], {result_text} (3 avg, 5% loss)"
        )
    result = analyze("\n".join(lines))
    assert (result.outages("192.0.2.10"), result.outages("b.example")) == ([], [(12, 30)])


def test_damage_is_reported(analyze):
    log = HEADER + replies(1, 5) + "64 byt\n" + replies(9, 12) + totals(12, 12, 11000)
    result = analyze(log)
    assert result.mentions("line 7: skipped: '64 byt' is not a line of ping")
    assert result.mentions("Ping counted 12 replies to 12 pings, but the log shows 9")


def test_windows_ping_without_times_is_refused_with_the_reason(analyze):
    with pytest.raises(AvailmonError, match="Windows' ping"):
        analyze("Pinging 192.0.2.1 with 32 bytes of data:\nRequest timed out.\n")


@pytest.mark.parametrize("command", ["ping -O -D -c3 -i0.2", "fping -D -c3 -p200"])
def test_what_the_installed_programs_print(analyze, command):
    program, *flags = command.split()
    try:
        done = subprocess.run([program, *flags, "127.0.0.1"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"{program} is not installed, or may not send ICMP here")
    result = analyze(done.stdout + done.stderr)
    start, end = result.span
    assert (result.names, result.dataset.skipped_rows, end > start) == (["127.0.0.1"], 0, True)

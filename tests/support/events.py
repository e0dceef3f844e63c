"""Events for tests."""

import json
import random

T0 = 1_767_225_600  # 2026-01-01T00:00:00Z


def ses(name, start, pattern, **fields):
    """One event a second: `.` is good, `x` is an SES, and a space is no event."""
    return [
        {"connection": name, "type": "ses", "time": start + at, "ses": mark == "x", **fields}
        for at, mark in enumerate(pattern)
        if mark != " "
    ]


def stretch(name, start, seconds, bad=False):
    """One `ses` event that covers an interval of `seconds`."""
    return {"connection": name, "type": "ses", "time": start, "seconds": seconds, "ses": bad}


def history(name, start):
    """1,140 s available, with an outage of 60 s."""
    return [
        stretch(name, start, 600),
        stretch(name, start + 600, 60, bad=True),
        stretch(name, start + 660, 540),
    ]


def status(name, time, up):
    return {"connection": name, "type": "status", "time": time, "up": up}


def replies(name, start, end):
    return [{"connection": name, "type": "reply", "time": time} for time in range(start, end)]


def json_lines(events) -> bytes:
    return "".join(f"{json.dumps(event)}\n" for event in events).encode()


def mixed_network(seed, start, seconds, copies=1):
    """Yield five types of event in time order, with outages, short bursts and lost reports.

    There are no `reply` events, because a file and a daemon evaluate their silence differently.
    """
    generator = random.Random(seed)
    kinds = ("forward", "reverse", "loopback", "frames", "counters", "calls", "status")
    streams = [(kind, copy) for kind in kinds for copy in range(copies)]
    bad = dict.fromkeys(streams, False)
    totals = {stream: [0, 0] for stream in streams}
    for time in range(start, start + seconds):
        for stream in streams:
            kind, copy = stream
            flipped = generator.random() < (0.08 if bad[stream] else 0.02)
            down = bad[stream] = bad[stream] != flipped
            totals[stream][0] += 50
            totals[stream][1] += 0 if down else 50
            if generator.random() < 0.03 or (kind == "status" and not flipped and time != start):
                continue
            sent, received = totals[stream]
            name, fields = {
                "forward": ("path", {"type": "ses", "direction": kind, "ses": down}),
                "reverse": ("path", {"type": "ses", "direction": kind, "ses": down}),
                "loopback": ("pvc", {"type": "loopback", "ok": not down}),
                "frames": ("pvc", {"type": "frames", "sent": 50, "received": 0 if down else 50}),
                "counters": (
                    "port",
                    {"type": "frames", "sent_total": sent, "received_total": received},
                ),
                "calls": ("svc", {"type": "calls", "attempts": 2, "setup_failures": 2 * down}),
                "status": ("lmi", {"type": "status", "up": not down, "signal": "LMI"}),
            }[kind]
            yield {"connection": f"{name}-{copy}", "time": time, **fields}

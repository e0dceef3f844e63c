"""A fleet that sends one event a second for each connection, through a broker."""

import threading
import time
from functools import cache

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

BATCH = 500
TOPIC = "availmon/events/load"
# One connection in a hundred is down for the first OUTAGE seconds of every CYCLE.
OUTAGE, CYCLE = 15, 60
KINDS = ("ses", "loopback", "reply", "frames", "counters", "calls", "status")


def name_of(number: int) -> str:
    return f"conn-{number:06}"


def _fields(kind: str, second: int, down: bool, seconds_down: int) -> str | None:
    sent = second * 100
    return {
        "ses": f'"ses","time":{second},"ses":{str(down).lower()}',
        "loopback": f'"loopback","time":{second}.25,"ok":{str(not down).lower()},"rtt_ms":38.2',
        "reply": None if down else f'"reply","time":{second}',
        "frames": f'"frames","time":{second},"sent":100,"received":{0 if down else 100}',
        "counters": f'"frames","time":{second},"sent_total":{sent},'
        f'"received_total":{sent - 100 * seconds_down}',
        "calls": f'"calls","time":{second},"attempts":5,"setup_failures":{5 * down}',
        "status": f'"status","time":{second},"up":{str(not down).lower()}',
    }[kind]


def batch(kind: str, first: int, size: int, second: int) -> tuple[bytes, int]:
    """A JSON array for `size` connections from `first` on, and how many events it has."""
    cycles, phase = divmod(second + first // BATCH, CYCLE)
    healthy = _fields(kind, second, False, 0)
    failing = _fields(kind, second, phase < OUTAGE, cycles * OUTAGE + min(phase, OUTAGE))
    parts = [_template(first, size, False).replace("@", healthy)]
    if failing:
        parts.append(_template(first, size, True).replace("@", failing))
    return f"[{','.join(parts)}]".encode(), size - (0 if failing else size // 100)


@cache
def _template(first: int, size: int, failing: bool) -> str:
    numbers = (n for n in range(first, first + size) if (n % 100 == 0) == failing)
    return ",".join(f'{{"connection":"{name_of(number)}","type":@}}' for number in numbers)


def publisher(port: int) -> Client:
    client = Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(1000)
    client.connect("127.0.0.1", port)
    client.loop_start()
    return client


class Traffic(threading.Thread):
    """Each second's batches are spread over the second that follows it."""

    def __init__(self, port: int, kind: str, connections: int, since: int | None = None) -> None:
        super().__init__(daemon=True)
        self._client = publisher(port)
        self._kind, self._connections = kind, connections
        self._since = since or int(time.time())
        self._done = threading.Event()
        self.sent = 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self.join()
        self._client.disconnect()
        self._client.loop_stop()

    def run(self) -> None:
        second = self._since
        while not self._done.is_set():
            for first in range(0, self._connections, BATCH):
                time.sleep(max(0, second + 1 + first / self._connections - time.time()))
                size = min(BATCH, self._connections - first)
                payload, events = batch(self._kind, first, size, second)
                sending = self._client.publish(TOPIC, payload, qos=1)
                self.sent += events
            sending.wait_for_publish(60)
            second += 1

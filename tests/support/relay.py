"""A TCP relay on loopback in front of a broker, to simulate network failures and distance."""

import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

_PROTOCOL_NAME = b"\x00\x04MQTT"
_PUBLISH_QOS_1, _PUBACK, _PINGREQ, _PINGRESP = 0x32, 0x40, 0xC0, 0xD0
_WRONG_VERSION = b"\x20\x02\x00\x01"


def _split_packets(buffer: bytearray):
    """Remove the complete MQTT packets from the start of `buffer`, and yield them."""
    while True:
        last = next((at for at in range(1, min(len(buffer), 5)) if buffer[at] < 0x80), None)
        if last is None:
            return
        size = last + 1 + sum((buffer[1 + at] & 0x7F) << 7 * at for at in range(last))
        if size > len(buffer):
            return
        yield bytes(buffer[:size])
        del buffer[:size]


def _limit_window(broker: socket.socket, window: Callable[[], int]) -> socket.socket:
    """Return a socket to `broker` on which at most `window()` messages are unacknowledged.

    The others wait in a queue, and packets of other types pass them, as in a broker. A broker also
    handles its input in order, so an acknowledgement waits until earlier pings are answered.
    """
    outer, inner = socket.socketpair()

    def forward():
        buffers, queue, in_flight = {inner: bytearray(), broker: bytearray()}, deque(), 0
        unhandled = deque()
        with suppress(OSError), inner, broker:
            while True:
                source = select.select(list(buffers), [], [])[0][-1]
                if not (data := source.recv(65536)):
                    return
                buffers[source] += data
                output = []
                for packet in _split_packets(buffers[source]):
                    if source is inner:
                        if packet[0] in (_PUBACK, _PINGREQ):
                            unhandled.append(packet[0])
                    else:
                        if packet[0] == _PINGRESP:
                            unhandled.popleft()
                        is_message = packet[0] & 0xF6 == _PUBLISH_QOS_1
                        (queue if is_message else output).append(packet)
                    while unhandled and unhandled[0] == _PUBACK:
                        unhandled.popleft()
                        in_flight -= 1
                    while queue and in_flight < window():
                        output.append(queue.popleft())
                        in_flight += 1
                inner.sendall(b"".join(output))
                if source is inner:
                    broker.sendall(data)

    threading.Thread(target=forward, daemon=True).start()
    return outer


class Relay:
    """With `version_5` set to "refuses" or "hangs up", it acts as a 3.1.1 broker.

    `delay` is the seconds that data takes in each direction. It does not limit the data rate.
    `window` limits the unacknowledged messages. Mosquitto 2.0.11 does not keep to its own limit.
    A window that is not 0 can be changed during a connection.
    """

    def __init__(
        self, port: int, version_5: str | None = None, delay: float = 0, window: int = 0
    ) -> None:
        self._target = port
        self._version_5 = version_5
        self._delay = delay
        self.window = window
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets: list[socket.socket] = []
        self._frozen: set[socket.socket] = set()
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()

    def cut(self) -> None:
        """Close the present connections."""
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def freeze(self, towards_client: bool = True) -> None:
        """Keep the connections open, but drop the client's data, and by default the broker's."""
        self._frozen.update(self._sockets if towards_client else self._sockets[::2])

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._connect, args=[client], daemon=True).start()

    def _connect(self, client) -> None:
        with suppress(OSError):
            hello = client.recv(65536)
            if self._version_5 and _PROTOCOL_NAME + b"\x05" in hello:
                if self._version_5 == "refuses":
                    client.sendall(_WRONG_VERSION)
            else:
                broker = socket.create_connection(("127.0.0.1", self._target))
                for each in (client, broker):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if self.window:
                    broker = _limit_window(broker, lambda: self.window)
                self._sockets += [client, broker]
                broker.sendall(hello)
                threading.Thread(target=self._pump, args=[broker, client], daemon=True).start()
                self._pump(client, broker)
                return
        client.close()

    def _pump(self, source, sink) -> None:
        on_the_way = SimpleQueue()
        threading.Thread(target=self._deliver, args=[on_the_way, sink], daemon=True).start()
        with suppress(OSError):
            while data := source.recv(65536):
                if source in self._frozen:
                    continue
                if self._delay:
                    on_the_way.put((time.monotonic() + self._delay, data))
                else:
                    sink.sendall(data)
        on_the_way.put(None if source in self._frozen else (0, b""))

    @staticmethod
    def _deliver(on_the_way, sink) -> None:
        """Send each piece of data when it is due. Empty data closes the connection."""
        with suppress(OSError):
            for due, data in iter(on_the_way.get, None):
                if not data:
                    sink.shutdown(socket.SHUT_RDWR)
                    return
                time.sleep(max(0, due - time.monotonic()))
                sink.sendall(data)

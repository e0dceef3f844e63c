"""A real SMTP server and a real webhook receiver, each on a loopback port and its own thread."""

import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support.processes import free_port


class MailServer:
    """Use it in a `with` block. Set `answer` to refuse messages. `url` is for Apprise."""

    def __init__(self):
        self.messages = []
        self.answer = "250 OK"
        self.port = free_port()
        self.url = f"mailto://127.0.0.1:{self.port}?from=availmon@example.net&to=noc@example.net"
        self._controller = Controller(self, "127.0.0.1", self.port, server_hostname="localhost")

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if self.answer.startswith("250"):
            message = message_from_bytes(envelope.content, policy=policy.default)
            message.recipients = envelope.rcpt_tos
            self.messages.append(message)
        return self.answer


class Webhook:
    """Use it in a `with` block. Set `status` to refuse requests, or clear `answers` to hang."""

    def __init__(self):
        self.bodies, self.headers, self.paths = [], [], []
        self.status, self.attempts = 200, 0
        self.answers = threading.Event()
        self.answers.set()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status = receiver.status
                receiver.attempts += 1
                receiver.answers.wait()
                if status == 200:
                    receiver.headers.append(self.headers)
                    receiver.paths.append(self.path)
                    receiver.bodies.append(json.loads(body) if body else None)
                self.send_response(status)
                self.send_header("Content-Length", "0")
                self.end_headers()

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # a sender that was killed
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}/hook/s3cretpath"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answers.set()
        self._server.shutdown()
        self._server.server_close()

"""Run the commands of docs/tutorial.md in one shell, and compare what they print with the page."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pytest

from monitor.core.errors import AvailmonError
from monitor.probes.kinds.icmp import open_socket
from tests.support.daemon import Scrape, request
from tests.support.processes import AVAILMON, free_port, wait_until
from tests.support.tools import require

PAGE = Path(__file__).parents[1] / "docs/tutorial.md"
# A block of commands, and the output that the page shows before the next such block.
BLOCK = re.compile(r"```sh\n([^`]*)```(?:(?:(?!```).)*```text\n([^`]*)```)?", re.DOTALL)
EXIT_STATUS = "exit status: "


class Reader:
    """A user who types the tutorial's commands into one shell."""

    def __init__(self, page, shell):
        self.page, self.shell = page, shell
        self.steps_left = dict(re.findall(r"^## \d+\. (.*)\n((?:(?!## ).*\n)*)", page, re.M))

    def type(self, commands):
        """Return the exit status and the output."""
        self.shell.stdin.write(f'{commands}\necho "{EXIT_STATUS}$?"\n')
        self.shell.stdin.flush()
        output = ""
        for line in self.shell.stdout:
            if line.startswith(EXIT_STATUS):
                return int(line.removeprefix(EXIT_STATUS)), output
            output += line
        raise AssertionError(f"the shell ended during:\n{commands}\n{output}")

    def next_step(self, title):
        assert next(iter(self.steps_left)) == title
        return BLOCK.findall(self.steps_left.pop(title))

    def follow(self, title, varying=None):
        """`varying` is a pattern for the parts of the output that differ from run to run."""
        for commands, shown in self.next_step(title):
            if shown:
                self.repeat_until_shown(commands, shown, varying)
            else:
                status, output = self.type(commands)
                assert status == 0, commands + output

    def repeat_until_shown(self, commands, shown, varying):
        def lines(text):
            text = re.sub(varying, "N", text) if varying else text
            return {" ".join(line.split()) for line in text.splitlines() if line}

        deadline = time.monotonic() + 60
        while not lines(shown) <= lines(output := self.type(commands)[1]):
            assert time.monotonic() < deadline, f"{commands}printed\n{output}and not\n{shown}"
            time.sleep(0.5)

    def open_link(self, ending):
        """Return the page at the tutorial's one link that has this ending."""
        (url,) = re.findall(rf"[<(](http://\S*{re.escape(ending)})[>)]", self.page)
        answer = request(url)
        assert answer.status == 200
        return answer.text


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        return sock.getsockname()[1]


def may_ping():
    try:
        open_socket(socket.AF_INET).close()
    except AvailmonError:
        return False
    return True


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def reader(tmp_path, port):
    require("curl")
    ports = {"9827": port, "8620": free_udp_port()}
    page = re.sub("|".join(ports), lambda found: str(ports[found[0]]), PAGE.read_text("utf-8"))
    installed = tmp_path / "availmon"
    installed.write_text(f'#!/bin/sh\nexec {shlex.join(AVAILMON)} "$@"\n')
    installed.chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["sh"],
        cwd=tmp_path,
        env={**os.environ, "HOME": str(tmp_path), "PATH": path, "no_proxy": "*"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as shell:
        yield Reader(page, shell)
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)


def test_the_tutorial_leads_to_an_outage_on_the_page_in_the_metrics_and_in_a_report(
    reader, tmp_path, port
):
    directory = tmp_path / "availmon-tutorial"

    def state_on_the_status_page():
        row = r"<bdi>lab-link</bdi></a>.*</th>\s*<td[^>]*><span[^>]*>\W*([\w ]+)<"
        return re.search(row, reader.open_link(f"{port}/"))[1]

    reader.next_step("Install")  # the fixture provides the command
    reader.follow("Start the far end of the link")
    reader.follow("Start the monitor")
    wait_until(lambda: state_on_the_status_page() == "Available")

    if may_ping():
        reader.follow("Ping a host")
    else:
        (reload, _), (read_metric, _) = reader.next_step("Ping a host")
        reader.type(reload)
        wait_until(lambda: "sysctl" in (directory / "monitor.log").read_text())
        assert reader.type(read_metric)[1] == ""

    before_the_stop = time.time()
    reader.follow("Cause an outage")
    seen_down = time.time()
    wait_until(lambda: state_on_the_status_page() == "Unavailable")
    assert 'id="outages"' in reader.open_link("name=lab-link")

    reader.follow("Repair the link", varying=r"\b[1-9]\d+\b")
    wait_until(lambda: state_on_the_status_page() == "Available")
    scrape = Scrape(request(f"http://127.0.0.1:{port}/metrics").text)

    reader.follow("Write a report", varying=r"\d[\d.]*(m( \d+s)?|s)?")
    assert "lab-link" in (directory / "report.html").read_text("utf-8")

    reader.follow("Stop")
    assert not reader.steps_left
    report = json.loads(reader.type("availmon report --name lab-link --format json")[1])
    (outage,) = report["connections"][0]["outages"]
    assert outage["unavailable_seconds"] == scrape("unavailable_seconds_total", "lab-link")
    start = datetime.fromisoformat(outage["start"]).timestamp()
    assert before_the_stop - 2 <= start <= seen_down - 10

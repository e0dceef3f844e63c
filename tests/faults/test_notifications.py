"""kill -9 while changes are being found, queued and sent to a receiver that often fails."""

import random
import time
from collections import defaultdict

import pytest

from monitor.core.times import format_time
from tests.faults.trial import SOAK
from tests.support.daemon import DaemonProcess
from tests.support.events import stretch
from tests.support.processes import wait_until
from tests.support.receivers import Webhook

KILLS = 60 if SOAK else 4
# A link makes few changes, so that they all stay recent enough to be told.
CHANGES_PER_LINK = 6


@pytest.mark.timeout(1200)
def test_no_change_is_lost_or_invented_after_a_kill(tmp_path):
    generator = random.Random(4)
    expected = defaultdict(list)
    starts = {}

    def change(daemon, name):
        own = expected[name]
        since = starts.setdefault(name, int(time.time()) - 90) + 10 * len(own)
        is_down = len(own) % 2 == 0
        assert daemon.post([stretch(name, since, 10, is_down)]).status == 200
        own.append(("unavailable" if is_down else "available", format_time(since)))

    def received():
        found = defaultdict(list)
        # A message whose answer came just before a kill is sent again, with the same id.
        for body in {each["id"]: each for each in hook.bodies}.values():
            for each in body["changes"]:
                found[each["connection"]].append((each["state"], each["since"]))
        return found

    with Webhook() as hook:
        config = {"notify": [{"webhook": hook.url}], "notify_timing": {"group_wait": 0}}
        with DaemonProcess(tmp_path, config) as daemon:
            for number in range(KILLS):
                hook.status = generator.choice((200, 200, 503))
                for _ in range(generator.randint(4, 9)):
                    name = f"link-{number // 4}-{generator.randrange(5)}"
                    if len(expected[name]) < CHANGES_PER_LINK:
                        change(daemon, name)
                    time.sleep(generator.uniform(0, 0.15))
                assert "Traceback" not in daemon.log()
                daemon.kill()
                daemon.start()
            hook.status = 200
            wait_until(lambda: received() == expected, what="all changes")
            assert daemon.stop() == 0
        assert received() == expected
        assert len(hook.bodies) - len({each["id"] for each in hook.bodies}) <= KILLS

"""The simulated network of `--demo`."""

from monitor.core.times import DAY
from monitor.daemon.demo import HISTORY, Simulation
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES, decode
from tests.support.events import T0


def test_the_history_fits_in_one_message_and_has_delay_and_loss():
    message = Simulation(T0 + 7 * DAY).message(T0, T0 + HISTORY)
    events, rejections = decode(message)
    assert not rejections and len(message) < MAX_MESSAGE_BYTES
    satellite = [each for each in events if each.connection == "demo-satellite" and each.ok]
    rtts = [rtt for event in satellite for rtt in event.rtts_ms]
    assert 0.002 < rtts.count(None) / len(rtts) < 0.02
    assert 550 < min(filter(None, rtts)) < max(filter(None, rtts)) < 1000

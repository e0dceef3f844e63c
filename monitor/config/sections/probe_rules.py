"""Finds limits on delay and loss that a connection's probe does not apply as the user expects."""

from collections.abc import Callable, Iterable, Iterator

from monitor.config.sections.probes import Probe
from monitor.config.sections.probes.packets import PACKET_KINDS
from monitor.core.rules import Rules
from monitor.core.standards import following

_MOST_NAMES = 3


def probe_rule_warnings(probes: Iterable[Probe], rules_for: Callable[[str], Rules]) -> list[str]:
    names: dict[str, list[str]] = {}
    for probe in probes:
        for warning in _warnings(probe, rules_for(probe.name)):
            names.setdefault(warning, []).append(repr(probe.name))
    return [
        f"the probe of {', '.join(own[:_MOST_NAMES])}"
        f"{' and others' * (len(own) > _MOST_NAMES)} {text}"
        for text, own in names.items()
    ]


def _warnings(probe: Probe, rules: Rules) -> Iterator[str]:
    limits = rules.loopback
    if probe.kind not in PACKET_KINDS or (limits.max_delay is None and limits.max_loss is None):
        return
    if probe.rate and not probe.stamp:
        # A standard sets the same limit for `frames`.
        standard_loss = following(rules, rules.standard).loopback.max_loss
        if limits.max_delay is not None or limits.max_loss != standard_loss:
            yield (
                "has a rate, so it sends frames events, to which loopback.max_delay and "
                "loopback.max_loss do not apply; remove rate, or set frames.flr and frames.window"
            )
    elif limits.max_delay is not None and limits.max_delay >= probe.timeout * 1000:
        yield (
            "has a timeout that is not above loopback.max_delay, so replies that are within "
            "that limit can count as lost; raise the probe's timeout"
        )

"""What the daemon tells the operator about the past, after it has loaded a configuration."""

from collections.abc import Iterator

from monitor.config.calendar_warnings import holiday_warnings
from monitor.core.accounting.globs import is_glob
from monitor.core.months import month_number, month_start
from monitor.core.text import printable
from monitor.store.config_changes import changes_in
from monitor.store.durable_state import DurableState

_MOST_CHANGES = 3


def configuration_warnings(durable_state: DurableState) -> Iterator[str]:
    """This computes no figures, because that would make a reload slow."""
    config, live = durable_state.config, durable_state.live
    now, connections = live.observation.now, live.engine.connections
    first_event = live.engine.first_event()
    yield from holiday_warnings(config, now, first_event)
    entry = durable_state.last_reconfiguration
    this_month = month_start(month_number(now, config.zone), config.zone)
    if entry is None or first_event >= this_month:
        return

    def may_have_history(name: str) -> bool:
        if name in connections:
            return connections[name].first_event < this_month
        return is_glob(name) or name in config.services or name in config.groups

    changes = [
        change
        for change, names in changes_in(entry)
        if (change.since or 0) < this_month and any(map(may_have_history, names))
    ]
    if not changes:
        return
    listed = "; ".join(map(str, changes[:_MOST_CHANGES]))
    more = "; and more" * (len(changes) > _MOST_CHANGES)
    fix = ""
    if any(each.place == "maintenance" and each.since is None for each in changes):
        fix = "; to keep the past, give a new recurring entry a `from`, and an old one an `until`"
    yield printable(
        "the new configuration also applies to finished months, and may change their figures and "
        f"verdicts ({listed}{more}); `availmon history --kind configuration` lists the changes{fix}"
    )

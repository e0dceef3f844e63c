"""Let the live figures follow connections that a renaming or deletion has replaced."""

from collections.abc import Container, Iterable, Mapping

from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.tracker import CounterSnapshot


def kept_counters(live: LiveFigures, names: Iterable[str]) -> dict[str, CounterSnapshot]:
    """Return the present counters of these names, without their link to a timeline."""
    found = {}
    for name in names:
        tracker = live.refresh_named(name)
        if now := tracker.counter_snapshot() if tracker else live.exported_counters.get(name):
            found[name] = CounterSnapshot(
                now.available_seconds, now.unavailable_seconds, now.outages, now.degraded_seconds
            )
    return found


def follow_replacements(
    live: LiveFigures,
    names: Iterable[str],
    counters: Mapping[str, CounterSnapshot],
    configured: Container[str],
) -> None:
    """Compute the timelines of these names from the start, without announcing past changes.

    A name that already had counters continues from them. If they took in the history that the name
    has gained, Prometheus would read all of its old outages as new ones.
    """
    live.replacements += 1
    for name in names:
        connection = live.engine.connections.get(name)
        live.remove(name)
        live.live_services.member_changed(name, 0)
        live.dependencies.replaced(name)
        kept = counters.get(name, CounterSnapshot() if name in configured else None)
        if connection is None:
            if name in counters:  # the name may come back
                live.exported_counters[name] = counters[name]
            continue
        live.engine.connections[name] = live.engine.changed[name] = connection
        tracker = live.tracker_for(connection)
        tracker.recompute(live.observation, live.kept_from)
        live.schedule(tracker)
        if kept is not None:
            tracker.counters = (kept.available_seconds, kept.unavailable_seconds, kept.outages)
            tracker.degraded = kept.degraded_seconds

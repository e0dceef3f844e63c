"""Add imported history to the connections that own its name, as `MonitorState` does with events."""

from msgspec.structs import replace

from monitor.core.intervals import clip
from monitor.core.names import original_name
from monitor.core.state import MonitorState
from monitor.store.imports import Part, add_part


def add_to_owners(state: MonitorState, part: Part) -> None:
    if not state.names.has_original(part.name):
        add_part(state.engine, part)
        return
    add_part(state.originals, replace(part, name=original_name(part.name)))
    for _, since, until, owner in state.names.shares_in(part.name):
        runs = [(*kept, run[2]) for run in part.runs for kept in clip([run[:2]], since, until)]
        bins = [each for each in part.bins if since <= each.start < until]
        if runs or bins:
            add_part(state.engine, replace(part, name=owner, runs=runs, bins=bins))

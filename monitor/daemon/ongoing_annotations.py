"""Exclude the rest of an outage that was put down to someone else while it was going on.

The end is entered in the record when it is known. An exclusion without an end could hide later
outages, if no daemon were there to close it.
"""

import asyncio
import logging
from pathlib import Path

from monitor.core.accounting.annotations import Annotation
from monitor.core.errors import AvailmonError
from monitor.core.timeline import State
from monitor.store.current_annotations import read_annotations
from monitor.store.durable_state import DurableState

log = logging.getLogger(__name__)

_POLL = 30


async def follow_annotations(durable_state: DurableState) -> None:
    while True:
        await asyncio.sleep(_POLL)
        try:
            await extend_ended_annotations(durable_state)
        except AvailmonError as error:
            log.warning("could not extend an annotation to the end of its outage: %s", error)


async def extend_ended_annotations(durable_state: DurableState) -> None:
    directory, live = durable_state.directory, durable_state.live
    for annotation in await asyncio.to_thread(read_annotations, directory):
        if not (annotation.is_ongoing and annotation.exclusion):
            continue
        now = live.observation.now
        tracker = live.services.get(annotation.name) or live.figures_of(annotation.name)
        # Reading the store takes long, so do that only if the outage may have ended.
        if tracker and tracker.current_state(now) is State.UNAVAILABLE:
            since = tracker.timeline.runs(annotation.end, max(now, annotation.end))
            if not any(run.state is State.AVAILABLE for run in since):
                continue
        for line in await asyncio.to_thread(_extend, directory, annotation, now):
            log.info("extended annotation %d to the end of its outage: %s", annotation.number, line)


def _extend(directory: Path, annotation: Annotation, now: int) -> list[str]:
    from monitor.reports.annotating import extend_if_ended

    outcome = extend_if_ended(directory, annotation, now)
    return outcome.preview.lines() if outcome else []

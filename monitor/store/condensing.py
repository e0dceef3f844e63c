"""Make old history smaller, once no late event can change it."""

from dataclasses import replace

from monitor.core.live.live_figures import LiveFigures
from monitor.core.measures.binner import width_for
from monitor.core.times import DAY
from monitor.store.checkpoint import Checkpointer, Job
from monitor.store.database import get_meta, set_meta
from monitor.store.reader import StoreReader


def condense(
    reader: StoreReader, checkpointer: Checkpointer, live: LiveFigures, now: int, run_seconds: int
) -> Job:
    """`run_seconds` is how long the daemon has run since the last call."""
    # The extra day allows for messages that are applied long after they were received.
    margin = reader.config.ingest.max_age + DAY
    condensed = get_meta(reader.database, "condensed", int, 0)
    # Do not follow a jump of the clock at once, but catch up with it in time.
    reached = max(condensed + margin, live.observation.first_started) + 2 * run_seconds
    final = min(now, reached) - margin
    if final > condensed:
        yield from checkpointer.condense(condensed, final)
    yield [set_meta("condensed", final)]
    aged = replace(reader.state.binner, width_at=lambda at: width_for(final + margin - at, margin))
    yield from checkpointer.join_bins(aged)

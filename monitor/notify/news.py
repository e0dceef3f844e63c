"""What there is to tell about a name, and what its receivers already know."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct

from monitor.config.sections.notify import Topic


class Kind(StrEnum):
    """The first two are changes of state. All others are notices."""

    UNAVAILABLE = "unavailable"
    AVAILABLE = "available"
    FLAPPING = "flapping"
    STABLE = "stable"
    RETIRED = "retired"
    NO_DATA = "no_data"
    DATA_RESUMED = "data_resumed"
    BREACHED = "breached"
    BUDGET_LOW = "budget_low"
    AT_RISK = "at_risk"
    TEST = "test"


CHANGES = (Kind.UNAVAILABLE, Kind.AVAILABLE)
# Each of these ends something, so it also goes to the receivers that were told of the beginning.
ENDINGS = (Kind.AVAILABLE, Kind.STABLE, Kind.RETIRED, Kind.DATA_RESUMED)
TOPIC_OF: Mapping[Kind, Topic] = {
    **dict.fromkeys((*CHANGES, Kind.FLAPPING, Kind.STABLE, Kind.RETIRED), "outages"),
    **dict.fromkeys((Kind.NO_DATA, Kind.DATA_RESUMED), "data"),
    **dict.fromkeys((Kind.BREACHED, Kind.BUDGET_LOW, Kind.AT_RISK), "objectives"),
}


class News(NamedTuple):
    """`details` has further fields for the JSON."""

    name: str
    kind: Kind
    since: int
    details: Mapping[str, object] = {}


class Notified(Struct, frozen=True, omit_defaults=True, gc=False):
    """What the receivers know about one name. The field names are part of the stored format.

    A name for which there is nothing to remember has no row in the store.
    """

    # The timeline before this second has been dealt with.
    until: int = 0
    # The start of the outage that was told, while its recovery has not been told.
    outage_start: int = 0
    # The name under which that outage was told, if it has changed since.
    former_name: str = ""
    # The starts of the latest outages, and when damping began if it is in force.
    recent_outages: tuple[int, ...] = ()
    flapping_since: int = 0
    damped_outages: int = 0
    # The end of the last evidence, while there is no data.
    stopped_at: int = 0
    is_stop_told: bool = False
    resumed_at: int = 0
    # The keys of the receivers that wait for an ending.
    receivers: tuple[str, ...] = ()
    # The kind, the contract and the end of the period of each notice about an objective.
    objectives: tuple[tuple[str, str, int], ...] = ()

    @property
    def awaits_ending(self) -> bool:
        return bool(self.outage_start or self.flapping_since or self.is_stop_told)


NOTHING = Notified()

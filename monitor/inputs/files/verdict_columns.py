"""Find the columns that say whether a link worked: a verdict, or a round-trip time."""

from monitor.inputs.files import column_names as known
from monitor.inputs.files import values
from monitor.inputs.files.column_names import UNNAMED, normalized_name, words
from monitor.inputs.files.columns import Columns
from monitor.inputs.files.values import as_option, quoted

# The names of verdict columns, in the order in which they are preferred.
VERDICT_NAMES = (
    known.SUCCESS,
    known.STATE,
    known.RESULT | known.EXIT_STATUS | known.HTTP_STATUS,
    known.FAILURE,
)


def assign_verdict(columns: Columns, field: str, *, has_period: bool = False) -> None:
    """Assign the column that says up or down. Its name or its values may show which it is."""
    free = [name for name in columns.unassigned() if "admin" not in normalized_name(name)]
    worded = [name for name in free if columns.mostly(name, values.is_state_word)]
    if has_period:
        # The `status` of an outage is often `open` or `resolved`, and its `reason` a time-out.
        worded = [name for name in free if any(map(_says_up, set(columns.values(name))))]
        coded = [n for n in columns.unassigned(known.STATE) if columns.mostly(n, str.isdigit)]
        ends = {word for name in columns.assigned.get("end", ()) for word in words(name)}
        if not ends & known.OUTAGE_WORDS:
            named = [name for name in worded if not words(name) & known.NOTE_WORDS - known.STATE]
            columns.assign(field, named or coded or columns.unassigned(known.SUCCESS))
        return
    for names in VERDICT_NAMES:
        named = columns.unassigned(names)
        columns.assign(field, [name for name in named if name in worded] or named)
    columns.assign(field, worded[:1])
    columns.assign(field, [name for name in columns.unassigned() if _is_flag(columns, name)])


def assign_round_trip(columns: Columns) -> None:
    names = [name for name in columns.unassigned() if known.is_round_trip(name)]
    names = [name for name in names if not columns.mostly(name, _says_up)]
    names = [name for name in names if not _is_flag(columns, name)]
    columns.assign("rtt_ms", (names or columns.unassigned({"time"}))[:1])


def check_round_trips_suffice(columns: Columns) -> None:
    """After a failure, the round-trip time may be the time that the program waited."""
    for name in columns.assigned.get("rtt_ms", ()):
        if columns.sample and not columns.values(name) and "" not in columns.options.statuses:
            raise columns.error(
                f"{quoted(name)} is empty. If every probe was lost, add --status '=down'"
            )
    for name in () if "rtt_ms" in columns.set_by_user else columns.unassigned():
        cells = set(columns.values(name))
        if len(cells) == 2 and cells <= values.BOOLEANS.keys() and min(cells).isalpha():
            raise columns.error(
                f"{quoted(name)} may say whether a probe worked. If true means that it did, add "
                f"{as_option('--map ok', name)}; if the column means something else, add "
                + as_option("--map rtt_ms", columns.assigned["rtt_ms"][0])
            )


def _is_flag(columns: Columns, name: str) -> bool:
    """Return whether a column without a telling name holds only true and false, or 1 and 0."""
    if not (name.startswith(UNNAMED) or normalized_name(name) == "ping"):
        return False
    return 0 < len(cells := set(columns.values(name))) == len(cells & values.BOOLEANS.keys())


def _says_up(text: str) -> bool:
    return not text[0].isdigit() and values.is_state_word(text) and values.is_up(text)

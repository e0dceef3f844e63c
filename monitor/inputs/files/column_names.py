"""The names that people and programs give to the columns of a table."""

import re
import unicodedata
from collections.abc import Collection

from monitor.inputs.files.values import TIME_UNITS


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


# The columns of a table without a header are named column1, column2 and so on.
UNNAMED = "column"

# Whole names, as `normalized_name` writes them.
TIME = _set("timestamp time_stamp datetime date_time date epoch ts clock")
DATE = _set("date day datum tag fecha dia jour data")
RTT = _set("rtt ping latency response_time round_trip avg average latenz latence latencia")
# With these names, 1 and `true` mean that the connection worked.
SUCCESS = _set(
    "ok up success successful succeeded reachable alive online available connected is_up is_online "
    "probe_success ping_succeeded tcp_test_succeeded erreichbar answered replied"
)
# With these names, they mean that it failed.
FAILURE = _set("down failed failure error errors timeout timed_out is_down offline unreachable")
EXIT_STATUS = _set("exit exit_code exit_status exitcode rc return_code returncode errorlevel")
HTTP_STATUS = _set("http_code http_status http_status_code status_code response_code code")
STATE = _set(
    "state status zustand etat statut estado stato oper_status if_oper_status ifoperstatus "
    "operstate link_state link_status acct_status_type"
)
RESULT = _set("result outcome ergebnis resultat resultado")
RECEIVED = _set("received rcvd recv packets_received replies")
SENT = _set("sent snt xmt transmitted packets_sent packets_transmitted")
LOSS = _set("loss loss_percent packet_loss packet_loss_percent percent_packet_loss loss_pct")
# These hold the state of a link, and not the result of one packet.
LINK_STATE = (STATE - {"status"}) | _set(
    "up down online offline available connected is_up is_down is_online"
)
# The text of an alarm. Not every alarm is an outage.
PROBLEM = _set("problem trigger alert alarm alertname")
# Columns that name a link or a part of it. The first one that a table has gives the name.
LINK = (
    *("connection", "circuit", "link", "service", "monitor", "host", "hostname", "target"),
    *("destination", "dest", "dst", "device", "router", "switch", "node", "site", "instance"),
    *("interface", "iface", "if", "ifname", "ifdescr", "ifindex", "sensor", "probe", "prb", "peer"),
    *("line", "computer", "username", "user", "location", "isp", "provider", "wan", "tunnel"),
    *("leitung", "verbindung", "standort", "ziel", "gerat", "schnittstelle", "lien", "liaison"),
    *("cible", "hote", "equipement", "enlace", "circuito", "destino", "equipo", "interfaz", "sede"),
)
# These name a link only if their values show it.
MAYBE_LINK = _set("name source src from to ip address addr url server port region vlan")

# Single words of a name.
START_WORDS = _set(
    "start started starts begin began from since opened starttime acctstarttime login "
    "beginn anfang von debut inicio desde"
)
END_WORDS = _set(
    "end ended ends stop stopped until to closed endtime stoptime acctstoptime logout "
    "ende bis fin hasta"
)
DOWN_WORDS = _set("down offline failed failure lost disconnected disconnect")
UP_WORDS = _set("up online connected connect reconnected back")
RECOVERY_WORDS = _set("resolved restored recovery recovered cleared")
OUTAGE_WORDS = RECOVERY_WORDS | _set(
    "down downtime outage incident problem fault ausfall storung panne coupure corte averia"
)
SESSION_WORDS = _set("acct acctstarttime acctstoptime session uptime login logout")
DURATION_WORDS = _set("duration downtime length dauer duree duracion")
# These columns repeat their values in a cycle, as the names of links do.
COUNTER_WORDS = _set("seq sequence attempt try retry count second minute hour day weekday")
MEASUREMENT_WORDS = _set("loss lost packets sent received rtt ping latency")
MEAN_WORDS = _set("avg average mean")
_STATISTICS = {
    "jitter_ms": _set("jitter javg"),
    "rtt_min_ms": _set("min minimum best"),
    "rtt_max_ms": _set("max maximum worst wrst"),
}
_RTT_WORDS = _set("rtt rta ping latency latenz latence latencia response round trip roundtrip")
NOTE_WORDS = _set(
    "cause reason comment comments note notes remark remarks description details message msg "
    "title summary ticket incident severity priority impact category type kind ack acknowledged "
    "actions tags error problem status state result duration owner engineer by "
    "ursache grund bemerkung kommentar raison motif commentaire causa motivo comentario"
)

_TIMELIKE = re.compile(
    r"\d:\d\d|\d{4}\D\d\d?\D\d|\d[-/.]\w+[-/.]\d\d(?:\d\d)?$|[a-z]{3}.* \d{4}$|^\d{8}|^[34]\d{4}\b"
)
_IPV4 = r"\d{1,3}(?:\.\d{1,3}){3}"
_ADDRESS = re.compile(
    rf"{_IPV4}(?::\d+)?|(?=.*(?:::|(?::.*){{7}}))[0-9a-f:]+|(?:\w+://)?(?:[\w-]+\.)+[a-z]{{2,}}\S*"
)


def normalized_name(column: str) -> str:
    """Convert a name such as `Errored Blocks`, `erroredBlocks` or `RTT (ms)` to snake case."""
    letters = (c for c in unicodedata.normalize("NFKD", column) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", "".join(letters))
    return re.sub(r"[\W_]+", "_", spaced.replace("%", " percent").casefold()).strip("_")


def words(column: str) -> set[str]:
    return set(normalized_name(column).split("_"))


def link_rank(column: str) -> int | None:
    """Return the position in LINK of a name such as `host`, `Host name` or `monitor_id`."""
    name = re.sub(r"_(name|id|ip|host|address|addr|index|descr)$", "", normalized_name(column))
    return LINK.index(name) if name in LINK else None


def is_round_trip(column: str) -> bool:
    name = re.sub(r"^(avg|average)_|_(avg|average)\b", "", normalized_name(column))
    return name.removesuffix("_ms") in RTT | {"ms", "response", "roundtrip_time"} or name in (
        "time_ms",
        "ping_time",
    )


def round_trip_field(column: str) -> str | None:
    """Return the field for a name such as `rtt_us`, `ping_worst` or `Jitter (ms)`."""
    name = words(column)
    fields = [field for field, names in _STATISTICS.items() if name & names]
    rest = name.difference(TIME_UNITS, _RTT_WORDS, MEAN_WORDS, {"time"}, *_STATISTICS.values())
    if rest or len(fields) > 1:
        return None
    is_time = "time" in name and name & TIME_UNITS.keys()
    return (
        fields[0] if fields else "rtt_ms" if is_time or name & (_RTT_WORDS | MEAN_WORDS) else None
    )


def time_unit_of(column: str) -> float | None:
    """Return the milliseconds in the unit that a name ends with. Labels in braces are ignored."""
    parts = normalized_name(column.partition("{")[0]).split("_")
    return next((TIME_UNITS[part] for part in reversed(parts) if part in TIME_UNITS), None)


def is_percentage(column: str, cells: Collection[str]) -> bool:
    return bool(words(column) & {"percent", "pct"}) or any("%" in cell for cell in cells)


def loss_of_all(column: str, cells: Collection[str]) -> int:
    """Return the value with which a column of losses says that every packet was lost."""
    is_ratio = all(re.fullmatch(r"0([.,]\d+)?|1([.,]0*)?", cell) for cell in cells)
    return 1 if is_ratio and not is_percentage(column, cells) else 100


def is_address(text: str) -> bool:
    """Return whether lower-case text is an IP address, a domain name or a URL."""
    return len(text) < 300 and _ADDRESS.fullmatch(text) is not None


def is_timelike(text: str) -> bool:
    return _TIMELIKE.search(text[:100]) is not None and not is_address(text)

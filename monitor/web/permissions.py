"""Which routes a token may use. A route that is not listed here is closed to limited tokens."""

from monitor.config.sections.tokens import Role
from monitor.web.context import Caller

READ_METHODS = ("GET", "HEAD")
PUBLIC = frozenset({"/-/healthy", "/-/ready"})
SENDING = frozenset({"/api/v1/events", "/api/v1/write", "/api/v2/write", "/write", "/query"})
# These pages exist to change something, so even reading them needs the role admin.
FORMS = frozenset(
    {
        "/annotate",
        "/annotate-withdraw",
        "/maintenance",
        "/maintenance-end",
        "/maintenance-withdraw",
        "/mute",
    }
)
SIGN_IN = "/sign-in"
# The routes that keep to a caller's labels. Before you add one, make it leave out other names.
_READS_WITH_LABELS = frozenset(
    {
        *PUBLIC,
        *("/", "/connection", "/download", "/metrics"),
        *("/api/v1/report", "/api/v1/statement", "/api/v1/statement/evidence"),
        *("/api/v1/history", "/api/v1/annotations", "/api/v1/maintenance", "/api/v1/mutes"),
    }
)
_CHANGES_WITH_LABELS = frozenset(
    {
        *SENDING,
        *FORMS,
        SIGN_IN,
        *("/api/v1/annotations", "/api/v1/annotations/{number}"),
        *("/api/v1/maintenance", "/api/v1/maintenance/{id}", "/api/v1/maintenance/{id}/end"),
        *("/api/v1/connections/rename", "/api/v1/connections/delete", "/api/v1/mutes"),
    }
)


def is_reading(method: str, route: str) -> bool:
    return method in READ_METHODS and route not in FORMS and route != SIGN_IN


def refusal_of(caller: Caller, role: Role, method: str, route: str) -> str | None:
    """Return why a token may not use a route, or None if it may."""
    reads = is_reading(method, route)
    needed = Role.READ if reads else Role.SEND if route in SENDING else Role.ADMIN
    if role not in (needed, Role.ADMIN):
        choices = " or ".join(dict.fromkeys((needed, Role.ADMIN)))
        return f"the token {caller.name!r} has the role {role}; use one with the role {choices}"
    if caller.labels and route not in (_READS_WITH_LABELS if reads else _CHANGES_WITH_LABELS):
        return f"the token {caller.name!r} is limited by labels; use a token without labels"
    return None

"""One form's input, its errors, and the steps that all forms share."""

import asyncio
import re
import secrets
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeAlias
from urllib.parse import parse_qsl, urlencode

from aiohttp import web
from jinja2 import ChoiceLoader, Environment, PackageLoader

from monitor.core.errors import AvailmonError
from monitor.reports.render.schedules import schedule
from monitor.web.forms.protection import FORM_KEYS, csrf_token, has_csrf_token, is_from_own_origin
from monitor.web.pages.status_routes import _page, _templates
from monitor.web.views import BODY_TEXTS, status_of

# Carries out a decision, or with `dry_run` only shows it. It returns `changes` and `warnings`.
Decide: TypeAlias = Callable[[bool], Awaitable[Mapping[str, Any]]]

_BODY_SECONDS = 30
_MAX_FIELDS = 100
_OWN_FIELDS = ("csrf", "form_id", "previewed")
# No other site may put a form in a frame, where it could mislead the operator into a click.
_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; "
    "base-uri 'none'; frame-ancestors 'none'"
)


class Form:
    """`errors` has the messages for each field. Those for the whole form are under ""."""

    def __init__(self, request: web.Request, pairs: Iterable[tuple[str, str]]) -> None:
        self.request = request
        self.values: dict[str, str] = {}
        for key, value in pairs:
            # A field that is sent several times, as checkboxes are, gets a line for each value.
            known = self.values.get(key)
            self.values[key] = value if known is None else f"{known}\n{value}"
        self.errors: dict[str, str] = {}
        self.status = 200
        self.effect: Mapping[str, Any] | None = None

    @classmethod
    def from_query(cls, request: web.Request) -> "Form":
        return cls(request, request.query.items())

    @classmethod
    async def posted(cls, request: web.Request) -> "Form":
        """Raises an HTTP error, without the input, if it did not come from an own page."""
        if not is_from_own_origin(request):
            raise web.HTTPForbidden(
                text="This form was sent from another site, so nothing was changed. If you use a "
                "proxy, let it pass the Host header, or add its name to http.allowed_hosts.\n"
            )
        if request.content_type != "application/x-www-form-urlencoded":
            raise web.HTTPUnsupportedMediaType(text="Send a form, or use the routes in /api/v1.\n")
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                body = (await request.read()).decode()
            pairs = parse_qsl(body, keep_blank_values=True, max_num_fields=_MAX_FIELDS)
        except (TimeoutError, ValueError, web.RequestPayloadError, ConnectionError):
            raise web.HTTPBadRequest(
                text="The form did not arrive whole; send it again.\n"
            ) from None
        form = cls(request, ((key, value.replace("\r\n", "\n")) for key, value in pairs))
        request[BODY_TEXTS] = list(form.values.values())
        if not has_csrf_token(request, form["csrf"]):
            form.status = 403
            form.errors[""] = (
                "Nothing was changed, because this form is out of date, for example after a "
                "restart of the monitor. Check it, and send it again."
            )
        return form

    def __getitem__(self, key: str) -> str:
        return self.values.get(key, "")

    def lines(self, key: str) -> list[str]:
        return [line.strip() for line in self[key].split("\n") if line.strip()]

    def given(self, *keys: str) -> dict[str, object]:
        return {key: self[key].strip() for key in keys if self[key].strip()}

    def number(self, key: str) -> int:
        """Return 0, which no entry has, if the value is not a number."""
        return int(self[key]) if re.fullmatch("[0-9]{1,18}", self[key]) else 0

    def refuse(self, failure: Exception, fields: Iterable[str] = ()) -> None:
        """A line such as `start: ...` belongs to that field, if it is one of `fields`."""
        self.status = status_of(failure)
        for line in str(failure).splitlines():
            key, _, rest = line.partition(": ")
            key, text = (key, rest) if key in fields else ("", line)
            sentence = f"{text[:1].upper()}{text[1:].removesuffix('.')}."
            self.errors[key] = f"{self.errors.get(key, '')} {sentence}".strip()

    @property
    def csrf(self) -> str:
        return csrf_token(self.request)

    @property
    def new_id(self) -> str:
        return secrets.token_hex(16)

    @property
    def signature(self) -> str:
        """It comes back with the form, and proves that the effect of these values was shown."""
        values = sorted(each for each in self.values.items() if each[0] not in _OWN_FIELDS)
        return self.request.app[FORM_KEYS].signature(self.request.path, values)

    async def decide(
        self, decide: Decide, fields: Iterable[str], *, always_confirm: bool = True
    ) -> bool:
        """Show the effect first, and carry it out when the same values are sent again.

        Return whether it was carried out. Without `always_confirm`, a decision that has no effect
        on figures is carried out at once.
        """
        done, form_id = self.request.app[FORM_KEYS].done, self["form_id"][:32]
        known = f"{form_id} {self.signature}"
        if self.errors:
            return False
        try:
            if self["previewed"] != self.signature:
                effect = await decide(True)
                if always_confirm or _has_effect(effect):
                    self.effect = effect
                    return False
            if form_id and known in done:
                return True
            done.append(known)
            try:
                await decide(False)
            except AvailmonError:
                done.remove(known)
                raise
        except AvailmonError as failure:
            self.refuse(failure, fields)
        return not self.errors

    def page(self, template: str, **values: object) -> web.Response:
        response = _page(
            self.request,
            _form_templates().get_template(template),  # type: ignore[arg-type]
            self.status,
            form=self,
            schedule=schedule,
            script="",
            **values,
        )
        response.headers.update({"Content-Security-Policy": _POLICY, "X-Frame-Options": "DENY"})
        return response


def see_other(path: str, **query: object) -> web.Response:
    """After this answer, a reload in the browser does not send the form again."""
    given = urlencode({key: value for key, value in query.items() if value})
    return web.Response(status=303, headers={"Location": f"{path}?{given}" if given else path})


def _has_effect(effect: Mapping[str, Any]) -> bool:
    changes = effect["changes"]
    return bool(
        effect["warnings"] or changes["connections"]["count"] or changes["services"]["count"]
    )


@cache
def _form_templates() -> Environment:
    pages = _templates()
    assert pages.loader
    return pages.overlay(loader=ChoiceLoader([PackageLoader("monitor.web.forms"), pages.loader]))

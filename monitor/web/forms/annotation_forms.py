"""The forms that annotate an outage, and change or withdraw the annotation."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

from aiohttp import web

from monitor.core.accounting.annotations import Annotation
from monitor.core.errors import AvailmonError
from monitor.reports.render.wording import local_time
from monitor.web.api import annotations
from monitor.web.context import DAEMON
from monitor.web.forms.form import Form, see_other
from monitor.web.views import NoSuchNameError, scope_of

_VALUES = ("ticket", "opened_at", "cause", "note")
_FIELDS = (*_VALUES, "name", "at", "from", "to", "responsible", "reason", "author")
_MOST_LISTED = 50

routes = web.RouteTableDef()


@routes.get("/annotate")
async def show(request: web.Request) -> web.Response:
    form, zone = Form.from_query(request), request.app[DAEMON].config.zone
    own, at = await _annotations_of(form), form.number("at")
    if 0 < at <= request.app[DAEMON].clock():
        form.values["at"] = local_time(at, zone)
    # A link has the start of the outage, which can be before that of an earlier annotation.
    chosen = [each for each in own if each.number == form.number("number")] or [
        each for each in own if not each.is_part and each.overlaps(at, at + 1)
    ]
    form.values |= _values_of(chosen[0], zone) if chosen else {"number": ""}
    return _annotation_page(form, own)


@routes.post("/annotate")
async def annotate(request: web.Request) -> web.Response:
    form = await Form.posted(request)
    number = form.number("number") or None
    fields = form.given("responsible", "from", "to") | {key: form[key].strip() for key in _VALUES}
    if number is None:
        fields |= {"name": form["name"], **form.given("at")}
    elif scope := scope_of(request):
        # A text that comes back as it was shown keeps the names that were hidden in it.
        for old in (each for each in await _annotations_of(form) if each.number == number):
            for key in ("ticket", "cause", "note"):
                if scope.mask.is_shown_as(getattr(old, key), form[key].strip()):
                    del fields[key]

    async def decide(dry_run: bool) -> Mapping[str, Any]:
        signed = form.given("author") | {"dry_run": dry_run}
        done = await annotations.add_or_change(request, number, fields, signed)
        if dry_run and number is None and done.old:
            replaced = f"this replaces the annotation that the outage has ({done.old.description})"
            done = done._replace(warnings=[*done.warnings, replaced])
        return done.document()

    if await form.decide(decide, _FIELDS, always_confirm=False):
        return see_other("annotate", name=form["name"], done="saved")
    return _annotation_page(form, await _annotations_of(form))


@routes.get("/annotate-withdraw")
async def show_withdrawal(request: web.Request) -> web.Response:
    return await _withdrawal_page(Form.from_query(request))


@routes.post("/annotate-withdraw")
async def withdraw(request: web.Request) -> web.Response:
    form = await Form.posted(request)

    async def decide(dry_run: bool) -> Mapping[str, Any]:
        signed = form.given("reason", "author") | {"dry_run": dry_run}
        return (await annotations.withdraw(request, form.number("number"), signed)).document()

    if await form.decide(decide, _FIELDS, always_confirm=False):
        return see_other("annotate", name=form["name"], done="withdrawn")
    return await _withdrawal_page(form)


async def _annotations_of(form: Form) -> list[Annotation]:
    try:
        found = await annotations.visible(form.request, form["name"]) if form["name"] else []
    except AvailmonError as failure:
        form.refuse(failure)
        return []
    return sorted((e for e in found if e.name == form["name"]), key=lambda each: -each.start)


def _values_of(annotation: Annotation, zone: tzinfo) -> dict[str, str]:
    def time(second: int | None) -> str:
        return "" if second is None else local_time(second, zone)

    return {
        "number": str(annotation.number),
        "at": time(annotation.start),
        "ticket": annotation.ticket,
        "opened_at": time(annotation.opened_at),
        "cause": annotation.cause,
        "responsible": annotation.party.value,
        "note": annotation.note,
        "from": time(annotation.start if annotation.is_part else None),
        "to": time(annotation.end if annotation.is_part and not annotation.is_ongoing else None),
    }


def _annotation_page(form: Form, own: list[Annotation]) -> web.Response:
    return form.page("annotate.html", annotations=own[:_MOST_LISTED], total=len(own))


async def _withdrawal_page(form: Form) -> web.Response:
    own = await _annotations_of(form)
    found = next((each for each in own if each.number == form.number("number")), None)
    if found is None and not form.errors:
        form.refuse(NoSuchNameError("there is no such annotation, or it was withdrawn"))
    return form.page("annotate_withdraw.html", annotation=found)

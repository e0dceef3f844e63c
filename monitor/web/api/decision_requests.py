"""What the routes that record a decision share."""

import asyncio
import json
from itertools import chain

from aiohttp import web

from monitor.reports.maintenance import checked_text
from monitor.web.context import error, source_of
from monitor.web.views import BODY_TEXTS

_BODY_SECONDS = 30


async def json_object(request: web.Request, keys: str) -> dict[str, object] | web.Response:
    """Return the body, or an error response. `keys` names the keys that the body needs."""
    if request.content_type != "application/json":
        return error(415, "set the Content-Type header to application/json")
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            fields = json.loads(await request.read())
    except TimeoutError:
        return error(
            408, f"the body did not arrive within {_BODY_SECONDS} s; send the request again"
        )
    except web.HTTPRequestEntityTooLarge:
        return error(413, "the body is too large; name the connections with a glob")
    except (ValueError, RecursionError, web.RequestPayloadError, ConnectionError):
        fields = None
    if not isinstance(fields, dict):
        return error(400, f"the body is not a JSON object; send one with {keys}")
    items = chain(*(each if isinstance(each, list) else [each] for each in fields.values()))
    request[BODY_TEXTS] = [each for each in chain(fields, items) if isinstance(each, str)]
    return fields


def author_of(request: web.Request, given_name: object) -> str:
    """Return the author to record: the name that the client gave, its token and its address."""
    name, address = checked_text(given_name, "author"), source_of(request)
    return f"{name} ({address})" if name else address

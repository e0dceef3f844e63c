"""Send e-mail and chat messages through Apprise, which is an optional dependency."""

import asyncio
import logging
import mimetypes
import re
import threading
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING
from urllib.parse import unquote

from monitor.core.errors import UsageError
from monitor.core.text import printable
from monitor.notify.errors import ATTEMPTS_WHEN_REFUSED, DeliveryError, PartlyDeliveredError

if TYPE_CHECKING:
    from apprise import Apprise, NotifyLogEntry

_TIMEOUT_SECONDS = 120
_ZERO_WIDTH_SPACE = "\u200b"
# Chat services read these as the start of a mention or a link, even in plain text.
_CHAT_MARKUP = re.compile(r"@|<(?=\S)|\](?=\()")
# An SMTP or HTTP status that objects to the address or to the message itself.
_REFUSAL = re.compile(r"\(55[0-4], |error=4(00|13|22)\b")
# Any SMTP error but 421, which only closes the connection (RFC 5321, 4.2.3).
_SMTP_ERROR = re.compile(r"\((?!421)[45]\d\d, ")
_SENT_MAIL = re.compile(r"^Sent Email", re.MULTILINE)
_REFUSED_ADDRESS = re.compile(r"^SMTP recipient (.+?) was refused", re.MULTILINE)
_WORD = re.compile(r"[^\W_]+")


def check_apprise_url(url: str) -> None:
    """Raise UsageError if Apprise is not installed, or cannot use this URL. It sends nothing."""
    _load(url)


def send_with_apprise(
    url: str, subject: str, body: str, attachments: Mapping[str, bytes] | None = None
) -> None:
    """Send plain text, and files by their names. Return when the service has accepted them.

    This blocks. It raises DeliveryError if the message was not accepted, and UsageError as
    `check_apprise_url` does.
    """
    sender = _load(url)
    from apprise.attachment.memory import AttachMemory

    if attachments and not all(service.attachment_support for service in sender):
        raise DeliveryError("this service does not take attachments; use e-mail")
    files = [
        AttachMemory(content, printable(name), mimetypes.guess_type(name)[0])  # type: ignore[no-untyped-call]
        for name, content in (attachments or {}).items()
    ]
    is_mail = url.lower().startswith("mailto")
    # A mail program would decode the text after `=?` (RFC 2047).
    subject = printable(subject).replace("=?", f"={_ZERO_WIDTH_SPACE}?")
    if not is_mail:
        subject, body = (
            _CHAT_MARKUP.sub(rf"\g<0>{_ZERO_WIDTH_SPACE}", each) for each in (subject, body)
        )
    # Only the debug level has the answer of a mail server.
    level = logging.DEBUG if is_mail else logging.WARNING
    with sender.notify(
        body or subject, subject, body_format="text", attach=files or None, log_level=level
    ) as result:
        if not result:
            raise _failure(list(result.logs()), url)


async def send_in_background(
    url: str, subject: str, body: str, attachments: Mapping[str, bytes] | None = None
) -> None:
    """`send_with_apprise` on its own thread.

    A service that hangs therefore takes no thread from other work, and does not delay a stop.
    """
    outcome: Future[None] = Future()
    outcome.set_running_or_notify_cancel()

    def send() -> None:
        try:
            send_with_apprise(url, subject, body, attachments)
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    threading.Thread(target=send, name="apprise", daemon=True).start()
    try:
        await asyncio.wait_for(asyncio.wrap_future(outcome), _TIMEOUT_SECONDS)
    except TimeoutError:
        raise DeliveryError(f"no answer within {_TIMEOUT_SECONDS} s") from None


def _load(url: str) -> "Apprise":
    # Apprise's own log lines can contain parts of the URL.
    logger = logging.getLogger("apprise")
    logger.propagate = False
    logger.setLevel(logging.DEBUG)
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    try:
        import apprise
    except ImportError:
        raise UsageError(
            "e-mail and chat messages need Apprise; install it with: pip install 'availmon[notify]'"
        ) from None
    # With a time limit of its own, Apprise would use one pool of threads for all services.
    asset = apprise.AppriseAsset(
        app_id="availmon",
        app_desc="availmon",
        app_url="",
        image_url_mask="",
        image_url_logo="",
        image_path_mask=False,
        async_mode=False,
        service_timeout=0,
    )
    sender = apprise.Apprise(asset=asset)
    if not sender.add(url):
        raise UsageError(
            "Apprise cannot use this URL; compare it with Apprise's documentation of the service, "
            "and percent-encode special characters in a password"
        )
    return sender


def _failure(entries: "Sequence[NotifyLogEntry]", url: str) -> DeliveryError:
    """Apprise gives the details of a failure only in its log."""
    text, cause = "\n".join(each.message for each in entries), _cause(entries, url)
    refused = _REFUSED_ADDRESS.findall(text)
    if refused or (_SENT_MAIL.search(text) and _SMTP_ERROR.search(text)):
        return PartlyDeliveredError(cause, refused)
    return DeliveryError(cause, ATTEMPTS_WHEN_REFUSED if _REFUSAL.search(text) else None)


def _cause(entries: "Iterable[NotifyLogEntry]", url: str) -> str:
    """Return Apprise's explanation, without any word that is also in the URL."""
    lines = [
        each.message.removeprefix("Socket Exception: ")
        for each in entries
        if each.level in ("WARNING", "ERROR") or each.message.startswith("Socket Exception")
    ]
    rest = url.partition("://")[2].lower()
    secrets = {*_WORD.findall(rest), *_WORD.findall(unquote(rest).lower())} - {"to", "from"}

    def hide(match: re.Match[str]) -> str:
        word = match[0].lower()
        is_secret = word in secrets or any(len(each) > 5 and each in word for each in secrets)
        return "*" if is_secret else match[0]

    text = _WORD.sub(hide, "; ".join(dict.fromkeys(lines)))
    return printable(text[:300]) or "the service did not accept the message"

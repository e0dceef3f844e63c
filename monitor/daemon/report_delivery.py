"""Write the files of a scheduled report to a folder, or send them by e-mail."""

import os
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from monitor.config.sections.scheduled_reports import ScheduledReport
from monitor.core.errors import UsageError
from monitor.notify.apprise_sender import check_apprise_url, send_in_background
from monitor.reports.scheduled.orders import Documents
from monitor.reports.scheduled.schedule import MAIL

_REPEAT = "The monitor stopped while it sent this report, so you may have received it already."


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    """Each file appears whole or not at all, and is on disk when this returns. Raises OSError."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        unfinished = folder / f".{name}.part"
        with unfinished.open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(folder / name)
    for each in (folder, folder.parent):
        descriptor = os.open(each, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_mail(entry: ScheduledReport, place: str) -> None:
    """Raise UsageError if no mail could be sent with the entry's URL. This sends nothing."""
    if not entry.mail:
        return
    try:
        url = entry.mail.read()
        if not url.lower().startswith(("mailto://", "mailtos://")):
            raise UsageError("the URL must start with mailto:// or mailtos://")
        check_apprise_url(url)
    except UsageError as error:
        raise UsageError(f"{place}: {error}") from None


async def send_mail(
    entry: ScheduledReport, destination: str, documents: Documents, *, is_repeat: bool
) -> None:
    """Raises AvailmonError if the mail server has not accepted the message."""
    assert entry.mail
    url = entry.mail.read()
    await send_in_background(
        url if destination == MAIL else _addressed(url, destination),
        documents.subject + " (sent again)" * is_repeat,
        f"{_REPEAT}\n\n" * is_repeat + documents.body,
        {name: text.encode() for name, text in documents.files.items()},
    )


def _addressed(url: str, address: str) -> str:
    """Replace the URL's recipients. Apprise reads them from its path, and from `to`."""
    scheme, _, rest = url.partition("://")
    server, _, query = rest.partition("?")
    kept = [each for each in query.split("&") if each and each.partition("=")[0].lower() != "to"]
    parameters = "&".join([*kept, f"to={quote(address, safe='')}"])
    return f"{scheme}://{server.partition('/')[0]}?{parameters}"

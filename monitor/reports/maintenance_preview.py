"""The program that previews a change of maintenance for the daemon, in a process of its own.

It reads a request from standard input, and writes the preview as JSON.
"""

import json
import sys
from pathlib import Path

from monitor.core.accounting.exclusions import Maintenance
from monitor.core.errors import AvailmonError
from monitor.reports.maintenance import Change
from monitor.store.schedules import decode_schedule, encode_schedule


def encode_request(directory: Path, now: int, change: Change, is_complete: bool) -> bytes:
    entries = [
        [(each.names, encode_schedule(each.when), each.reason) for each in own]
        for own in (change.added, change.removed)
    ]
    return json.dumps([str(directory.absolute()), now, entries, is_complete]).encode()


def main() -> None:
    from monitor.reports.previews import preview_maintenance

    directory, now, entries, is_complete = json.load(sys.stdin)
    added, removed = (
        [Maintenance(tuple(names), decode_schedule(when), reason) for names, when, reason in own]
        for own in entries
    )
    try:
        preview = preview_maintenance(Path(directory), now, added, removed, is_complete=is_complete)
    except AvailmonError as failure:
        sys.exit(str(failure))
    json.dump({"changes": preview.document(), "warnings": preview.warnings()}, sys.stdout)


if __name__ == "__main__":
    main()

"""The program that previews a change of maintenance for the daemon, in a process of its own.

It reads a request from standard input, and writes the preview as JSON.
"""

import json
import sys
from collections.abc import Mapping
from pathlib import Path

from monitor.core.accounting.exclusions import Maintenance
from monitor.core.errors import AvailmonError
from monitor.core.names import Names
from monitor.reports.maintenance import Change, stored_config
from monitor.reports.scopes.scope import Scope
from monitor.store.schedules import decode_schedule, encode_schedule


def encode_request(
    directory: Path, now: int, change: Change, is_complete: bool, labels: Mapping[str, str]
) -> bytes:
    """With `labels`, the preview has only the names that have them."""
    entries = [
        [(each.names, encode_schedule(each.when), each.reason) for each in own]
        for own in (change.added, change.removed)
    ]
    return json.dumps([str(directory.absolute()), now, entries, is_complete, dict(labels)]).encode()


def main() -> None:
    from monitor.reports.previews import preview_maintenance

    directory, now, entries, is_complete, labels = json.load(sys.stdin)
    added, removed = (
        [Maintenance(tuple(names), decode_schedule(when), reason) for names, when, reason in own]
        for own in entries
    )
    try:
        preview = preview_maintenance(Path(directory), now, added, removed, is_complete=is_complete)
        if labels:
            # A preview has only today's names.
            scope = Scope(labels, stored_config(Path(directory)), Names(), ())
            preview = scope.own_effects(preview)
    except AvailmonError as failure:
        sys.exit(str(failure))
    json.dump({"changes": preview.document(), "warnings": preview.warnings()}, sys.stdout)


if __name__ == "__main__":
    main()

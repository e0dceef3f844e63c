"""The daemon's child process. It keeps adjustments, and prints the running totals as JSON."""

import json
import sys
from pathlib import Path

from monitor.core.errors import AvailmonError
from monitor.reports.statements.keeping import keep_adjustments
from monitor.reports.statements.reading import running_statements


def main(directory: str, now: str) -> None:
    try:
        keep_adjustments(Path(directory), int(now))
        statements = running_statements(Path(directory), int(now))
    except AvailmonError as error:
        sys.exit(str(error))
    totals = [
        (each.contract, each.currency, each.lines_credit, sum(e.charge or 0 for e in each.lines))
        for each in statements
        if each.currency
    ]
    print(json.dumps(totals, default=float))


if __name__ == "__main__":
    main(*sys.argv[1:])

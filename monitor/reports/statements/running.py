"""The daemon's child process, which prints the totals of the running periods as JSON."""

import json
import sys
from pathlib import Path

from monitor.core.errors import AvailmonError
from monitor.reports.statements.reading import running_statements


def main(directory: str, now: str) -> None:
    try:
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

"""The options that `statement`, `close` and `reopen` share."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.core.errors import UsageError

if TYPE_CHECKING:
    from monitor.reports.statements.model import Statement
    from monitor.reports.statements.reading import Selection

Contract = Annotated[
    str | None, typer.Option("--contract", metavar="NAME", help="Only this contract.")
]
ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="Take contracts, exclusions and services from this file, not from the store.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def selection(
    month: str | None,
    quarter: str | None,
    year: str | None,
    contract: str | None,
    store: Path | None,
    config: Path | None,
    *,
    needs_period: bool = False,
) -> "Selection":
    from monitor.config import load_config
    from monitor.reports.statements.reading import Selection, statement_query

    if needs_period and (month, quarter, year) == (None, None, None):
        raise UsageError("name the period, such as --month 2026-03 or --month last")
    query, loaded = statement_query(month, quarter, year), load_config(config)
    return Selection(store or loaded.store.path, query, contract, loaded if config else None)


def print_json(groups: "Mapping[str, Sequence[Statement]]", dry_run: bool) -> None:
    from monitor.reports.statements.model import headers

    print(json.dumps({key: headers(own) for key, own in groups.items()} | {"dry_run": dry_run}))

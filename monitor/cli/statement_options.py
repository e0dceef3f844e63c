"""The options that `statement`, `close` and `reopen` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.core.errors import UsageError

if TYPE_CHECKING:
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

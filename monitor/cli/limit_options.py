"""The option with which `report` and `statement` print one customer's view."""

from typing import Annotated

import typer

LimitTo = Annotated[
    list[str] | None,
    typer.Option(
        "--limit-to",
        metavar="KEY=VALUE",
        help="Show only names with this label, and hide all other names, also as members, "
        "dependencies and in notes. May be repeated.",
    ),
]

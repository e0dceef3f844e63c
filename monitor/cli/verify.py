"""`availmon verify`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.core.errors import AvailmonError, UsageError

_MOST_DIFFERENCES = 50


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The output of `availmon statement --evidence`.")
    ],
    digest: Annotated[
        str | None,
        typer.Option(
            "--digest", metavar="DIGEST", help="The digest on the statement that you have."
        ),
    ] = None,
) -> None:
    """Check a closed statement against its evidence file.

    It calculates every figure again, without a store, and prints the statement. If anything
    differs, the exit status is 1.
    """
    from monitor.cli.input_options import tell
    from monitor.cli.report_options import write_output
    from monitor.reports.formats import Format
    from monitor.reports.statements.evidence_file import verify
    from monitor.reports.statements.render import render

    try:
        data = file.read_bytes()
    except OSError as error:
        raise UsageError(f"{file}: {error.strerror}; give the path of an evidence file") from None
    statement, differences = verify(data, digest)
    if differences:
        for each in differences[:_MOST_DIFFERENCES]:
            tell(each)
        raise AvailmonError(
            f"{file} is not verified; the number of differences is {len(differences):,}"
        )
    write_output(render([statement], Format.table), Format.table)
    advice = "" if digest else "; compare the digest with the one on your statement"
    tell(f"verified: the evidence gives every figure of this statement{advice}")

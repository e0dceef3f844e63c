"""The options of the commands that read the samples that Prometheus has stored."""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.input_options import progress_bar
from monitor.core.errors import UsageError

if TYPE_CHECKING:
    from monitor.config import Config
    from monitor.inputs.files.options import ReadOptions
    from monitor.reports.datasets.dataset import Dataset
    from monitor.reports.query import Query

Url = Annotated[
    str | None,
    typer.Option("--prometheus", metavar="URL", help="Read this server's samples, not files."),
]
Selector = Annotated[
    str | None,
    typer.Option(
        "--selector", metavar="LABELS", help="Read only these series, such as '{job=\"icmp\"}'."
    ),
]
Username = Annotated[
    str | None, typer.Option("--username", metavar="NAME", help="User name for Prometheus.")
]
PasswordFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="File with that password. Default: $AVAILMON_PASSWORD."),
]
TokenFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="File with Prometheus's token. Default: $AVAILMON_PROMETHEUS_TOKEN."
    ),
]
CaFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="CA certificates to trust instead of the system's."),
]
CertFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Client certificate.")]
KeyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Private key of the client certificate.")
]


@dataclass(frozen=True)
class Server:
    url: str | None
    selector: str | None
    username: str | None
    password_file: Path | None
    token_file: Path | None
    ca_file: Path | None
    cert_file: Path | None
    key_file: Path | None

    def is_chosen(self, files: Sequence[str] | None, reading: "ReadOptions") -> bool:
        """Return whether to read from Prometheus. Refuse options that would have no effect."""
        if (self.url is None) == (not files):
            raise UsageError("give either FILE or --prometheus URL")
        if self.url is None:
            if given := [key for key, value in vars(self).items() if value is not None]:
                raise UsageError(f"--{given[0].replace('_', '-')} needs --prometheus")
        elif reading != type(reading)(zone=reading.zone):
            raise UsageError(
                "the options for reading files, such as --map and --interval, do not apply to "
                "--prometheus; use `sources` in the configuration"
            )
        return self.url is not None

    def read_dataset(
        self, query: "Query", config: "Config", edges: Sequence[int | None] | None = None
    ) -> "Dataset":
        from monitor.common.endpoint import Endpoint, read_secret
        from monitor.reports.datasets.dataset import Dataset
        from monitor.reports.datasets.from_prometheus import dataset_from_prometheus

        empty = Dataset([], config, int(time.time()))
        if query.given_ends(empty)[0] is None:
            raise UsageError("--prometheus needs a period; add --from, --month or --last")
        selector = (self.selector or "").strip()
        if selector and not re.fullmatch(r"\{.*\}", selector, re.S):
            raise UsageError("--selector: write only labels in braces, such as '{job=\"icmp\"}'")
        password = token = None
        if self.password_file or self.username is not None:
            password = read_secret(self.password_file, "AVAILMON_PASSWORD")
        # Not $AVAILMON_TOKEN: that is the monitor's own secret, and must not go to another server.
        if self.token_file or self.username is None:
            token = read_secret(self.token_file, "AVAILMON_PROMETHEUS_TOKEN")
        tls = (self.ca_file, self.cert_file, self.key_file)
        endpoint = Endpoint(self.url or "", self.username, password, token, *tls)
        with progress_bar() as progress:
            period = query.period(empty)
            return dataset_from_prometheus(
                endpoint, selector, period, config, empty.now, progress, edges
            )

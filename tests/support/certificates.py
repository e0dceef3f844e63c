"""A temporary certificate authority, made with openssl."""

import subprocess
from pathlib import Path

from tests.support.tools import require


class Authority:
    def __init__(self, directory: Path, name: str = "test-ca") -> None:
        self._directory = directory
        self.certificate, self._key = self._make(name, "keyUsage=critical,keyCertSign")

    def issue(self, name: str) -> tuple[Path, Path]:
        """A certificate for `name` at 127.0.0.1, and its key."""
        signed = (
            "-CA",
            self.certificate,
            "-CAkey",
            self._key,
            "-addext",
            "basicConstraints=CA:FALSE",
        )
        return self._make(name, "subjectAltName=IP:127.0.0.1", *signed)

    def _make(self, name, extension, *more):
        certificate, key = self._directory / f"{name}.pem", self._directory / f"{name}.key"
        curve = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes")
        files = ("-out", certificate, "-keyout", key)
        request = ("req", "-x509", "-days", "2", "-subj", f"/CN={name}", "-addext", extension)
        command = [require("openssl"), *request, *curve, *files, *more]
        subprocess.run(command, check=True, capture_output=True)
        return certificate, key

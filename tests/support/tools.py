"""Find the external programs that the tests need."""

import os
import shutil

import pytest

# Debian installs servers here. These directories are not on an ordinary user's PATH.
_SERVER_DIRECTORIES = ("/usr/local/sbin", "/usr/sbin", "/sbin")


def require(name: str) -> str:
    """Return the program's path. If it is missing, skip the test, or fail it in CI."""
    search = os.pathsep.join((os.environ.get("PATH", os.defpath), *_SERVER_DIRECTORIES))
    path = shutil.which(name, path=search)
    if path is None:
        reason = f"{name} is not installed; `make test` gets it on Debian and Ubuntu"
        if os.environ.get("CI", "").lower() not in ("", "0", "false"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    return path

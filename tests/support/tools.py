"""The programs that tests run beside availmon."""

import os
import shutil

import pytest

# Debian keeps servers here, off an ordinary user's PATH.
_SERVER_DIRECTORIES = ("/usr/local/sbin", "/usr/sbin", "/sbin")


def require(name: str) -> str:
    """The program's path. Without it the test is skipped, but under CI it fails."""
    search = os.pathsep.join((os.environ.get("PATH", os.defpath), *_SERVER_DIRECTORIES))
    path = shutil.which(name, path=search)
    if path is None:
        reason = f"{name} is not installed; `make test` gets it on Debian and Ubuntu"
        if os.environ.get("CI", "").lower() not in ("", "0", "false"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    return path

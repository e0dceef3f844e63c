import subprocess

import pytest

from tests.support.tools import require
from tests.transport.peers import FakeClock, Inbox


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
async def inbox():
    async with Inbox() as server:
        yield server


@pytest.fixture(autouse=True)
def no_secrets_from_outside(monkeypatch):
    monkeypatch.delenv("AVAILMON_TOKEN", raising=False)
    monkeypatch.delenv("AVAILMON_PASSWORD", raising=False)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A directory with NAME.pem and NAME.key for `ca`, and for `server` and `client` under it."""
    directory = tmp_path_factory.mktemp("certificates")
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    commands = [
        f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} "
        f"-keyout {name}.key -out {name}.pem {more}"
        for name, more in {
            "ca": "-addext keyUsage=keyCertSign",
            "server": f"{signed} -addext subjectAltName=IP:127.0.0.1",
            "client": signed,
        }.items()
    ]
    commands.append("pkey -in client.key -aes128 -passout pass:locked -out encrypted.key")
    for command in commands:
        subprocess.run([require("openssl"), *command.split()], cwd=directory, check=True)
    return directory

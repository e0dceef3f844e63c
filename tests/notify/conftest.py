import pytest

from monitor.daemon import notifications
from monitor.notify import outbox
from tests.support.receivers import MailServer, Webhook


@pytest.fixture
def hook(monkeypatch):
    """A webhook receiver. The daemon looks for news only in `Watched.wait`."""
    monkeypatch.setattr(notifications, "POLL_SECONDS", 3600)
    monkeypatch.setattr(outbox, "POLL_SECONDS", 0.002)
    with Webhook() as receiver:
        yield receiver


@pytest.fixture
def mail():
    with MailServer() as server:
        yield server

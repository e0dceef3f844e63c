"""E-mail and chat messages, against a real SMTP server and a real HTTP server."""

import io
import logging
import sys

import pytest

from monitor.core.errors import UsageError
from monitor.notify.apprise_sender import check_apprise_url, send_in_background, send_with_apprise
from monitor.notify.errors import DeliveryError
from tests.support.receivers import Webhook


async def test_a_mail_arrives_with_its_attachments(mail):
    files = {"März.html": "<p>ü</p>".encode(), "a.csv": b"a,b\n"}
    await send_in_background(mail.url, "Report für März", "Two files.", files)
    (message,) = mail.messages
    assert message["Subject"] == "Report für März"
    assert message.recipients == ["noc@example.net"]
    attached = [part for part in message.walk() if part.get_filename()]
    assert {part.get_filename(): part.get_payload(decode=True) for part in attached} == files
    assert [part.get_content_type() for part in attached] == ["text/html", "text/csv"]


def test_hostile_text_stays_text_in_a_mail(mail):
    send_with_apprise(mail.url, "a\r\nBcc: x@example.org =?utf-8?q?b=0A?=", "<script>x</script>")
    (message,) = mail.messages
    assert message["Subject"].replace("\u200b", "") == r"a\r\nBcc: x@example.org =?utf-8?q?b=0A?="
    assert (message["Bcc"], message.recipients) == (None, ["noc@example.net"])
    assert message.get_content_type() == "text/plain"
    assert "<script>x</script>" in message.get_body(["plain"]).get_content()


def test_hostile_text_mentions_nobody_in_a_chat():
    hostile = "@channel <!here> [pay](http://example.org)"
    with Webhook() as chat:
        send_with_apprise(f"mmost://127.0.0.1:{chat.port}/token", hostile, hostile)
    text = chat.bodies[0]["text"]
    assert "channel" in text
    assert not any(markup in text for markup in ("@channel", "<!here", "]("))


def test_a_failure_names_its_cause_but_no_secret(mail, monkeypatch):
    log = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log)])
    mail.answer = "452 mailbox is full"
    with pytest.raises(DeliveryError, match=r"452.*mailbox is full"):
        send_with_apprise(mail.url, "a", "b")
    with Webhook() as chat, pytest.raises(DeliveryError, match="503") as failure:
        chat.status = 503
        send_with_apprise(f"mmost://127.0.0.1:{chat.port}/s3cret", "a", "b")
    with pytest.raises(UsageError, match="cannot use this URL") as refusal:
        check_apprise_url("nosuch://user:s3cret@host")
    assert "s3cret" not in f"{failure.value} {refusal.value}"
    assert log.getvalue() == ""


def test_a_missing_apprise_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(UsageError, match=r"pip install 'availmon\[notify\]'"):
        check_apprise_url("mailto://127.0.0.1")

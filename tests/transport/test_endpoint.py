import ssl
from pathlib import Path

import pytest

from monitor.common.endpoint import Endpoint, read_secret, ssl_context
from monitor.core.errors import UsageError


@pytest.mark.parametrize(
    ("url", "parts"),
    [
        ("mqtt://broker", ("broker", 1883, True, False)),
        ("MQTTS://broker/", ("broker", 8883, True, True)),
        ("http://[::1]:9827", ("::1", 9827, False, False)),
        ("https://monitor/availmon", ("monitor", 443, False, True)),
    ],
)
def test_a_url_gives_host_port_and_protocol(url, parts):
    endpoint = Endpoint(url)
    assert (endpoint.host, endpoint.port, endpoint.is_mqtt, endpoint.is_tls) == parts


@pytest.mark.parametrize(
    ("url", "fields", "message"),
    [
        ("broker:1883", {}, "SCHEME://HOST"),
        ("", {}, "SCHEME://HOST"),
        ("mqtt://", {}, "SCHEME://HOST"),
        ("mqtt://broker:99999", {}, "SCHEME://HOST"),
        ("mqtt://broker:0", {}, "SCHEME://HOST"),
        ("mqtt://[::1", {}, "SCHEME://HOST"),
        ("mqtt://a..b", {}, "SCHEME://HOST"),
        ("http://a\nb", {}, "SCHEME://HOST"),
        ("mqtt://broker/topic", {}, "has a path"),
        ("mqtt://me:s3cret@broker", {}, "in a file or the environment"),
        ("me:s3cret@broker", {}, "in a file or the environment"),
        ("http://monitor/?token=s3cret", {}, "in a file or the environment"),
        ("mqtt://broker", {"password": "s3cret"}, "needs a user name"),
        ("mqtt://broker", {"token": "s3cret"}, "is for HTTP"),
        ("http://monitor", {"token": "s3cret", "username": "me"}, "not both"),
        ("http://monitor", {"token": "s3cret\r\nHost: x"}, "one line"),
        ("http://monitor", {"username": "a:b"}, "colon"),
        ("http://monitor", {"username": ""}, "empty"),
        ("mqtt://broker", {"ca_file": Path("ca.pem")}, "mqtts://"),
        ("https://monitor", {"key_file": Path("a.key")}, "needs its certificate"),
    ],
)
def test_an_error_names_the_mistake_and_shows_no_secret(url, fields, message):
    with pytest.raises(UsageError, match=message) as caught:
        Endpoint(url, **fields)
    assert "s3cret" not in str(caught.value)


def test_repr_holds_no_secret():
    assert "s3cret" not in repr(Endpoint("mqtt://broker", "me", "s3cret"))
    assert "s3cret" not in repr(Endpoint("http://monitor", token="s3cret"))


def test_tls_always_verifies_the_server():
    assert ssl_context(Endpoint("mqtt://broker")) is None
    context = ssl_context(Endpoint("mqtts://broker"))
    assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, True)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"ca_file": "gone.pem"}, "gone.pem: No such file"),
        ({"ca_file": "ca.key"}, "ca.key: expected PEM"),
        ({"cert_file": "client.pem", "key_file": "server.key"}, "do not belong together"),
        ({"cert_file": "client.pem", "key_file": "encrypted.key"}, "is encrypted"),
    ],
)
def test_a_bad_certificate_file_is_named(certificates, files, message):
    paths = {field: certificates / name for field, name in files.items()}
    with pytest.raises(UsageError, match=message):
        ssl_context(Endpoint("mqtts://broker", **paths))


def test_a_secret_comes_from_its_file_or_else_the_environment(tmp_path, monkeypatch):
    assert read_secret(None, "AVAILMON_PASSWORD") is None
    monkeypatch.setenv("AVAILMON_PASSWORD", "señal")
    assert read_secret(None, "AVAILMON_PASSWORD") == "señal"
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbf two words \r\n")
    assert read_secret(tmp_path / "secret", "AVAILMON_PASSWORD") == " two words "


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"\n", "only the secret"),
        (b"x" * 70000, "only the secret"),
        (b"\xff", "not UTF-8"),
    ],
    ids=["missing", "empty", "huge", "binary"],
)
def test_a_bad_secret_file_is_named(tmp_path, content, message):
    if content is not None:
        (tmp_path / "secret").write_bytes(content)
    with pytest.raises(UsageError, match=message):
        read_secret(tmp_path / "secret", "AVAILMON_PASSWORD")

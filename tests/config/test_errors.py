"""Each file in bad/ is paired with the text of its error."""

from pathlib import Path

import pytest

from monitor.config import ConfigError, config_from, load_config
from tests.support.processes import availmon

BAD = Path(__file__).parent / "bad"
EXAMPLE = Path(__file__).parents[2] / "config" / "availmon.yaml"


def error_of(path):
    with pytest.raises(ConfigError) as caught:
        load_config(path)
    return str(caught.value)


def error_for(tmp_path, content):
    path = tmp_path / "c.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return error_of(path).replace(f"{tmp_path}/", "")


@pytest.mark.parametrize("name", sorted({path.stem for path in BAD.iterdir()}))
def test_a_bad_file_gives_its_error(name, monkeypatch):
    monkeypatch.chdir(BAD)
    message = error_of(Path(f"{name}.yaml"))
    assert message + "\n" == Path(f"{name}.txt").read_text(encoding="utf-8")
    assert "hunter2" not in message


def test_a_missing_file_and_a_directory_are_named(tmp_path):
    assert "absent.yaml: No such file" in error_of(tmp_path / "absent.yaml")
    assert "Is a directory" in error_of(tmp_path)


@pytest.mark.parametrize("opening", ["[", "{a: ", "- "])
def test_deep_nesting_is_refused(tmp_path, opening):
    assert "nested over 64 levels" in error_for(tmp_path, opening * 200_000 + "x")


def test_keys_within_keys_are_refused(tmp_path):
    assert "a key must be text" in error_for(tmp_path, "? " * 200_000 + "x")


def test_nesting_through_aliases_is_refused(tmp_path):
    chain = "".join(f"  s{n + 1}: &s{n + 1} {{all: [*s{n}]}}\n" for n in range(100))
    assert "nested over" in error_for(tmp_path, "services:\n  s0: &s0 {all: [a]}\n" + chain)


def test_a_long_text_cannot_be_multiplied_by_aliases(tmp_path):
    text = f"a: &a {'x' * 1_000_000}\nb: [{'*a, ' * 1000}]"
    assert "aliases expand to too many values" in error_for(tmp_path, text)


def test_a_mapping_that_contains_itself_is_refused():
    group = {}
    group["all"] = [group]
    with pytest.raises(ConfigError, match="nested too deeply"):
        config_from({"services": {"s": group}})


def test_only_the_first_100_problems_are_listed(tmp_path):
    text = "connections:\n" + "".join(f"  c{n}: {{forgt: 1h}}\n" for n in range(250))
    lines = error_for(tmp_path, text).splitlines()
    assert lines[99].startswith("c.yaml, line 101: connections.c99.forgt: unknown key; did you")
    assert lines[100:] == ["and 150 more problems"]


def test_control_characters_in_a_key_are_escaped_in_the_error(tmp_path):
    message = error_for(tmp_path, r'"a\e[2J\nb\u202e": 1')
    assert message.isprintable()


def test_the_error_for_a_control_character_gives_its_line(tmp_path):
    assert error_for(tmp_path, "timezone: UTC\r\nstore: {path: a\x07}\r\n") == (
        "c.yaml, line 2: contains the control character U+0007; remove it"
    )


def test_a_doubtful_encoding_asks_for_utf8_and_names_no_flag(tmp_path):
    message = error_for(tmp_path, "connections:\n  Plzeň-Přerov-Třebíč: {}\n".encode("cp1250"))
    assert message.startswith("c.yaml, line 2: is not UTF-8")
    assert message.endswith("save the file as UTF-8")
    assert "--encoding" not in message


@pytest.mark.parametrize(
    "url",
    [
        "mqtt://user:hunter2@",
        "mqtt://user:hunter2/x@127.0.0.1",
        "mqtt://user:hunter2@127.0.0.1:99999",
        "mqtt://user:hunter2@[::1",
        "mqtt://user:hunter2@127.0.0.1/topic",
        "user:hunter2@127.0.0.1",
    ],
)
def test_a_bad_url_is_not_quoted(url):
    with pytest.raises(ConfigError, match=r"^mqtt\.url: ") as caught:
        config_from({"mqtt": {"url": url}})
    assert "hunter2" not in str(caught.value)


def test_check_summarises_a_valid_file_in_one_line():
    done = availmon("check", EXAMPLE)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == (
        f"{EXAMPLE} is valid: 4 connections, 1 service, 2 maintenance windows, 0 probes, "
        "1 contract, MQTT off\n"
    )


def test_check_lists_every_problem_and_exits_2():
    done = availmon("check", "services.yaml", cwd=BAD)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "availmon: " + (BAD / "services.txt").read_text()


def test_groups_that_are_nested_too_deeply_get_a_short_error_with_the_fix():
    group = "a"
    for _ in range(300):
        group = {"all": [group]}
    with pytest.raises(ConfigError, match=r"^services\.s: is nested too deeply; make the inner"):
        config_from({"connections": {"a": {}}, "services": {"s": group}})

import codecs
import io
import os
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.common.encoding import EncodingError, open_text
from monitor.core.errors import UsageError

TEXT = "connection,up\r\nZürich–東京 📡,true\nlast\r"
FILLER = b"plain,ses,1767225600,false\n"


class Pipe(io.RawIOBase):
    """A stream that is not seekable, and returns one piece per read."""

    def __init__(self, pieces):
        self.pieces = iter(pieces)

    def read(self, size=-1):
        return next(self.pieces, b"")


def trickle(data, size=1):
    return Pipe(data[at : at + size] for at in range(0, len(data), size))


def read(data, encoding=None):
    binary = io.BytesIO(data) if isinstance(data, bytes) else data
    return open_text(binary, "log.csv", encoding).read()


def rows(names):
    return "".join(f"{name},ses,1767225600\n" for name in names.split(";"))


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("size", [1, 3, 1000])
def test_unicode_is_detected_with_or_without_a_byte_order_mark(encoding, mark, size, caplog):
    assert read(trickle((mark + TEXT).encode(encoding), size)) == TEXT
    assert caplog.text == ""


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(
    "text", ["{}", "Журнал аварий за январь\nсоединение,тип\n", "一月,ses,1\n"]
)
def test_utf16_with_little_ascii(encoding, text):
    assert read(trickle(text.encode(encoding))) == text


def test_zeros_that_a_crash_left_are_not_utf16():
    data = FILLER + b"\0" * 3001 + FILLER
    assert read(data) == data.decode()


@pytest.mark.parametrize("data", [b"", codecs.BOM_UTF8, codecs.BOM_UTF16_LE])
def test_an_empty_file(data):
    assert read(data) == ""


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "Zürich"),
        ("cp1252", "Málaga–Genève"),
        ("cp1252", "São Paulo;Malmö;Århus;Besançon;A Coruña;MÜNCHEN;Tromsø;Forlì;Gießen"),
        ("cp1252", "l’Île;à 5 €;“café”;20 °C;Nº 3;„großer Fuß“;«ÉTÉ»"),
        ("cp1250", "Łódź;Kraków;Gdańsk;Białystok"),
        ("cp1251", "Москва;Казань;Новосибирск;замена платы;Екатеринбург"),
        ("cp1253", "Αθήνα;Θεσσαλονίκη;Ηράκλειο;Πάτρα;Λάρισα"),
        ("cp932", "東京;大阪;さいたま;データセンター"),
    ],
)
def test_a_guessed_code_page_is_logged(page, names, caplog):
    assert read(trickle(rows(names).encode(page), 7)) == rows(names)
    assert f"log.csv, line 1: is not UTF-8, so the file is read as {page}" in caplog.text
    assert "--encoding" in caplog.text


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1250", "Plzeň;České Budějovice;Přerov"),
        ("cp1254", "İstanbul;Eskişehir;Muğla;Aydın"),
        ("cp1255", "חיפה"),
        ("cp850", "Zürich"),
        ("mac-roman", "Zürich"),
    ],
)
def test_an_ambiguous_code_page_is_refused_until_it_is_given(page, names):
    data = FILLER + rows(names).encode(page)
    with pytest.raises(EncodingError, match=r"^log.csv, line 2: .*--encoding"):
        read(data)
    assert read(data, page) == FILLER.decode() + rows(names)


def test_a_refusal_shows_the_candidates():
    with pytest.raises(EncodingError, match=r"'Pøerov' \(cp1252\) or 'Přerov' \(cp1250\)"):
        read(rows("Přerov;Plzeň").encode("cp1250"))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_late_non_ascii_byte_is_decoded_in_bounded_memory(encoding):
    pieces = [FILLER * 2000] * 200 + [b"Z", "ürich\n".encode(encoding)]
    stream = open_text(Pipe(pieces), "log.csv")
    tracemalloc.start()
    try:
        while block := stream.read(1 << 16):
            last = block
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert last.endswith("false\nZürich\n")
    assert peak < sum(map(len, pieces)) / 4


@pytest.mark.parametrize("between", [0, 200_000])
@pytest.mark.parametrize(("first", "second"), [("utf-8", "cp1252"), ("cp1252", "utf-8")])
def test_files_joined_from_two_encodings_are_refused(first, second, between):
    data = "Zürich\n".encode(first) + FILLER * between + "Malmö\n".encode(second)
    line = 1 if first == "cp1252" and not between else between + 2
    with pytest.raises(EncodingError, match=f"line {line}: "):
        read(data)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32"])
def test_a_file_cut_within_a_character_is_refused(encoding):
    with pytest.raises(EncodingError, match="line 2: "):
        read("Zürich\n東".encode(encoding)[:-1])


def test_reading_again_after_an_error_raises_it_again():
    stream = open_text(io.BytesIO(b"\x81\x8d"), "log.csv")
    for _ in range(2):
        with pytest.raises(EncodingError):
            stream.readline()


def test_a_given_encoding_is_strict_but_a_mark_overrules_it():
    with pytest.raises(EncodingError, match="line 2: is not valid utf-8"):
        read(b"a\nZ\xfcrich", "UTF8")
    assert read(TEXT.encode("utf-8-sig"), "cp1252") == TEXT
    assert read(TEXT.encode("utf-16-be"), "utf-16") == TEXT


@pytest.mark.parametrize("encoding", ["klingon", "hex", "rot13", "\0"])
def test_an_unknown_encoding_is_wrong_usage(encoding):
    with pytest.raises(UsageError, match="is not a text encoding"):
        open_text(io.BytesIO(), "log.csv", encoding)


def test_a_line_from_a_live_pipe_comes_without_waiting_and_the_pipe_stays_open():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as source, os.fdopen(writing, "wb", buffering=0) as sink:
        with open_text(source, "-") as stream:
            for line in ("first\n", "Zürich\n"):
                sink.write(line.encode())
                assert stream.readline() == line
        assert not source.closed


@given(
    st.text(st.characters(codec="utf-8", min_codepoint=7, exclude_characters="\ufeff")),
    st.integers(1, 9),
)
def test_utf8_is_decoded_whatever_the_chunk_size(text, size):
    assert read(trickle(text.encode(), size)) == text


@given(st.binary(max_size=60), st.sampled_from([None, "utf-7", "utf-16", "cp932"]))
def test_any_bytes_are_read_whole_or_refused(data, encoding):
    try:
        text = read(data, encoding)
    except EncodingError as error:
        assert str(error).startswith("log.csv, line ")
    else:
        assert "\ufffd" not in text or b"\xfd" in data or b"\xbd" in data

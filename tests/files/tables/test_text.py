import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow.errors import InputError
from gridstow.files.tables import text
from gridstow.files.tables.text import decode, decode_bytes, read_text

SAMPLE = "name,bus\nMühle €,15\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_a_mark(tmp_path, codec, mark):
    (path := tmp_path / "a.csv").write_bytes((mark + SAMPLE.replace("\n", "\r\n")).encode(codec))
    assert decode(path) == (SAMPLE, [])


def test_a_code_page_is_noted_until_it_is_stated():
    found, notes = decode_bytes(SAMPLE.encode("cp1252"), "a.csv", None)
    assert found == SAMPLE
    assert "cp1252" in notes[0] and "`encoding`" in notes[0]
    assert decode_bytes("Łódź".encode("cp1250"), "a.csv", "cp1250") == ("Łódź", [])


def test_another_script_is_not_taken_for_western():
    russian = "\n".join(["название;мощность", "Подстанция Северная;15", "Школа и больница;20"])
    assert decode_bytes(russian.encode("cp1251"), "a.csv", None)[0] == russian


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"", None, "is empty"),
        (b"\xef\xbb\xbf \r\n", None, "is empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", None, "binary"),
        ("éàüö\n".encode() + b"\xff", None, "line 2: this is not utf-8"),
        (b"abc", "klingon", "no encoding 'klingon'"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, encoding, message):
    (path := tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(path, encoding)


def test_missing_files_folders_and_huge_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "none.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 250 MB"):
        read_text(path)


@settings(derandomize=True, deadline=None, database=None)
@given(st.binary(max_size=40))
def test_any_bytes_give_clean_text_or_a_refusal(data):
    try:
        found, _ = decode_bytes(data, "a.csv", None)
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        assert found.strip() and "\r" not in found and "\0" not in found

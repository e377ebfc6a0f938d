"""Files as text, whichever editor or spreadsheet saved them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from gridstow.errors import InputError

MAX_FILE_BYTES = 250_000_000

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A), *range(0x1C, 0x20))]
# Western words have an accent here and there; other scripts, misread, are nothing but accents.
_MISREAD = re.compile("[^\x00-\x7f]{3}|\ufffd")
_HAN = re.compile("[\u4e00-\u9fff\uf900-\ufaff]")


def read_bytes(path: Path) -> bytes:
    """The content of a file that exists, is not empty and is within the size limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        size = path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise InputError(
                f"{path.name} has {size / 1e6:,.0f} MB, over the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB. "
                "Export fewer columns or a shorter time."
            )
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
        data = path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except PermissionError:
        raise InputError(f"{path} may not be read. Check its permissions, or close it in Excel.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    if not data:
        raise InputError(f"{path.name} is empty.")
    return data


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, with no byte-order mark and with `\\n` for every line end."""
    return decode(path, encoding)[0]


def decode(path: Path, encoding: str | None = None, strays: int = 0) -> tuple[str, list[str]]:
    """The text of a file, and a note where its encoding had to be assumed.

    Up to `strays` control characters are read as spaces.
    """
    return decode_bytes(read_bytes(path), path.name, encoding, strays)


def decode_bytes(data: bytes, name: str, encoding: str | None, strays: int = 0) -> tuple[str, list[str]]:
    """As `decode`, for the content of the file called `name`."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    notes = []
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{name}: there is no encoding '{encoding}'. Try utf-8 or cp1252.") from None
    except ValueError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known or _mostly_utf8(data):
            raise InputError(
                f"{name}, line {line}: this is not {known or 'utf-8'} text. Save the file as UTF-8."
            ) from None
        text, assumed = _legacy_text(data)
        notes.append(
            f"{name} is not UTF-8 (line {line}) and was read as {assumed}. "
            "If names look wrong, set `encoding` or save it as UTF-8."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if strays and sum(map(text.count, _CONTROL)) <= strays:
        text = text.translate(dict.fromkeys(map(ord, _CONTROL), " "))
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := [text.index(character) for character in _CONTROL if character in text]:
        line = text.count("\n", 0, min(control)) + 1
        raise InputError(
            f"{name}, line {line}: binary data where text should be. "
            "Unpack the file if it is an archive, or save it again as text."
        )
    if not text or text.isspace():
        raise InputError(f"{name} is empty.")
    return text, notes


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of digits and commas fall."""
    head = data[:4096]
    zeros = tuple(head[place::4].count(0) > len(head) / 16 for place in range(4))
    layouts: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return layouts.get(zeros)


def _mostly_utf8(data: bytes) -> bool:
    """Whether a few bytes are damaged, so that a code page would garble all the rest."""
    beyond_ascii = re.findall("[^\x00-\x7f]", data[:1_000_000].decode("utf-8", errors="replace"))
    return 3 * beyond_ascii.count("\ufffd") < len(beyond_ascii)


def _legacy_text(data: bytes) -> tuple[str, str]:
    """The text in the likeliest Windows code page, and that page's name."""
    western = data.decode("cp1252", errors="replace")
    if _MISREAD.search(western):
        from charset_normalizer import from_bytes  # slow to import, and seldom needed

        words = b" ".join(re.findall(rb"[^\s,;\d]*[\x80-\xff][^\s,;]*", data[:100_000])[:500])
        pages = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]
        if best := from_bytes(words, cp_isolation=pages).best():
            page = best.encoding
            # Chinese and Korean share their byte pairs. Read as Korean, Chinese has characters of both.
            if page == "cp949" and _HAN.search(words.decode(page, errors="replace")):
                page = "gb18030"
            return data.decode(page, errors="replace"), page
    return western, "cp1252"

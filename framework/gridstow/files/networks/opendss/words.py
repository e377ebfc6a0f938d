"""The lines of an OpenDSS script as words, and the files that they name."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from gridstow.errors import InputError

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
# As in the engine, a quote that is never closed runs to the end of the line.
_QUOTED = "|".join(
    f"{re.escape(start)}[^{re.escape(end)}]*{re.escape(end)}?" for start, end in _CLOSING.items()
)
_TOKEN = re.compile(
    rf"[ \t]*(?:(?P<comment>!|//)|(?P<token>{_QUOTED}|(?:[^\s,=!/]|/(?!/))*)[ \t]*(?P<mark>[,=]?))"
)


class Word(NamedTuple):
    """A value, after the name that it may have."""

    name: str
    value: str
    is_quoted: bool = False

    @property
    def written(self) -> str:
        """The value, in a form that the engine cannot take for more than one."""
        if not self.is_quoted and self.value:
            return self.value
        start = next(start for start in "([{\"'" if _CLOSING[start] not in self.value)
        return f"{start}{self.value}{_CLOSING[start]}"


def words_of(line: str) -> list[Word]:
    words, name, at = [], "", 0
    line = re.sub(r"[^\S ]", " ", line).strip()
    while at < len(line) and (found := _TOKEN.match(line, at)) and not found["comment"]:
        token, at = found["token"], found.end()
        is_quoted = token[:1] in _CLOSING
        if is_quoted:
            token = token[1:].removesuffix(_CLOSING[token[0]])
        if found["mark"] == "=" and not name:
            name = token
        elif token or name or is_quoted or found["mark"] == ",":
            words.append(Word(name, token, is_quoted))
            name = ""
    return words


def lines_of(text: str) -> Iterator[tuple[int, list[Word]]]:
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if in_comment:
            in_comment = "*/" not in line
        elif words := words_of(re.sub(r"^\s*~", "~ ", line)):
            yield number, words


def meant(word: str, known: Sequence[str]) -> str | None:
    """The name that a word spells or, failing that, the first that it is short for."""
    word = word.lower()
    return word if word in known else next((name for name in known if word and name.startswith(word)), None)


def find_file(folder: Path, name: str, suffix: str = "") -> Path:
    """As on Windows, where most scripts are written: with either slash, and in any letter case."""
    for spelled in (name, name + suffix):
        path = folder
        for part in Path(spelled.strip().replace("\\", "/")).parts:
            if not os.path.exists(path / part) and os.path.isdir(path):
                part = next(
                    (own for own in sorted(os.listdir(path)) if own.casefold() == part.casefold()), part
                )
            path = path / part
        if os.path.exists(path):
            return path
    cure = (
        "Write its path from that folder."
        if re.match(r"[A-Za-z]:", name)
        else "Put it there, or mend the name."
    )
    raise InputError(f"there is no file '{name[:200]}' in {folder}. {cure}")

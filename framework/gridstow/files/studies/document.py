"""A TOML file as nested tables, with the overrides of `--set`."""

from __future__ import annotations

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridstow.errors import InputError, suggestion
from gridstow.files.tables.text import decode

FORMAT_VERSION = 1
MAX_CHARACTERS, MAX_DEPTH = 10_000_000, 40
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"[^"\n]{0,200}+"|'[^'\n]{0,200}+')[ \t]*+"""
_LONG_KEY = re.compile(f"(?:{_KEY_PART}){{{2 * MAX_DEPTH}}}")
Overrides = Mapping[str, Any] | Iterable[str]

_HINTS = (
    ("\N{NO-BREAK SPACE}", "Retype the spaces on that line: one is a no-break space."),
    (r"[“”„‘’«»]", 'Use straight quotes (").'),
    (r'"[^"]*\\', "In a path, write / in place of \\."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point, and with no thousands mark."),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true or false in lower case."),
    (r"=\s*[\d.]+\s*%", "Write a share as a fraction: 0.1 for 10 %."),
    (r"=\s*(#.*)?$", "Give the key a value, or delete the line."),
    (r"=\s*[^\W\d]", "Put text in double quotes."),
)


def read_document(path: Path, overrides: Overrides = ()) -> tuple[dict[str, Any], list[str]]:
    """The tables, and notes on how the file was read."""
    text, notes = decode(path)
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"{path.name} is over the limit of {MAX_CHARACTERS / 1e6:g} MB. Move its data to tables."
        )
    try:
        document = _loaded(text, path.name)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        hint = next((hint for shape, hint in _HINTS if re.search(shape, line)), "It must be valid TOML.")
        raise InputError(f"{path.name}: {error}. {hint}") from None
    override(document, overrides)
    version = document.pop("format_version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{path.name}: format_version is {version!r}, but this gridstow reads {FORMAT_VERSION}. "
            "Upgrade gridstow, or correct it."
        )
    return document, notes


def override(document: dict[str, Any], overrides: Overrides) -> set[str]:
    """Sets dotted keys in the tables, and returns the top-level keys that this touches."""
    touched = set()
    for key, value in overrides.items() if isinstance(overrides, Mapping) else map(_parsed, overrides):
        touched.add(_set(document, key, copy.deepcopy(value)))
    return touched


def _loaded(text: str, source: str) -> dict[str, Any]:
    too_deep = InputError(f"{source} nests tables or lists more than {MAX_DEPTH} deep. No study needs that.")
    if _LONG_KEY.search(text):  # the parser's time and memory go with the square of a key's length
        raise too_deep
    try:
        level: list[Any] = [document := tomllib.loads(text)]
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError(f"{source} has a number with thousands of digits. Correct it.") from None
    for _ in range(MAX_DEPTH):
        inner = (own.values() if isinstance(own, dict) else own for own in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return document


def _parsed(setting: str) -> tuple[str, Any]:
    key, equals, text = (piece.strip() for piece in setting.partition("="))
    if not (key and equals and text):
        raise InputError(f"--set {setting}: write it as dotted.key=VALUE.")
    try:
        return key, _loaded(f"value = {text}", f"--set {key[:40]}")["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'":
            raise InputError(
                f"--set {setting}: the value is not valid TOML. Mind the shell's quotes."
            ) from None
        return key, text


def _set(document: dict[str, Any], key: str, value: Any) -> str:
    """In a list of tables, a step of the key is an entry's name, or its position from 0."""
    *path, last = [step.strip('"') for step in re.findall(r'"[^"]*"|[^.\[\]]+', key)] or [key]
    if len(path) > MAX_DEPTH:
        raise InputError(f"--set {key[:40]}...: no key has that many parts.")
    table: Any = document
    for step in path:
        step = _index(table, step, key)
        if isinstance(table, dict) and isinstance(table.setdefault(step, {}), str):
            table[step] = {"type": table[step]}
        table = table[step]
        if not isinstance(table, dict | list):
            raise InputError(f"--set {key}: '{step}' is a value, not a table. Set it whole.")
    table[_index(table, last, key)] = value
    return [*path, last][0]


def _index(table: dict[str, Any] | list[Any], step: str, key: str) -> Any:
    if isinstance(table, dict):
        return step
    names = [
        str(entry.get("name", i)) if isinstance(entry, dict) else str(i) for i, entry in enumerate(table)
    ]
    if step in names:
        return names.index(step)
    if step.isdecimal() and int(step) < len(table):
        return int(step)
    raise InputError(f"--set {key}: there is no entry '{step}'. {suggestion(step, names)}")

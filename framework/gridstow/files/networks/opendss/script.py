"""Follows a script, and tells the engine no more than what describes the circuit.

The engine's own switches do not keep a script from writing files or loading a library, and a property may
be abbreviated or given by its position. So every command is resolved here and written out anew.
"""

from __future__ import annotations

import hashlib
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridstow.errors import InputError, suggestion
from gridstow.files.networks.known import Remarks
from gridstow.files.networks.opendss import allowed, data_files, properties
from gridstow.files.networks.opendss.engine import complaint, engine_error, vocabulary
from gridstow.files.networks.opendss.words import Word, find_file, lines_of, meant
from gridstow.files.tables.text import MAX_FILE_BYTES, decode

MAX_DEPTH, MAX_COMMANDS = 30, 2_000_000
_MOST_SOLVES = 10

Object = tuple[str, str]  # class and name, in lower case


class Placed(InputError):
    """One that names its file and line already."""


INV_CONTROL = "invcontrol"


class Script:
    """`stated` holds the properties that each object was given, the latest last.

    `undoing` are the commands that take from the circuit, in another engine, what is left out here.
    """

    def __init__(self, engine: Any, path: Path, encoding: str | None) -> None:
        self.engine, self.source, self.folder, self._encoding = engine, path.name, path.parent, encoding
        self._words = vocabulary()
        self.digest, self.notes = hashlib.sha256(), list[str]()
        self.remark = Remarks(self.source)
        self._variables: dict[str, str] = {}
        self._open: list[Path] = []
        self._commands = self._characters = self._solves = 0
        self._clear()
        self._follow(path)
        if not self.has_circuit:
            raise InputError(
                f"{self.source} makes no circuit. Name the master file, which has `New Circuit`."
            )

    def _clear(self) -> None:
        self.stated: dict[Object, dict[str, str]] = {}
        self.places: dict[Object, str] = {}
        self.positions: dict[str, tuple[float, float]] = {}
        self.options: dict[str, str] = {}
        self.undoing: dict[str, None] = {}
        # The engine is not told of these, so that its snapshot has what the inverters are asked for.
        self.inv_controls: dict[str, dict[str, str]] = {}
        self.has_circuit, self._active = False, ("", "")

    def leave_out(self, why: str, element: str) -> None:
        self.remark(why, element)
        self.undoing[f"Disable {element}"] = None

    def tell(self, command: str) -> None:
        # Stored checkpoints have digests without these shapes, which are among a study's profiles anyway.
        self.digest.update(re.sub(r" t?duty=\S+", "", command).encode())
        try:
            self.engine.Text.Command = command
        except engine_error() as error:
            cure = "" if self.has_circuit else " Name the master file, which starts with `New Circuit`."
            raise InputError(f"OpenDSS says: {complaint(error).rstrip('.')}.{cure}") from None

    def solve(self) -> None:
        """A snapshot with the controls acting, in which protection does not trip."""
        for kind, name in (own for own in self.stated if own[0] in properties.PROTECTION):
            self.remark("protection stays as it is, and does not trip", f"{kind}.{name}")
            self.tell(f"disable {kind}.{name}")
            if kind == "fuse":  # the engine opens a blown one only once it acts
                stated = self.stated[kind, name]
                for phase, state in enumerate(stated.get("state", "").replace(",", " ").split(), 1):
                    if state.lower().startswith("o") and (switched := switched_by(stated)):
                        self._do_open([Word("", own) for own in (*switched, str(phase))])
        mode = "off" if self.options.get("controlmode", "").lower().startswith("o") else "static"
        self.tell(f"set maxiterations=500 maxcontroliter=200 controlmode={mode}")
        with suppress(engine_error()):  # controls that hunt leave a state that is as good as any
            self.engine.ActiveCircuit.Solution.Solve()

    def _follow(self, path: Path) -> None:
        if path.resolve() in self._open or len(self._open) >= MAX_DEPTH:
            raise InputError(
                f"{path.name} is reached again from itself, or {MAX_DEPTH} files deep. Break the chain."
            )
        try:
            text, notes = decode(path, self._encoding, strays=20)
        except InputError as error:
            if self._open and str(error).endswith("is empty."):
                return
            raise
        self._characters += len(text) + 1000
        self._open.append(path.resolve())
        self.notes += notes if not all(map(str.isascii, re.sub(r"(!|//).*", "", text).split())) else []
        for number, words in lines_of(text):
            self._place, self._commands = f"{path.name}, line {number}", self._commands + 1
            try:
                if self._commands > MAX_COMMANDS or self._characters > MAX_FILE_BYTES:
                    raise InputError(
                        f"the script is over the limit of {MAX_COMMANDS:,} commands or 250 MB. Cut it."
                    )
                self._obey(words)
            except Placed:
                raise
            except InputError as error:
                raise Placed(f"{path.name}, line {number}: {error}") from None
        self._open.pop()

    def _obey(self, words: list[Word]) -> None:
        if words[0].name:  # Line.a.length=2, or a property of the object before
            *owner, name = words[0].name.split(".", 2) if words[0].name.count(".") > 1 else [words[0].name]
            if owner:
                self._select(".".join(owner))
            return self._edit([self._filled(own) for own in (words[0]._replace(name=name), *words[1:])])
        command = meant(words[0].value, self._words.commands)
        if command == "var":
            self._variables |= {own.name.lower(): self._filled(own).value for own in words[1:]}
            return None
        if command is None:
            raise InputError(
                f"'{words[0].value[:40]}' is no command of OpenDSS. Mend it, or put ! before it."
            )
        if command in allowed.REFUSED_COMMANDS:
            raise InputError(
                f"{command} changes the circuit, and is not run. Run it in OpenDSS, then `Save Circuit`."
            )
        if command in allowed.PLAIN_COMMANDS:
            return self.tell(command)
        handler = getattr(
            self, f"_do_{ {'~': 'more', 'm': 'more', 'clearall': 'clear'}.get(command, command) }", None
        )
        if handler is None:
            return self.remark("commands that describe no circuit are not run", command)
        return handler([self._filled(own) for own in words[1:]])

    def _filled(self, word: Word) -> Word:
        """With the script's variables put in. The engine is left none to put in itself."""
        if word.value.startswith("@"):
            name = re.split(r"[.^]", word.value)[0]
            if (value := self._variables.get(name.lower())) is None:
                raise InputError(f"the variable {name[:40]} has no value. Give it one with `var`.")
            value += word.value[len(name) :]
            word = Word(word.name, value, not allowed.NAME.fullmatch(value) or "//" in value)
        if word.is_quoted and all(closing in word.value for closing in ")]}\"'"):
            raise InputError("a value holds every kind of quote. Remove some.")
        return word

    def _do_redirect(self, words: list[Word]) -> None:
        before = self.folder
        self._do_compile(words)
        self.folder = before

    def _do_compile(self, words: list[Word]) -> None:
        path = find_file(self.folder, _first(words), ".dss")
        self.folder = path.parent
        self._follow(path)
        self.folder = path.parent

    def _do_cd(self, words: list[Word]) -> None:
        with suppress(InputError):  # a folder of its author's machine, as a rule for results
            self.folder = find_file(self.folder, _first(words))

    def _do_clear(self, words: list[Word]) -> None:
        self.tell("clear")
        self._clear()

    def _do_new(self, words: list[Word]) -> None:
        kind, name = self._object(_first(words))
        if kind == "circuit":
            self.tell(f"new circuit.{name}")
            self.has_circuit, self._active = True, ("vsource", "source")
            self.stated[self._active] = {}
            return self._edit(words[1:])
        self._active = kind, name
        if kind == INV_CONTROL:
            self.inv_controls.setdefault(name, {})
            self.places.setdefault(self._active, self._place)
            return self._edit(words[1:])
        if kind not in properties.CLASSES:
            if kind not in properties.NEEDLESS_CLASSES:
                self.leave_out("these elements are left out", f"{kind}.{name}")
            return None
        is_new = self._active not in self.stated
        if not is_new:
            self.remark("these are defined twice, and the second time edits the first", f"{kind}.{name}")
        self.stated.setdefault(self._active, {})
        self.places.setdefault(self._active, self._place)
        return self._edit(words[1:], "new" if is_new else "edit")

    def _do_edit(self, words: list[Word]) -> None:
        self._select(_first(words))
        self._edit(words[1:])

    def _do_more(self, words: list[Word]) -> None:
        self._edit(words)

    def _do_select(self, words: list[Word]) -> None:
        self._select(_first(words))

    def _do_batchedit(self, words: list[Word]) -> None:
        kind, _, pattern = _first(words).partition(".")
        try:
            matches = re.compile(pattern, re.IGNORECASE).search
        except re.error:
            raise InputError(f"'{pattern[:40]}' is no regular expression. For all, write {kind}..*") from None
        known = (*self.stated, *((INV_CONTROL, name) for name in self.inv_controls))
        for each in [own for own in known if own[0] == kind.lower() and matches(own[1])]:
            self._active = each
            self._edit(words[1:])

    def _do_enable(self, words: list[Word], command: str = "enable") -> None:
        kind, name = self._object(_first(words))
        for own, stated in self.inv_controls.items() if kind == INV_CONTROL else ():
            if name in ("*", own) and command in ("enable", "disable"):
                stated["enabled"] = "yes" if command == "enable" else "no"
        if kind in properties.CLASSES:
            numbers = [word.value for word in words[1:3]]
            if not all(map(str.isdecimal, numbers)):
                raise InputError(f"{command} takes the numbers of a terminal and a conductor.")
            if name != "*":
                self._select(f"{kind}.{name}")
            self.tell(" ".join([command, f"{kind}.{name}", *numbers]))

    def _do_disable(self, words: list[Word]) -> None:
        self._do_enable(words, "disable")

    def _do_open(self, words: list[Word]) -> None:
        self._do_enable(words, "open")

    def _do_close(self, words: list[Word]) -> None:
        self._do_enable(words, "close")

    def _do_set(self, words: list[Word]) -> None:
        for name, word in _named(words, self._words.options, "option", is_strict=False):
            self.options[name] = word.value
            if name in properties.ENGINE_OPTIONS.split():
                self.tell(f"set {name}={self._inlined(word).written}")
            elif name in ("object", "element"):
                self._select(word.value)
            elif name == "datapath":
                self._do_cd([word])

    def _do_solve(self, words: list[Word]) -> None:
        self._do_set(words)
        self._solves += 1
        if self._solves <= _MOST_SOLVES and self.has_circuit:  # where taps end depends on each solve
            self.solve()

    def _do_setkvbase(self, words: list[Word]) -> None:
        named = _named(words, ["bus", "kvll", "kvln"], "parameter")
        self.tell(" ".join(["setkvbase", *(f"{name}={word.written}" for name, word in named)]))

    def _do_setbusxy(self, words: list[Word]) -> None:
        given = {name: word.value for name, word in _named(words, ["bus", "x", "y"], "parameter")}
        with suppress(KeyError, ValueError):
            self.positions[given["bus"].lower()] = float(given["x"]), float(given["y"])

    def _do_buscoords(self, words: list[Word], swapped: bool = False) -> None:
        try:
            self.positions |= data_files.coordinates(find_file(self.folder, _first(words)), swapped)
        except InputError:
            self.remark(
                "these files of coordinates cannot be read", words[0].value if words else "none named"
            )

    def _do_latlongcoords(self, words: list[Word]) -> None:
        self._do_buscoords(words, swapped=True)

    def _object(self, text: str) -> Object:
        kind, dot, name = text.lower().partition(".")
        kind, name = (kind, name) if dot else (self._active[0], kind)
        if not (kind and allowed.NAME.fullmatch(name)) or "//" in name:
            raise InputError(
                f"'{text[:60]}' is no name of an element. Write it as Line.name, with no spaces."
            )
        return kind, name

    def _select(self, text: str) -> None:
        self._active = kind, name = self._object(text)
        if kind == "circuit":
            self._active = "vsource", "source"
        elif kind in properties.CLASSES and self._active not in self.stated:
            known = (own for other, own in self.stated if other == kind)
            raise InputError(f"there is no {kind} '{name}' yet. {suggestion(name, known)}")

    def _edit(self, words: list[Word], command: str = "edit") -> None:
        kind, name = self._active
        if not kind:
            raise InputError("there is no element yet for this to go on with. Start with `New`.")
        if kind == INV_CONTROL and name in self.inv_controls:
            for key, word in _named(words, self._words.properties[kind], f"property of an {kind}"):
                like = self.inv_controls.get(word.value.lower(), {}) if key == "like" else {}
                for own, text in (like or {key: word.value.lower()}).items():
                    self.inv_controls[name].pop(own, None)  # the order matters between mode and combimode
                    self.inv_controls[name][own] = text
        if kind not in properties.CLASSES:
            return
        stated, told = self.stated[self._active], []
        for given, value in _named(words, self._words.properties[kind], f"property of a {kind}"):
            if not (passed := self._harmless(given, value)) and value.value:
                stated[given] = value.value[:100]
            for key, word in passed:
                if key == "like":
                    stated.update(self.stated.get((kind, word.value.lower()), {}))
                stated.pop(key, None)
                stated[key] = word.value[:100]
                told.append(f"{key}={word.written}")
        self.tell(" ".join([command, f"{kind}.{name}", *told]))

    def _harmless(self, name: str, word: Word) -> list[tuple[str, Word]]:
        """A property as those that the engine may be given for it."""
        kind, stated = self._active[0], self.stated[self._active]
        if name in allowed.LIBRARIES and word.value:
            self.remark("user models are not loaded", ".".join(self._active))
        if name in allowed.WITHHELD or not word.value:
            return []
        if name == "action" and word.value[0].lower() not in allowed.ACTIONS.get(kind, ""):
            return []
        if name in allowed.MOST and not (
            re.fullmatch(r"\s*\d{1,9}(\.0*)?\s*", word.value) and float(word.value) <= allowed.MOST[name]
        ):
            raise InputError(
                f"{name} is '{word.value[:20]}'. Give a whole number up to {allowed.MOST[name]:,}."
            )
        if name in allowed.DATA_FILES:
            columns = self._columns_of(name, find_file(self.folder, word.value))
        elif data_files.names_a_file(word):
            columns = {name: data_files.array_in_file(word, self.folder)}
        else:
            return [(name, word)]
        count = len(next(iter(columns.values())))
        self._characters += 10 * count
        arrays = [(key, Word("", " ".join(values), True)) for key, values in columns.items()]
        if "npts" in self._words.properties[kind] and not 0 < float(stated.get("npts", 0)) <= count:
            return [*self._harmless("npts", Word("", str(count))), *arrays]
        return arrays

    def _columns_of(self, name: str, path: Path) -> dict[str, list[str]]:
        kind, stated = self._active[0], self.stated[self._active]
        keys = {"xycurve": ["xarray", "yarray"], "tshape": ["temp"]}.get(kind, ["mult"])
        keys += ["qmult"] * (name == "pqcsvfile")
        intervals = [value for key, value in stated.items() if key.endswith("interval")]
        if intervals and re.fullmatch(r"0*\.?0*", intervals[-1]):
            keys.insert(0, "hour")
        is_text = name.endswith("csvfile")
        columns = (
            data_files.text_columns(path, len(keys))
            if is_text
            else data_files.binary_columns(path, name, len(keys))
        )
        return dict(zip(keys, columns, strict=True))

    def _inlined(self, word: Word) -> Word:
        if data_files.names_a_file(word):
            return Word("", " ".join(data_files.array_in_file(word, self.folder)), True)
        return word


def switched_by(stated: dict[str, str]) -> tuple[str, str] | None:
    """The element and the terminal that a protection or a switch control opens."""
    side = "switched" if "switchedobj" in stated else "monitored"
    return (stated[f"{side}obj"], stated.get(f"{side}term", "1")) if f"{side}obj" in stated else None


def _first(words: list[Word]) -> str:
    if not words or not words[0].value:
        raise InputError("the command names nothing to work on. Complete or remove it.")
    return words[0].value


def _named(words: list[Word], known: list[str], what: str, is_strict: bool = True) -> list[tuple[str, Word]]:
    """Each word with its full name. One that has none is for the name after the last."""
    named, at = [], -1
    for word in words:
        name = meant(word.name, known) if word.name else known[at + 1] if at + 1 < len(known) else None
        if name is not None:
            at = known.index(name)
            named.append((name, word))
        elif word.name and is_strict:
            raise InputError(f"'{word.name[:40]}' is no {what}. {suggestion(word.name, known)}")
        elif word.name:
            named.append((word.name.lower()[:40], word))
    return named

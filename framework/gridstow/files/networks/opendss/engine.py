"""The OpenDSS engine, in a context of its own that may not touch the user's files or folder."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

from gridstow.errors import InputError

_FLAGS = ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms")


class Vocabulary(NamedTuple):
    """In the engine's own order, which decides what an abbreviation or a position means. All lower case."""

    commands: list[str]
    options: list[str]
    properties: dict[str, list[str]]  # by class


@contextmanager
def new_engine(source: str) -> Iterator[Any]:
    try:
        from dss import DSS
    except ImportError:
        raise InputError(
            f"{source} is an OpenDSS file, which needs the extra: "
            'in gridstow\'s folder, run pip install ".[opendss]".'
        ) from None
    # These are shared by all contexts, the user's own too, and a new one changes the folder unless told.
    before = {flag: getattr(DSS, flag) for flag in _FLAGS}
    with tempfile.TemporaryDirectory(prefix="gridstow-") as folder:
        try:
            for flag in _FLAGS:
                setattr(DSS, flag, False)
            engine = DSS.NewContext()
            engine.AllowForms, engine.DataPath = False, folder
            try:
                yield engine
            finally:
                engine.ClearAll()
        finally:
            for flag in (flag for flag in _FLAGS if before[flag]):
                with suppress(engine_error()):  # where there is no console for forms
                    setattr(DSS, flag, True)


def engine_error() -> type[Exception]:
    from dss import DSSException

    return DSSException


def complaint(error: Exception) -> str:
    """The engine's own words, without its number and its quotation of the command."""
    text = " ".join(str(error.args[-1]).split())
    return text.partition("Error Description: ")[2].partition(" Probable Cause")[0][:200] or text[:200]


@cache
def vocabulary() -> Vocabulary:
    with new_engine("") as engine:
        executive, properties = engine.Executive, {}
        engine.Text.Command = "new circuit.vocabulary"
        for name in engine.Classes:
            with suppress(engine_error()):  # a control complains that it has nothing to control
                engine.Text.Command = f"new {name}.example"
            engine.SetActiveClass(name)
            if engine.ActiveClass.First:
                properties[name.lower()] = [
                    own.lower() for own in engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames
                ]
        return Vocabulary(
            [executive.Command(number + 1).lower() for number in range(executive.NumCommands)],
            [executive.Option(number + 1).lower() for number in range(executive.NumOptions)],
            properties,
        )

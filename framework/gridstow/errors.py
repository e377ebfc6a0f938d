"""The errors that a user is shown in place of a traceback."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable


class GridstowError(Exception):
    """A failure with a message fit for the user."""

    exit_status = 1


class InputError(GridstowError, ValueError):
    """Bad input. The message names the file, the place and the cure."""

    exit_status = 2


class SolverError(GridstowError):
    """A solver gave up. This says nothing about feasibility."""


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names separated by commas, cut short where there are many."""
    names = [str(name) for name in names]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def named(kind: str, name: str) -> str:
    """Such as "bus 7", without the kind said twice where a name begins with it."""
    return name if re.match(rf"{kind}(?![^\W\d_])", name, re.IGNORECASE) else f"{kind} {name}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or failing that lists them."""
    known = list(known)
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Choose from: {listed(known, 20)}." if known else "There is none to choose from."

"""One element of a network file, whose values are checked as they are taken."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from gridstow.errors import InputError, suggestion

# Far outside any real network, and close enough to 1 that products of a few values stay finite.
LARGEST = 1e15
SMALLEST = 1e-15

# Tools that cannot leave a rating blank write a row of nines.
UNRATED_A = 99_000.0


@frozen
class Row:
    """The cells of one element, and its place for messages."""

    place: str
    cells: Mapping[str, Any]

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def has(self, column: str) -> bool:
        value = self.cells.get(column)
        if isinstance(value, str):
            return bool(value.strip())
        if isinstance(value, float | np.floating):
            return not math.isnan(value)
        return value is not None and value is not pd.NA

    def text(self, column: str) -> str:
        """The cell as text, empty where it is blank."""
        if not self.has(column):
            return ""
        value = self.cells[column]
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()

    def flag(self, column: str, default: bool) -> bool:
        if not self.has(column):
            return default
        value = self.cells[column]
        if not isinstance(value, Real | np.bool_) or value not in (0, 1):
            raise self.refusal(f"{column} is '{value!s:.40}'. Give true or false.")
        return bool(value)

    def number(self, column: str, default: float | None = None) -> float:
        if not self.has(column):
            if default is None:
                raise self.refusal(f"{column} has no value. Give a number.")
            return default
        value: Any = self.cells[column]
        if not (isinstance(value, float | int | np.floating | np.integer) and -LARGEST <= value <= LARGEST):
            raise self.refusal(f"{column} is '{value!s:.40}'. Give a finite number.")
        return float(value)

    def non_negative(self, column: str, default: float | None = None) -> float:
        value = self.number(column, default)
        if value < 0:
            raise self.refusal(f"{column} is {value:g}, but cannot be negative. Correct it.")
        return value

    def limit(self, column: str) -> float:
        """NaN where there is none, or it is infinite."""
        return math.nan if self.text(column).lower() in ("inf", "-inf") else self.number(column, math.nan)

    def positive(self, column: str, default: float | None = None) -> float:
        value = self.number(column, default)
        if value < SMALLEST:
            raise self.refusal(f"{column} is {value:g}. Give a number above 0.")
        return value

    def rating_a(self, column: str, amperes_per_unit: float = 1.0) -> float:
        """A current limit. Blank, 0 and placeholders all mean that there is none."""
        if self.text(column) == "inf":
            return math.inf
        amperes = self.non_negative(column, 0.0) * amperes_per_unit
        return amperes if 0 < amperes < UNRATED_A else math.inf

    def bus(self, column: str, known: Collection[str]) -> str:
        name = self.text(column)
        if name not in known:
            raise self.refusal(f"{column} '{name:.40}' is no bus of the network. {suggestion(name, known)}")
        return name

    def voltage_limits(
        self, low: str, high: str, slack: bool, notes: list[str]
    ) -> tuple[float | None, float | None]:
        """Limits in per unit, with the placeholders 0 and 2 taken as none."""
        v_min = self.number(low, 0.0)
        v_max = 2.0 if self.text(high) == "inf" else self.number(high, 2.0)
        if v_min >= 2:
            raise self.refusal(f"{low} is {v_min:g}. Give it in per unit, such as 0.95.")
        if v_min > v_max > 0:
            raise self.refusal(f"{low} {v_min:g} is above {high} {v_max:g}. Swap them.")
        if v_min == v_max > 0:
            # This is how files pin a slack bus; no other bus can be held at one voltage.
            if not slack:
                notes.append(f"{self.place}: both voltage limits are {v_min:g}, so the study's are used.")
            return None, None
        return (v_min if v_min > 0 else None), (v_max if 0 < v_max < 2 else None)

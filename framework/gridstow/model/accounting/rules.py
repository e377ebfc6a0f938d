"""What an accounting decides: the states in which a design is operated, and what each counts.

To add one, subclass `Accounting` in this folder. Name it in `model/economics.py`, both in `ACCOUNTINGS` and
in the type of `Economics.accounting`.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from attrs import evolve, frozen

from gridstow.model.accounting.cells import Cells
from gridstow.model.ageing import Ageing


class State(NamedTuple):
    """One year's load, sun and prices, with cells of some age. The default is the first year, with new cells.

    `Operator.in_state` turns it into a feeder and the capacities that are left.
    """

    year: float = 1
    ages: tuple[float, ...] = ()  # by site: the share of their life that the cells have behind them
    weight: float = 1.0  # what it counts among the states that it comes with


@frozen(eq=False)
class Horizon:
    """The project's years, or a span of them between two purchases."""

    years: int  # the last of them
    discount_rate: float
    grows: bool  # whether load, sun or prices change from year to year
    weights: np.ndarray  # of each year's income, at the first year's prices, in an even yearly sum

    @property
    def first(self) -> int:
        return self.years - len(self.weights) + 1

    def spans(self, build_years: Sequence[int]) -> list["Horizon"]:
        """The years that follow each of some build years, up to the next. Call it on the whole project."""
        pairs = itertools.pairwise([*build_years, self.years])
        return [evolve(self, years=last, weights=self.weights[bought:last]) for bought, last in pairs]

    @property
    def ends(self) -> list[float]:
        """The first year, and the last if it differs. The limits must hold in both, with worn cells."""
        return sorted({self.first, self.years if self.grows else self.first})


class OperableDesign(Protocol):
    """A design, as an accounting sees it while it picks the states. No state is solved twice."""

    cells: Cells
    build_years: Sequence[int]  # in which it buys anything, from 0
    calendar_lives: Sequence[float]  # by purchase of cells

    def lives(self, states: Sequence[State]) -> list[float]:
        """By purchase, the life of cells that spend their time in these states, by their weights."""

    def income(self, state: State) -> float:
        """Of a year in that state, in the first year's prices."""

    def tolerance(self) -> float:
        """The error that may be left in the even yearly income. Ask `lives` first."""


class Course(Protocol):
    """The states that a project goes through. The first is its first year, with new cells."""

    @property
    def states(self) -> Sequence[State]: ...

    def shares(self, lives: Sequence[float]) -> np.ndarray:
        """(year, state): what each state counts in each year, for purchases that last so many years."""


@frozen(eq=False)
class Accounting(ABC):
    """Where a subclass picks no states, the first year with new cells stands for the whole project.

    `lives` are in years, and the states have an age for each. The cells are `bought` at the start, unless a
    year is given for each. A `span` stands in for the whole project.
    """

    follows_years: ClassVar[bool]  # whether growth and fading cells make the years differ
    # Whether life counts in whole years. Cost then falls in steps, so sizing holds the cells to a life.
    # Otherwise cost is continuous in life, and sizing puts a price on wear.
    rounds_life: ClassVar[bool]

    horizon: Horizon

    @abstractmethod
    def borne_share(self, used_years: float, life_years: float) -> float:
        """The share of an asset's price that the project bears, if it ends before the asset does.

        The rest is the residual value, discounted over `used_years` back to the time of the purchase.
        """

    @abstractmethod
    def default_life(self, ageing: Ageing) -> int:
        """The cap on the cells' life in years, where the study gives no `calendar_life_years`."""

    def calendar_life(self, ageing: Ageing) -> float:
        return ageing.calendar_life_years or self.default_life(ageing)

    def course(self, design: OperableDesign) -> Course | None:
        """The states that a design's net cost is made of."""
        return None

    def worn_states(
        self, lives: Sequence[float], span: Horizon | None = None, bought: Sequence[int] = ()
    ) -> list[State]:
        """The later states in which a limit is likeliest to be violated."""
        return []

    def sizing_states(
        self, lives: Sequence[float], most: int, span: Horizon | None = None, bought: Sequence[int] = ()
    ) -> list[State]:
        """Up to `most` weighted states that stand for the years. Only their ages may depend on `lives`."""
        return [State()]

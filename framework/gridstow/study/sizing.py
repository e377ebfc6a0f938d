"""The kind of strategy that works in the model itself, and what it is handed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from attrs import frozen

from gridstow.study.design import Design, Operation
from gridstow.study.space import Score
from gridstow.study.strategy import Strategy
from gridstow.study.study import Study


class Terms(NamedTuple):
    """What one site's sizes cost a year, and the states of charge that it keeps to."""

    cost: Callable[..., float]  # of power in kW and energy in kWh, with the site's own sizes as keywords
    window: tuple[float, float]
    initial_soc: float | None = None


class Wear(NamedTuple):
    """In lifetime accounting, how long one site's cells are taken to last, and what wearing them costs.

    `added_cost` is a year's cost of a kWh at some life, less that at `life_years`, which `Terms` holds. With
    none, wear has no price. `factor` is the ageing model's wear over that of its convex surrogate.
    """

    life_years: float
    added_cost: Callable[[float], float] | None = None
    factor: float = 1.0


class ScoredDesign(Protocol):
    @property
    def design(self) -> Design: ...

    @property
    def score(self) -> Score: ...


class SizingModel(Protocol):
    """The operating model with its sizes set free. `gridstow.Sizer` is the one that a search hands over."""

    study: Study
    operation: Operation

    def optimise(self, terms: Sequence[Terms], wear: Sequence[Wear] | None = None) -> ScoredDesign | None: ...

    def assess(self, design: Design) -> ScoredDesign: ...

    def for_study(self, study: Study) -> SizingModel: ...

    def promise_bound(self, terms: Sequence[Terms], assumes: str, *, in_windows: bool) -> None: ...


# A variable, so that a strategy may annotate its argument as `Sizer` and use all of an `Appraisal`.
Handed = TypeVar("Handed", bound=SizingModel)


@frozen(kw_only=True)
class SizingStrategy(Strategy, ABC, Generic[Handed]):
    """A strategy that frees the sizes in the operating model."""

    @property
    def finishes_on_all_days(self) -> bool:
        """Whether a year is sized in rounds, on days that are weighted to cost what all days do."""
        return False

    @abstractmethod
    def size(self, sizer: Handed) -> None:
        """Pass the designs worth a look to `sizer.assess`."""

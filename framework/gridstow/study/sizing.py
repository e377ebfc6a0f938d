"""The kind of strategy that works in the model itself, and what it is handed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from attrs import frozen

from gridstow.study.strategy import Strategy


class Terms(NamedTuple):
    """What one site's sizes cost a year, and the states of charge that it keeps to."""

    cost: Callable[..., float]  # of power in kW and energy in kWh, with the site's own sizes as keywords
    window: tuple[float, float]
    initial_soc: float | None = None


class Wear(NamedTuple):
    """How long one site's cells are taken to last, and what wearing them costs.

    Where the accounting rounds life, the cells must reach `life_years`. Otherwise `added_cost` is a year's
    cost of a kWh at some life, less that at `life_years`, which `Terms` holds; with none, wear has no price.
    `factor` is the ageing model's wear over that of its convex surrogate.
    """

    life_years: float
    added_cost: Callable[[float], float] | None = None
    factor: float = 1.0


Handed = TypeVar("Handed")  # a `gridstow.Sizer`, which belongs to a layer above this one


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

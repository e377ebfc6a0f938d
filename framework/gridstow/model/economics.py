"""Life-cycle cost (eqs. 6 to 11) and the measures of an investment."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from attrs import astuple, frozen

from gridstow.fields import number

COST_PARTS = ("investment", "replacement", "maintenance", "disposal", "recovery")


@frozen(kw_only=True)
class Economics:
    """The terms of the project. `budget` caps what is spent at the start."""

    project_years: int = number(20, at_least=1, at_most=100)
    discount_rate: float = number(0.10, at_least=0, below=1)
    cost_decline: float = number(0.0, above=-1, below=1)
    budget: float | None = number(None, at_least=0)

    @property
    def capital_recovery(self) -> float:
        """The yearly payment that is worth 1 today (the factor in eq. 7)."""
        return _capital_recovery(self.discount_rate, self.project_years)

    def replacements(self, life_years: int | None) -> list[tuple[int, float]]:
        """The years in which an asset is bought again, each with the price level by then (eq. 8)."""
        life = life_years or self.project_years
        return [(year, (1 - self.cost_decline) ** year) for year in range(life, self.project_years, life)]


@cache
def _capital_recovery(rate: float, years: int) -> float:
    # The sum stays exact at a rate of zero, where the closed form divides by it.
    return 1 / sum((1 + rate) ** -year for year in range(1, years + 1))


@frozen
class Asset:
    """Something bought for `cost` and again every `life_years`; None lasts the project."""

    cost: float
    life_years: int | None = None
    disposal: float = 0.0  # paid at each replacement


@frozen
class LifeCycleCost:
    """The five parts of eq. 6, a year. Recovery is negative."""

    investment: float
    replacement: float
    maintenance: float
    disposal: float
    recovery: float

    @property
    def total(self) -> float:
        return self.investment + self.replacement + self.maintenance + self.disposal + self.recovery

    @property
    def parts(self) -> dict[str, float]:
        return dict(zip(COST_PARTS, astuple(self), strict=True))


@frozen
class Installation:
    """All that one site buys and pays."""

    assets: Sequence[Asset]
    maintenance_per_year: float
    recovery_rate: float
    is_owned: bool = False  # it stands already, so only its replacements are bought

    @property
    def capital(self) -> float:
        return 0.0 if self.is_owned else sum(asset.cost for asset in self.assets)

    def life_cycle_cost(self, economics: Economics) -> LifeCycleCost:
        factor = economics.capital_recovery
        replacement = disposal = 0.0
        for asset in self.assets:
            for year, price in economics.replacements(asset.life_years):
                annual = factor * price / (1 + economics.discount_rate) ** year
                replacement += asset.cost * annual  # eq. 8
                disposal += asset.disposal * annual  # eq. 10
        investment = self.capital * factor  # eq. 7
        recovery = 0.0 - self.recovery_rate * (investment + replacement)  # eq. 11
        return LifeCycleCost(investment, replacement, self.maintenance_per_year, disposal, recovery)

    def payments(self, economics: Economics) -> np.ndarray:
        """What is paid as (part, year), from year 0. As in eq. 11, recovery is credited at each purchase."""
        paid = np.zeros((len(COST_PARTS), economics.project_years + 1))
        investment, replacement, maintenance, disposal, recovery = paid
        investment[0] = self.capital
        maintenance[1:] = self.maintenance_per_year
        for asset in self.assets:
            for year, price in economics.replacements(asset.life_years):
                replacement[year] += asset.cost * price
                disposal[year] += asset.disposal * price
        recovery -= self.recovery_rate * (investment + replacement)
        return paid


def net_present_value(cash: np.ndarray, rate: float) -> float:
    """Of money received in years 0, 1, 2 and so on."""
    return float(cash @ (1 + rate) ** -np.arange(len(cash), dtype=float))


def rates_of_return(cash: np.ndarray) -> list[float]:
    """Every rate at which an investment's cash flow is worth nothing. Late payments can make it several."""
    if cash[0] >= 0:
        return []
    growth = np.roots(cash)
    return sorted((growth[(np.abs(growth.imag) < 1e-9) & (growth.real > 0)].real - 1).tolist())


def internal_rate_of_return(cash: np.ndarray) -> float | None:
    """The rate at which the cash flow is worth nothing, if there is just one."""
    rates = rates_of_return(cash)
    return rates[0] if len(rates) == 1 else None


def payback_years(cash: np.ndarray) -> float | None:
    """When the undiscounted balance turns positive for good, if it does."""
    balance = np.cumsum(cash)
    if cash[0] >= 0 or balance[-1] < 0:
        return None
    last = int(np.flatnonzero(balance < 0)[-1])
    return float(last - balance[last] / cash[last + 1])

"""Life-cycle cost (eqs. 6 to 11) and the measures of an investment."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from attrs import astuple, field, frozen

from gridstow.errors import InputError
from gridstow.fields import number
from gridstow.model.accounting.lifetime import LifetimeAccounting
from gridstow.model.accounting.paper import PaperAccounting
from gridstow.model.accounting.rules import Accounting, Horizon

ACCOUNTINGS: dict[str, type[Accounting]] = {"paper": PaperAccounting, "lifetime": LifetimeAccounting}
COST_PARTS = ("investment", "replacement", "maintenance", "disposal", "recovery")
_ROUNDING = 1e-9


class Growth(NamedTuple):
    """Factors on the first year's loads, PV plants and prices."""

    load: float
    pv: float
    price: float


class Purchase(NamedTuple):
    time: float  # years from the start
    price: float  # over the price at the start
    share: float  # that the project bears; the rest is residual value


def _ascending(years: Iterable[int]) -> tuple[int, ...]:
    return tuple(sorted(set(years)))


@frozen(kw_only=True)
class Economics:
    """The financial terms of the project. Rates are fractions per year.

    Args:
        project_years: The length of the project, in years.
        discount_rate: The discount rate, which may be 0.
        cost_decline: The yearly fall in the price of replacements and of later purchases.
        budget: The most that a plan may spend at the start, in the study's currency. None means no limit.
        accounting: With `"paper"`, every year is like the first, and lives are whole years. With
            `"lifetime"`, cells fade, load and prices may grow, and what outlasts the project has a residual
            value.
        load_growth: The yearly growth of the loads. Like the next two, it needs lifetime accounting.
        pv_growth: The yearly growth of the PV plants.
        price_growth: The yearly growth of the tariff's prices.
        build_years: The times at which storage and upgrades may be bought, in whole years from the start.
            They begin with 0. What is bought at t serves from year t + 1. Later times need lifetime
            accounting.
    """

    project_years: int = number(20, at_least=1, at_most=100)
    discount_rate: float = number(0.10, at_least=0, below=1)
    cost_decline: float = number(0.0, above=-1, below=1)
    budget: float | None = number(None, at_least=0)
    accounting: Literal["paper", "lifetime"] = "paper"  # the keys of ACCOUNTINGS
    load_growth: float = number(0.0, above=-1, below=1)
    pv_growth: float = number(0.0, above=-1, below=1)
    price_growth: float = number(0.0, above=-1, below=1)
    build_years: tuple[int, ...] = field(default=(0,), converter=_ascending)

    def __attrs_post_init__(self) -> None:
        if not (isinstance(self.accounting, str) and self.accounting in ACCOUNTINGS):
            names = " or ".join(f'"{name}"' for name in ACCOUNTINGS)
            raise InputError(f"accounting is {self.accounting!r}, but must be {names}.")
        if self.build_years[:1] != (0,):
            raise InputError(f"build_years is {list(self.build_years)}, but must begin with 0, the start.")
        if self.grows:
            self._needs_years("growth")
        for year in self.build_years[1:]:
            self.check_build_year(year)

    def _needs_years(self, what: str) -> None:
        if not self.rules.follows_years:
            raise InputError(
                f'in the accounting "{self.accounting}" every year is alike. '
                f'For {what}, set accounting = "lifetime".'
            )

    def check_build_year(self, year: int) -> None:
        """Raises `InputError` unless something can be bought so many years after the start."""
        self._needs_years("a later purchase")
        if year != int(year) or year >= self.project_years:
            raise InputError(
                f"nothing can be bought in year {year:g} of a project of {self.project_years} years. "
                f"Give whole build years up to {self.project_years - 1}."
            )

    @property
    def rules(self) -> Accounting:
        """The rules of the chosen accounting.

        Their `rounds_life` says whether lives are whole years, and `follows_years` whether the years differ
        by growth and fading.
        """
        return _rules(self)

    @property
    def is_lifetime(self) -> bool:
        """Whether the accounting is `"lifetime"`."""
        return self.accounting == "lifetime"

    @property
    def grows(self) -> bool:
        """Whether the load, the PV or the prices change from year to year."""
        return any((self.load_growth, self.pv_growth, self.price_growth))

    def growth(self, year: float) -> Growth:
        """In a year of the project, from 1."""
        rates = (self.load_growth, self.pv_growth, self.price_growth)
        return Growth(*((1 + rate) ** (year - 1) for rate in rates))

    @property
    def years(self) -> np.ndarray:
        return np.arange(1, self.project_years + 1)

    @property
    def price_levels(self) -> np.ndarray:
        return (1 + self.price_growth) ** (self.years - 1.0)

    @property
    def year_shares(self) -> np.ndarray:
        """What each year counts in the even yearly sum that has the same present value. They add up to 1."""
        return self.capital_recovery / (1 + self.discount_rate) ** self.years.astype(float)

    def share_of(self, span: Horizon) -> float:
        """What some of the project's years count in that sum."""
        is_whole = len(span.weights) == self.project_years
        return 1.0 if is_whole else float(self.year_shares[span.first - 1 : span.years].sum())

    @property
    def capital_recovery(self) -> float:
        """The capital recovery factor (eq. 7), which is the yearly payment with a present value of 1."""
        return _capital_recovery(self.discount_rate, self.project_years)

    def purchases(self, life_years: float | None, first: int = 0) -> list[Purchase]:
        """When an asset is bought, from the `first` time on (eq. 8). The last may outlast the project."""
        life, end = life_years or self.project_years, self.project_years
        count = math.ceil((end - first) / life - _ROUNDING)
        times = [first, *(first + number * life for number in range(1, count))]
        bought = [Purchase(time, (1 - self.cost_decline) ** time, 1.0) for time in times]
        if (used := end - times[-1]) < life:
            bought[-1] = bought[-1]._replace(share=self.rules.borne_share(used, life))
        return bought

    def replacements(self, life_years: float | None, first: int = 0) -> list[tuple[float, float]]:
        """When an asset is bought again, each time with the price level by then."""
        return [(own.time, own.price) for own in self.purchases(life_years, first)[1:]]


@lru_cache(64)
def _rules(economics: Economics) -> Accounting:
    weights = economics.year_shares * economics.price_levels
    horizon = Horizon(economics.project_years, economics.discount_rate, economics.grows, weights)
    return ACCOUNTINGS[economics.accounting](horizon)


@cache
def _capital_recovery(rate: float, years: int) -> float:
    # The sum stays exact at a rate of zero, where the closed form divides by it.
    return 1 / sum((1 + rate) ** -year for year in range(1, years + 1))


@frozen
class Asset:
    """A piece of equipment that is bought once, and again whenever its life ends.

    Args:
        cost: Its price at the start of the project, in the study's currency.
        life_years: The years between purchases, which need not be whole. None means the project's length.
        disposal: The cost of disposing of the old one, paid at each replacement.
    """

    cost: float
    life_years: float | None = None
    disposal: float = 0.0


@frozen
class LifeCycleCost:
    """The five parts of eq. 6, a year, each less its residual value. Recovery is negative."""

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
    """All that one site or upgrade buys in one build `year`, and pays from then on."""

    assets: Sequence[Asset]
    maintenance_per_year: float
    recovery_rate: float
    is_owned: bool = False  # it stands already, so only its replacements are bought
    year: int = 0

    @property
    def capital(self) -> float:
        """What it takes of the money that is spent at the start."""
        return 0.0 if self.is_owned or self.year else sum(asset.cost for asset in self.assets)

    def price(self, economics: Economics) -> float:
        """What is paid in its build year, at the prices of that time."""
        level = 0.0 if self.is_owned else (1 - economics.cost_decline) ** self.year
        return level * sum(asset.cost for asset in self.assets)

    def beyond(self, standing: "Installation", year: int) -> "Installation":
        """What must be bought in a `year` to grow into this from what is `standing`."""
        added: dict[float | None, np.ndarray] = defaultdict(lambda: np.zeros(2))
        for sign, assets in ((1, self.assets), (-1, standing.assets)):
            for asset in assets:
                added[asset.life_years] += sign * np.array([asset.cost, asset.disposal])
        assets = [Asset(float(cost), life, float(disposal)) for life, (cost, disposal) in added.items()]
        maintenance = self.maintenance_per_year - standing.maintenance_per_year
        return Installation(assets, maintenance, self.recovery_rate, year=year)

    def life_cycle_cost(self, economics: Economics) -> LifeCycleCost:
        factor = economics.capital_recovery
        borne = replacement = disposal = 0.0
        for asset in self.assets:
            first, *later = economics.purchases(asset.life_years, self.year)
            worth = first.share * first.price / (1 + economics.discount_rate) ** self.year
            borne += 0.0 if self.is_owned else asset.cost * worth
            for time, price, share in later:
                annual = factor * price / (1 + economics.discount_rate) ** time * share
                replacement += asset.cost * annual  # eq. 8
                disposal += asset.disposal * annual  # eq. 10
        investment = borne * factor  # eq. 7
        recovery = 0.0 - self.recovery_rate * (investment + replacement)  # eq. 11
        in_service = float(economics.year_shares[self.year :].sum()) if self.year else 1.0
        maintenance = self.maintenance_per_year * in_service
        return LifeCycleCost(investment, replacement, maintenance, disposal, recovery)

    def payments(self, economics: Economics) -> np.ndarray:
        """What is paid as (part, year), from year 0. As in eq. 11, recovery is credited at each purchase.

        A purchase within a year is carried to that year's end with interest.
        """
        paid = np.zeros((len(COST_PARTS), economics.project_years + 1))
        investment, replacement, maintenance, disposal, recovery = paid
        investment[self.year] = self.price(economics)
        maintenance[self.year + 1 :] = self.maintenance_per_year
        for asset in self.assets:
            for time, price in economics.replacements(asset.life_years, self.year):
                year = math.ceil(time - _ROUNDING)
                price *= (1 + economics.discount_rate) ** (year - time)
                replacement[year] += asset.cost * price
                disposal[year] += asset.disposal * price
        recovery -= self.recovery_rate * (investment + replacement)
        return paid

    def residual_value(self, economics: Economics) -> float:
        """The part of the last purchases that the project does not bear, at the end of its last year."""
        value = 0.0
        for asset in self.assets:
            time, price, share = economics.purchases(asset.life_years, self.year)[-1]
            if (is_replaced := time > self.year) or not self.is_owned:
                paid = asset.cost * (1 - self.recovery_rate) + (asset.disposal if is_replaced else 0.0)
                interest = (1 + economics.discount_rate) ** (economics.project_years - time)
                value += paid * price * (1 - share) * interest
        return value


def net_present_value(cash: np.ndarray, rate: float) -> float:
    """Of money received in years 0, 1, 2 and so on."""
    return float(cash @ (1 + rate) ** -np.arange(len(cash), dtype=float))


def rates_of_return(cash: np.ndarray) -> list[float]:
    """Every rate at which an investment's cash flow is worth nothing. Late payments can make it several."""
    if not cash.any() or cash[np.flatnonzero(cash)[0]] > 0:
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

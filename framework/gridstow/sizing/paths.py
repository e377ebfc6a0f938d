"""What the sizing of stages is given for each future, and what it finds."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.model.accounting.rules import Horizon
from gridstow.operation.operator import Operator
from gridstow.study.design import Design
from gridstow.study.site import Site
from gridstow.study.size_costs import linear_cost
from gridstow.study.sizing import Wear
from gridstow.study.upgrade import UpgradeSet


class Guess(NamedTuple):
    """What is assumed of a site's cells in one future, until a run on all days corrects it."""

    life_years: float
    window: tuple[float, float]
    factor: float = 1.0  # the ageing model's wear over that of its surrogate
    kw_per_kwh: float = 0.25


class Path(NamedTuple):
    """One future's stages. `operator` is that of its first year and its unchanged network."""

    operator: Operator
    weight: float
    guesses: Sequence[Guess]  # by site
    years: Sequence[int]  # the build year of each stage
    upgrades: Sequence[UpgradeSet]  # all that stand, from each stage on
    end: int | None = None  # the last year that counts, if the project goes on after it

    @property
    def spans(self) -> list[Horizon]:
        horizon = self.operator.study.economics.rules.horizon
        return horizon.spans([*self.years, self.end or horizon.years])[:-1]

    @property
    def shares(self) -> list[float]:
        """What each stage's years count in an even yearly sum."""
        return list(map(self.operator.study.economics.share_of, self.spans))

    def rates(self, stage: int) -> list[dict[str, float]]:
        """By site, the `linear_cost` of what is bought at a stage. What stands already is free."""
        economics, year = self.operator.study.economics, self.years[stage]
        counted = economics.year_shares[year : self.end].sum() / economics.year_shares[year:].sum()

        def cost(site: Site, guess: Guess, sizes: np.ndarray) -> float:
            bought = site.purchase(dict(zip(site.ranges, sizes.tolist(), strict=True)), guess.life_years)
            return counted * evolve(bought, year=year).life_cycle_cost(economics).total * (not site.existing)

        pairs = zip(self.operator.study.sites, self.guesses, strict=True)
        return [linear_cost(site, partial(cost, site, guess)) for site, guess in pairs]

    def wear(self, number: int) -> Wear:
        study, guess = self.operator.study, self.guesses[number]
        kwh = max((site := study.sites[number]).energy_kwh.max, 1.0)

        def cost(life_years: float) -> float:
            return site.yearly_cost(study.economics, life_years, guess.kw_per_kwh * kwh, kwh) / kwh

        return Wear(guess.life_years, lambda life: cost(life) - cost(guess.life_years), guess.factor)


class Sized(NamedTuple):
    """One path's purchases. Money is levelised over the whole project."""

    design: Design
    cost: float  # of storage and control, less their income, beyond the same upgrades without them
    rent: float = 0.0  # the part of that which is the life-cycle cost of new storage
    wear: Sequence[float] = ()  # by site, the share of a life that the surrogate has it use in a year

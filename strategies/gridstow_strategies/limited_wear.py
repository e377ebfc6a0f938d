"""`joint` in the paper's accounting, where a window of charge alone cannot make the cells last.

A window cannot skip a thin spread or slow a charge down. So here the model itself holds each site's wear to
a whole number of years of life, and the dual of that limit becomes the design's wear price.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow import Appraisal, Sizer, Terms
from gridstow.study.sizing import Wear
from gridstow_strategies.cell_costs import site_cost
from gridstow_strategies.headroom import assessed_with_headroom
from gridstow_strategies.oversizing import LIFE_MARGIN
from gridstow_strategies.rounded_lives import resting_life
from gridstow_strategies.surrogate import surrogates, wear_ratio

Lives = tuple[tuple[int, int], ...]  # for each site, the shortest and the longest life, in whole years
_MATTERS = 0.001  # of the life-cycle cost
_PRICE_STEP, _PRICE_TRIALS = 1.03, 8


class _Solved(NamedTuple):
    """`net_cost` is the model's, for cells that last as long as they were priced to."""

    net_cost: float
    lives: Lives
    appraisal: Appraisal


def size_with_limited_wear(sizer: Sizer, rounds: int, start: Appraisal) -> tuple[Appraisal, float | None]:
    """The better of `start` and the best design with wear prices, and an estimate of the least net cost."""
    curves, best = surrogates(sizer.study), start
    factors = [own.least_ratio for own in curves]
    found = _cheapest_lives(sizer, factors, start)
    if found is None:
        return start, None
    least = found.net_cost
    for _ in range(rounds):
        if found is None or found.net_cost > best.net_cost - _MATTERS * best.life_cycle_cost:
            break
        best = min(best, _priced_to_last(sizer, found), key=lambda own: own.score)
        triples = zip(curves, found.appraisal.sites, factors, strict=True)
        before, factors = factors, [wear_ratio(curve, site) or old for curve, site, old in triples]
        if np.allclose(before, factors, rtol=2 * LIFE_MARGIN):
            break
        is_near = np.allclose(before, factors, rtol=0.05)
        found = _solved(sizer, found.lives, factors) if is_near else _cheapest_lives(sizer, factors, start)
    return best, least


def _edge(life_years: int) -> float:
    """The least life that safely rounds to that."""
    return (life_years - 0.5) * (1 + LIFE_MARGIN) if life_years > 1 else 0.01


def _solved(sizer: Sizer, lives: Lives, factors: Sequence[float]) -> _Solved | None:
    """The cells cost what the longest life does, but need reach only the shortest: a bound for all."""
    study = sizer.study
    terms = [
        Terms(site_cost(study, site, longest, True), site.battery.soc_limits)
        for site, (_, longest) in zip(study.sites, lives, strict=True)
    ]
    wear = [Wear(_edge(shortest), factor=own) for (shortest, _), own in zip(lives, factors, strict=True)]
    solved = sizer.optimise(terms, wear)
    if solved is None or not solved.score.feasible:
        return None
    pairs = zip(terms, solved.design.sites, strict=True)
    cost = sum(own.cost(sizes.power_kw, sizes.energy_kwh, **sizes.own_sizes) for own, sizes in pairs)
    return _Solved(cost - solved.income, lives, solved)


def _cheapest_lives(sizer: Sizer, factors: Sequence[float], start: Appraisal) -> _Solved | None:
    """By branch and bound on the life of each kind of battery in turn, from the lives of `start`."""
    study = sizer.study
    lives = [(min(int(own.life.years), study.economics.project_years),) * 2 for own in start.sites]
    batteries, best = [site.battery for site in study.sites], None
    for i, (site, curves) in enumerate(zip(study.sites, surrogates(study), strict=True)):
        alike = [j for j, own in enumerate(batteries) if own == site.battery]
        if i != alike[0] or not curves.depends_on_use:
            continue
        open_spans: list[tuple[float, tuple[int, int], _Solved]] = []
        spans = [(1, min(int(resting_life(study, site)), study.economics.project_years))]
        while spans:
            for span in spans:
                tried = tuple(span if j in alike else own for j, own in enumerate(lives))
                if solved := _solved(sizer, tried, factors):
                    heapq.heappush(open_spans, (solved.net_cost, span, solved))
            if not open_spans:
                break
            _, (shortest, longest), solved = heapq.heappop(open_spans)
            middle = int(math.sqrt(shortest * longest))
            spans = [(shortest, middle), (middle + 1, longest)] if shortest < longest else []
            if not spans:
                best, lives = solved, list(solved.lives)
    return best


def _priced_to_last(sizer: Sizer, found: _Solved) -> Appraisal:
    """With the lowest wear prices at which the ageing model itself gives each site its life, by bisection."""
    study, design = sizer.study, found.appraisal.design
    pairs = zip(study.sites, design.sites, strict=True)
    design = evolve(
        design, sites=[evolve(own, initial_soc=site.initial_soc.snap(own.initial_soc)) for site, own in pairs]
    )
    prices = np.array([own.wear_price_per_kwh for own in design.sites])
    edges = np.array([_edge(life) for life, _ in found.lives])
    too_low, too_high = np.zeros(len(prices)), np.full(len(prices), np.inf)
    tried = [assessed_with_headroom(sizer, design)]
    for trial in range(_PRICE_TRIALS):
        latest = tried[-1]
        if (
            not latest.score.feasible
            or latest.net_cost < found.net_cost + 3 * _MATTERS * latest.life_cycle_cost
        ):
            break
        lasts = (
            np.array([own.life.unrounded_years for own in latest.sites]) * (1 + 0.75 * LIFE_MARGIN) >= edges
        )
        too_low, too_high = np.where(lasts, too_low, prices), np.where(lasts, prices, too_high)
        step = _PRICE_STEP ** (2**trial)
        prices = np.sqrt(
            np.maximum(too_low, prices / step**2) * np.minimum(too_high, prices * step**2)
        ).round(2)
        sites = zip(latest.design.sites, prices.tolist(), strict=True)
        design = evolve(design, sites=[evolve(own, wear_price_per_kwh=price) for own, price in sites])
        if design == latest.design:
            break
        tried.append(sizer.assess(design))
    return min(tried, key=lambda own: own.score)

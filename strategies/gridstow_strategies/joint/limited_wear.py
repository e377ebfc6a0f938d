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

from gridstow import Appraisal, Sizer, Terms, Wear
from gridstow_strategies.headroom import assessed_with_headroom
from gridstow_strategies.joint.cell_costs import site_cost
from gridstow_strategies.joint.rounded_lives import resting_life
from gridstow_strategies.joint.wear_gap import closed_or_noted, wear_ratio
from gridstow_strategies.oversizing import LIFE_MARGIN

Lives = tuple[tuple[int, int], ...]  # for each site, the shortest and the longest life, in whole years
_MATTERS = 0.001  # of the life-cycle cost


class _Solved(NamedTuple):
    """`net_cost` is the model's, for cells that last as long as they were priced to."""

    net_cost: float
    lives: Lives
    appraisal: Appraisal


def size_with_limited_wear(sizer: Sizer, rounds: int, start: Appraisal) -> Appraisal:
    """The better of `start` and the best design with wear prices."""
    curves, best = sizer.surrogates, start
    factors = [own.least_ratio for own in curves]
    found = _cheapest_lives(sizer, factors, start)
    if found is None:
        return start
    least = found.net_cost
    for _ in range(rounds):
        if found is None or found.net_cost > best.net_cost - _MATTERS * best.life_cycle_cost:
            break
        best = min(best, assessed_with_headroom(sizer, found.appraisal.design), key=lambda own: own.score)
        triples = zip(curves, found.appraisal.sites, factors, strict=True)
        before, factors = factors, [wear_ratio(curve, site) or old for curve, site, old in triples]
        if np.allclose(before, factors, rtol=2 * LIFE_MARGIN):
            break
        is_near = np.allclose(before, factors, rtol=0.05)
        found = _solved(sizer, found.lives, factors) if is_near else _cheapest_lives(sizer, factors, start)
    return closed_or_noted(sizer, best, least)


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
    for i, (site, curves) in enumerate(zip(study.sites, sizer.surrogates, strict=True)):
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

"""A site's cost as a function of its sizes, and the straight line through it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gridstow.study.site import Site

Cost = Callable[..., float]  # of power and energy, with own sizes as keywords

# Shares of a range, uneven so that no step of a price falls on all of them.
_PROBES = (0.0007, 0.023, 0.131, 0.377, 0.618, 0.859)
TINY = 1e-9


def cost_at(site: Site, cost: Cost, sizes: Sequence[float] | np.ndarray) -> float:
    """`sizes` are in the order of the site's ranges."""
    power_kw, energy_kwh, *own = map(float, sizes)
    return cost(power_kw, energy_kwh, **dict(zip(site.own_ranges, own, strict=True)))


def _largest(site: Site) -> np.ndarray:
    power_kw, *others = (own.max for own in site.ranges.values())
    return np.array([max(power_kw, 1.0), *(size and max(size, 1.0) for size in others)])


def linear_cost(site: Site, cost: Cost) -> dict[str, float]:
    """The rate of each size, and under "built" the rest, fitted over the upper half of the ranges."""
    largest = _largest(site)
    whole = cost_at(site, cost, largest)
    halves = (cost_at(site, cost, largest - own) for own in np.diag(largest / 2))
    rates = [(whole - half) / (size / 2 or 1) for half, size in zip(halves, largest.tolist(), strict=True)]
    rest = whole
    for rate, size in zip(rates, largest.tolist(), strict=True):
        rest -= rate * size
    return dict(zip(site.ranges, rates, strict=True)) | {"built": rest}


def is_linear(site: Site, cost: Cost) -> bool:
    """Whether `linear_cost` holds for all sizes above zero that the ranges allow."""
    *rates, rest = linear_cost(site, cost).values()
    largest, least = _largest(site), np.array([own.min for own in site.ranges.values()])
    moves = np.vstack([np.diag(largest - least), largest - least])
    probes = [largest - (1 - share) * move for share in _PROBES for move in moves]
    tolerance = 1e-7 * abs(cost_at(site, cost, largest))
    return all(abs(cost_at(site, cost, own) - own @ rates - rest) <= tolerance for own in probes)


def cost_of_building(site: Site, cost: Cost) -> float:
    """What a site costs however small it is."""
    step = cost_at(site, cost, TINY * (_largest(site) > 0))
    return step if step > 0.01 else 0.0

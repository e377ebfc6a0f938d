"""An option's cost as a function of its sizes, and the straight line through it."""

from collections.abc import Callable

import numpy as np

from gridstow.study.option import Cost, Option

SizeCost = Callable[[np.ndarray], float]  # of the sizes in the order of the option's ranges

# Shares of a range, uneven so that no step of a price falls on all of them.
_PROBES = (0.0007, 0.023, 0.131, 0.377, 0.618, 0.859)
TINY = 1e-9  # a size that is built, but costs nothing by the unit


def yearly_cost(option: Option, cost: Cost) -> SizeCost:
    """From the cost in a strategy's `Terms`."""
    return lambda sizes: option.cost_at(cost, sizes.tolist())


def capital(option: Option) -> SizeCost:
    return lambda sizes: option.capital_of(dict(zip(option.ranges, sizes.tolist(), strict=True)))


def _largest(option: Option) -> np.ndarray:
    first, *others = (allowed.max for allowed in option.ranges.values())
    return np.array([max(first, 1.0), *(size and max(size, 1.0) for size in others)])


def linear_cost(option: Option, cost: SizeCost) -> dict[str, float]:
    """The rate of each size, and under "built" the rest, fitted over the upper half of the ranges."""
    largest = _largest(option)
    rest = whole = cost(largest)
    rates = {}
    for name, size, half in zip(option.ranges, largest.tolist(), np.diag(largest / 2), strict=True):
        rates[name] = (whole - cost(largest - half)) / (size / 2 or 1)
        rest -= rates[name] * size
    return rates | {"built": rest}


def is_linear(option: Option, cost: SizeCost) -> bool:
    """Whether `linear_cost` holds for all sizes above zero that the ranges allow."""
    *rates, rest = linear_cost(option, cost).values()
    largest, least = _largest(option), np.array([allowed.min for allowed in option.ranges.values()])
    moves = np.vstack([np.diag(largest - least), largest - least])
    probes = [largest - (1 - share) * move for share in _PROBES for move in moves]
    return all(abs(cost(sizes) - sizes @ rates - rest) <= 1e-7 * abs(cost(largest)) for sizes in probes)


def has_fixed_cost(option: Option) -> bool:
    """Whether building it costs more than a cent, however small it is."""
    return capital(option)(TINY * (_largest(option) > 0)) > 0.01

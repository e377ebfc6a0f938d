"""When to charge and when to discharge on a day with negative prices.

There a battery earns by cycling, as its losses are energy bought. The relaxation charges and discharges at
once instead, and rounding it wastes part of that income. For one battery at given prices the best directions
follow from a dynamic program over the stored energy e,

    value(t, e) = min over the e' in reach of  price(t) drawn(e' - e) + value(t + 1, e')

It knows nothing of the network or of a plug-in's own equations, so it only proposes the directions.
"""

import numpy as np

from gridstow.model.converter_loss import coefficients_of
from gridstow.operation.blocks import Block

_LEVELS = 2001  # of stored energy: 0.05 % of the window apart, so that rounding barely changes a move
# The penalty for ending the day at the wrong level, in multiples of the largest |price|: no trade repays it.
_OFF_CYCLE = 100


def planned_directions(block: Block, fixed: np.ndarray, x: np.ndarray) -> np.ndarray | None:
    """For each pair, 1 to keep its first side, -1 its second, or 0 to leave it open. None if all are 0."""
    directions = np.concatenate([_planned(part, fixed, x[place]) for part, place in block.parts])
    return directions if directions.any() else None


def _planned(block: Block, fixed: np.ndarray, x: np.ndarray) -> np.ndarray:
    matrices, storage = block.matrices, block.matrices.storage
    periods = [period for period in block.periods.tolist() if matrices.meter.price[period].min() < 0]
    if not periods or not matrices.objective.weights.arbitrage:
        return np.zeros(block.pairs.shape[1])
    values = np.zeros(matrices.columns.count)
    values[matrices.sizes.all[: len(fixed)]], values[block.columns] = fixed, x
    wanted = np.zeros(matrices.columns.count)
    for number, site in enumerate(matrices.sites):
        power, floor, ceiling = (
            values[matrices.sizes[name][number]] for name in ("power_kw", "floor_kwh", "ceiling_kwh")
        )
        kept = site.pcs.efficiency * (1 - sum(coefficients_of(site.pcs)[1:]))
        into, out = kept * site.battery.charge_efficiency, kept * site.battery.discharge_efficiency
        for period in periods if power > 0 and ceiling > floor else ():
            charge, discharge, stored = (at[number, period] for at in (*storage.scheduled, storage.stored))
            if np.isin(charge[0], block.columns):
                price, span = matrices.meter.price[period], ceiling - floor
                reach = power * matrices.study.timeline.step_hours / span
                midnight = storage.midnight[number, period]
                start, end = values[[midnight, stored[-1] if storage.carries[number] else midnight]]
                turns = _turns(price, (start - floor) / span, (end - floor) / span, reach, into, out)
                turns *= price < 0
                wanted[charge], wanted[discharge] = turns, -turns
    return wanted[block.columns[block.pairs[0]]]


def _turns(price: np.ndarray, start: float, end: float, reach: float, into: float, out: float) -> np.ndarray:
    """The sign of each step's change in stored energy on the cheapest path from `start` to `end`.

    Those and `reach`, a step at full power, are shares of the window. `into` and `out` are efficiencies.
    """
    from scipy.ndimage import minimum_filter1d  # slow to import, and only negative prices need it

    level = np.arange(_LEVELS)
    up, down = (min(round(share * (_LEVELS - 1)), _LEVELS - 1) for share in (reach * into, reach / out))
    now, last = (round(min(max(share, 0), 1) * (_LEVELS - 1)) for share in (start, end))
    values = [_OFF_CYCLE * np.abs(price).max() * np.abs(level - last)]
    for rate in price[:0:-1]:
        bought, sold = rate / into * level, rate * out * level
        charging = minimum_filter1d(values[-1] + bought, up + 1, mode="nearest", origin=-((up + 1) // 2))
        discharging = minimum_filter1d(values[-1] + sold, down + 1, mode="nearest", origin=down // 2)
        values.append(np.minimum(charging - bought, discharging - sold))
    turns = []
    for rate, value in zip(price, reversed(values), strict=True):
        move = np.arange(-min(down, now), min(up, _LEVELS - 1 - now) + 1)
        best = int(move[np.argmin(rate * np.where(move > 0, move / into, move * out) + value[now + move])])
        turns.append(np.sign(best))
        now += best
    return np.array(turns)

"""What a part books with `part.cost` must be money per year.

The costs are read off the model, for the same days with other weights and in finer steps. A result alone
cannot show that a cost is a thousand times too small.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.formulation.matrices.model import MatrixModel
from gridstow.model.components import Load, Tariff
from gridstow.model.timeline import Timeline
from gridstow.study.study import Study
from gridstow.testing.law import BrokenLaw, doubt

# Money per kWh. Lost load is valued far above energy.
DEAREST_KWH, _DEAREST_KWH_OF_LOAD = 2.0, 100.0


class Rate(NamedTuple):
    """What one unit of a variable costs in a year, at its dearest."""

    by_period: np.ndarray  # or one number, for a variable that has no period, such as a size or a peak
    is_daily: bool  # whether the variable has a period
    is_power: bool  # whether it is a battery's terminal, or moves a device's P or Q
    at_all_steps: bool


def booked_rates(study: Study, part: object) -> dict[tuple[str, str], Rate]:
    """The costs that the class of `part` books, by account and by the variable's name."""
    matrices = MatrixModel(study, "money")
    model, columns = matrices.devices.model, matrices.columns
    parts = [each.part for each in matrices.devices.components if type(each.part.instances[0]) is type(part)]
    booked = {id(money) for each in parts for money in each.booked}
    accounts = columns.accounts([(account, money) for account, money in model.costs if id(money) in booked])
    storage, fed = matrices.storage, (matrices.injections.sites, matrices.injections.devices)
    moving = [power.matrix.indices for rows in fed for power in (rows.p_kw, rows.q_kvar)]
    powers = np.concatenate([np.ravel([storage.charge, storage.discharge, storage.stored]), *moving])
    rates = {}
    for account, (cost, _) in accounts.items():
        for name, variable in model.linopy.variables.items():
            at = columns.of(variable)
            at = at[at >= 0]
            if (size := np.abs(cost[at]) / columns.scale[at]).any():
                is_daily = "period" in variable.dims
                dearest = np.zeros(study.timeline.periods if is_daily else 1)
                np.maximum.at(dearest, columns.periods[at], size)
                is_power = "step" in variable.dims and bool(np.isin(at, powers).any())
                rates[account, name] = Rate(dearest, is_daily, is_power, bool(size.all()))
    return rates


def judge_running_costs(study: Study, part: object) -> None:
    """`study` holds `part`, on two days of different weights."""
    if not (rates := booked_rates(study, part)):
        return
    time = study.timeline
    # The year keeps its length, so that a mean over it is as right as a sum.
    weights = time.weights[::-1]
    reweighted = booked_rates(evolve(study, timeline=evolve(time, weights=weights)), part)
    finer = booked_rates(evolve(study, timeline=_in_half_steps(time)), part)
    for key, rate in rates.items():
        cost = f"the cost '{key[0]}' of {type(part).__name__}"
        if rate.is_daily and key in reweighted:
            _judge_weights(cost, rate, reweighted[key].by_period * time.weights / weights)
        if key in finer:
            _judge_steps(cost, rate, finer[key].by_period)
        if rate.is_daily and rate.is_power and rate.at_all_steps and not isinstance(part, Tariff):
            per_kwh = (rate.by_period / time.weights).max() / time.step_hours
            if per_kwh > (_DEAREST_KWH_OF_LOAD if isinstance(part, Load) else DEAREST_KWH):
                doubt("price_unit", f"{cost} is {per_kwh:,.4g} a kWh. If that is per MWh, divide it by 1000")


def _in_half_steps(time: Timeline) -> Timeline:
    profiles = {name: np.repeat(values, 2, axis=1) for name, values in time.profiles.items()}
    return evolve(time, steps=2 * time.steps, profiles=profiles)


def _judge_weights(cost: str, rate: Rate, scaled_back: np.ndarray) -> None:
    if np.allclose(scaled_back, rate.by_period, rtol=1e-6, atol=0):
        return
    evidence = (
        f"{cost} does not follow the days a year that each period stands for. Multiply a cost per kWh by "
        "part.timeline.hours_per_year, and one per start by hours_per_year / step_hours"
    )
    if rate.at_all_steps:
        raise BrokenLaw("running_cost", evidence)
    doubt("running_cost", evidence)  # it may be a yearly charge on some set hours


def _judge_steps(cost: str, rate: Rate, in_half_steps: np.ndarray) -> None:
    factor = in_half_steps.max() / rate.by_period.max()
    if not rate.is_daily and np.isclose(factor, 2):
        raise BrokenLaw(
            "running_cost",
            f"{cost} counts a size or a peak once for every step. Book it in a part.cost of its own",
        )
    if rate.is_daily and rate.is_power and np.isclose(factor, [1, 1 / 4]).any():
        doubt(
            "running_cost",
            f"{cost} is {2 * factor:g} times as much in steps half as long. Multiply a cost per kWh by "
            "part.timeline.hours_per_year alone, which holds both the days and the length of a step",
        )

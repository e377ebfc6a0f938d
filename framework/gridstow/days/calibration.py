"""Representative days for sizing, weighted to match the full year's cost and its gradient in the sizes.

A run on all days gives each day's figures: its cost, its wear, and the derivatives of its cost by the sizes.
Days with alike figures are clustered. Each medoid's weight w then moves from that of its cluster, as little
as it must for every figure's weighted sum to be the year's:

    minimise  |Σ w(d) figures(d) - Σ year's figures|² + ρ Σ (w(d) - cluster(d))² / cluster(d),    w > 0

So at that design the few days have the year's cost and gradient, and they bring their own curvature.
Before the first run, what the prices offer and the feeder needs on each day stands in for its figures.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.days import hard_days
from gridstow.days.clustering import medoids
from gridstow.days.year import Year
from gridstow.evaluation.appraisal import Appraisal, SiteAppraisal, in_each_state
from gridstow.evaluation.replay import Replay
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.operation.solution import COST, GRADIENT, TIE, VIOLATION, DispatchSolution

_RIDGE = 1e-5  # ρ: just enough to choose among the weights that match
_LEAST_WEIGHT = 0.1  # of the cluster's, so that no day's curvature is lost
_OF_DAYS = 10.0  # what the count of days weighs among the figures, so that the weights still make a year
_HOURS, _USUAL_HOURS = (1, 2, 4, 8), 4  # the durations that batteries come in
_ROUND_TRIP = 0.85  # a usual efficiency


def weighted_days(
    figures: np.ndarray, weights: np.ndarray, others: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each day of the year, the day that stands for it, and its own new weight.

    `figures` are (day, figure). The `others` are reduced to `count` days, and the rest stand for themselves.
    """
    from scipy.optimize import nnls  # slow to import, and only a year needs it

    stands_for = np.arange(len(weights))
    stands_for[others] = others[medoids(figures[others], count)]
    kept, new = np.unique(stands_for[others]), np.bincount(stands_for, weights, len(weights))
    figures = np.column_stack([figures, np.full(len(weights), _OF_DAYS / weights.sum())])
    least, ridge = _LEAST_WEIGHT * new[kept], np.sqrt(_RIDGE / (new[kept].clip(1e-9) * new[kept].sum()))
    matrix = np.vstack([figures[kept].T, np.diag(ridge)])
    wanted = np.concatenate([weights[others] @ figures[others], ridge * new[kept]])
    new[kept] = least + nnls(matrix, wanted - matrix @ least, maxiter=100 * len(kept))[0]
    return stands_for, new


def figures_of_prices(matrices: MatrixModel, idle: Replay) -> np.ndarray:
    """(day, figure) before any design has run, as shares of the year's. One of a few days counts for less."""
    figures, weights = np.column_stack(list(_proxies(matrices, idle))), matrices.study.timeline.weights
    size = np.sqrt(weights.sum() * weights @ figures**2)
    return figures[:, size > 0] / size[size > 0]


def _proxies(matrices: MatrixModel, idle: Replay) -> Iterator[np.ndarray]:
    price, demand, steps = matrices.meter.price, idle.metered_kw, matrices.study.timeline.steps
    ordered = np.sort(price, axis=1)
    spreads = _ROUND_TRIP * ordered[:, ::-1] - ordered
    for hours in _HOURS:
        yield spreads[:, : max(1, hours * steps // 24)].clip(min=0).sum(axis=1)
    # A day that starts empty earns from a rise, and one that starts full from a fall.
    for course in (price, price[:, ::-1]):
        yield (_ROUND_TRIP * course - np.minimum.accumulate(course, axis=1)).clip(min=0).max(axis=1)
    yield np.diff(price).clip(min=0).sum(axis=1)
    yield price.clip(max=0).sum(axis=1)
    for part in np.array_split(np.arange(steps), min(4, steps)):
        yield price[:, part].sum(axis=1)
    for one_way in (demand.clip(min=0), demand.clip(max=0)):
        yield one_way.sum(axis=1)
        yield (one_way * price).sum(axis=1)
    yield (idle.losses_kw * matrices.meter.loss_price).sum(axis=1)
    yield idle.excess.max(axis=0).clip(min=0)
    yield from (series.sum(axis=1) for series in matrices.services.by_day)


class Calibration(NamedTuple):
    """What a design's run on all days shows of each day."""

    hard: list[int]
    figures: np.ndarray  # (day, figure), as shares of `cost_scale`
    daily_cost: np.ndarray
    daily_wear: dict[str, np.ndarray]  # by site


def calibration(year: Year, run: Appraisal, hard: list[int]) -> Calibration:
    """From a run with `by_day`. The days that were known to be `hard` stay so."""
    matrices, weights = year.whole.matrices, year.study.timeline.weights
    runs = np.array([_by_day(year, state.run) for state in in_each_state(run)])
    by_day = np.tensordot(run.project.weights() if run.project else np.ones(1), runs, 1)
    money = money_figures(matrices, run, by_day)
    worn = [(site, daily_wear(site, weights)) for site in run.purchases if site.life.wear_per_year]
    figures = np.column_stack([money, *(site.cost.total * daily for site, daily in worn)]) / cost_scale(run)
    # A day that fails has no duals, so it counts as a usual one.
    fails = runs[:, :, VIOLATION].any(axis=0)
    figures[fails] = 0 if fails.all() else np.median(figures[~fails], axis=0)
    by_site = {site.sizes.name: daily for site, daily in worn}
    return Calibration(hard_days.shown_by(matrices, runs.max(axis=0), hard), figures, money[:, 0], by_site)


def _by_day(year: Year, run: DispatchSolution) -> np.ndarray:
    """`run.by_day`, with a violation too on the days that break a rule of a plug-in or of the user."""
    shape = (year.study.timeline.periods, GRADIENT + len(year.whole.matrices.sizes.all))
    by_day, broken = np.zeros(shape) if run.by_day is None else run.by_day.copy(), list(run.missed)
    if not by_day[:, VIOLATION].any():
        # The busiest days are the likeliest to have broken it.
        by_day[broken, VIOLATION] = 1 + np.abs(year.idle.metered_kw[broken]).sum(axis=1)
    return by_day


def cost_scale(year: Appraisal) -> float:
    """What errors are measured against: the life-cycle cost, unless there is hardly any."""
    return max(year.life_cycle_cost, 0.01 * abs(year.income), 1.0)


def money_figures(matrices: MatrixModel, year: Appraisal, by_day: np.ndarray) -> np.ndarray:
    """(day, figure) from a run on all days: the cost, and then each derivative of it times its size."""
    design = year.design.standing(matrices.study.economics.project_years)
    sizes, fixed, figures = matrices.sizes, matrices.sizes.fixed(design), [by_day[:, COST]]
    for i, site in enumerate(matrices.sites):
        at = sizes.place(sizes.of_storage[:, i])
        power, _, initial, floor, ceiling = fixed[at]
        by_power, _, by_initial, *_ = gradient = by_day[:, GRADIENT + at].T
        figures.append(power * by_power)
        if (span := ceiling - floor) > 0:
            # Where the day starts on an edge of the window, the duals of the capacity, the window and the
            # first charge are arbitrary. Only all of them growing in proportion have a derivative.
            place = (initial - floor) / span
            reach = max(span, _USUAL_HOURS * power)  # a site with few cells may come to have many
            figures.append(reach / span * fixed[at[1:]] @ gradient[1:])
            figures.append(span * by_initial * (1e-3 < place < 1 - 1e-3) / 2)
        own_sizes = (sizes.place(sizes[name][i]) for name in site.own_ranges)
        figures += [fixed[column] * by_day[:, GRADIENT + column] for column in own_sizes]
    power = sum(site.power_kw for site in design.sites) / matrices.scale_kw
    figures += [power * by_day[:, TIE] * steps.any(axis=1) for steps in matrices.meter.peak_steps]
    return np.column_stack(figures) / matrices.study.timeline.weights[:, None].clip(1e-12)


def daily_wear(site: SiteAppraisal, weights: np.ndarray) -> np.ndarray:
    """What one day like each period adds to a site's wear in a year, as a share of that."""
    schedule, ageing = site.schedule, site.schedule.site.battery.ageing
    duty, every_day = schedule.duty(site.sizes.energy_kwh), np.array([weights.sum()])
    wear = [
        ageing.wear_per_year(evolve(duty, soc=soc[None], c_rate=c_rate[None], weights=every_day))
        for soc, c_rate in zip(duty.soc, duty.c_rate, strict=True)
    ]
    daily = np.array(schedule.shares) @ np.reshape(wear, (len(schedule.shares), -1))
    return daily / (weights @ daily or 1)

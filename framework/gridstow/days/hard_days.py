"""The days that set the sizes, or a charged peak. No other day can stand for one of them."""

import numpy as np

from gridstow.evaluation.replay import Replay
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.operation.solution import TIE, VIOLATION

_SHAVED = (0.9, 0.7, 0.4)  # the shares of a peak that storage might shave it to
_SETS_A_PEAK = 0.02  # the least share of the peak's price that a day bears; less is the solver's tolerance
_ADDED = 12  # in one round; about as many as the days that stand for all the others


def likeliest(matrices: MatrixModel, idle: Replay) -> list[int]:
    """From the flow if nothing is done: the days with the worst and the longest violations and peaks."""
    study, stresses = matrices.study, [*idle.excess, *idle.summed]
    buses, (low, high) = np.array(study.topology.buses), study.voltage_limits.T
    for sign, limit, daily in ((1, high, idle.excess[0]), (-1, low, idle.excess[1])):
        for site in study.sites if daily.max() > 0 else ():
            at = np.flatnonzero(np.isin(buses, [site.bus, site.bus.split(".")[0].lower()]))
            excess = np.fmax.reduce(sign * (idle.voltage[at] - limit[at, None, None]), initial=0)
            stresses += [excess.max(axis=1), excess.sum(axis=1)]
    days = [stress.argmax() for stress in stresses if stress.max() > 0]
    for steps in matrices.meter.peak_steps:
        demand = np.where(steps, idle.metered_kw, -np.inf)
        days.append(demand.max(axis=1).argmax())
        if demand.max() > 0:
            days += [(demand - share * demand.max()).clip(min=0).sum(axis=1).argmax() for share in _SHAVED]
    return list(dict.fromkeys(map(int, [*days, *matrices.services.hardest_days])))


def shown_by(matrices: MatrixModel, by_day: np.ndarray, known: list[int]) -> list[int]:
    """`known`, and from a design's `day_figures` the worst that it fails on and those that set a peak."""
    violation, peaks = by_day[:, VIOLATION].copy(), matrices.meter.peak_steps
    violation[known] = 0
    days = [*known, *_highest(violation, _ADDED)]
    for steps in peaks:
        borne = by_day[:, TIE] * steps.any(axis=1)
        days += _highest(borne, max(2, _ADDED // len(peaks)), _SETS_A_PEAK * borne.sum())
    return list(dict.fromkeys(days))


def _highest(figure: np.ndarray, count: int, over: float = 0.0) -> list[int]:
    return [day for day in np.argsort(-figure, kind="stable")[:count].tolist() if figure[day] > over]

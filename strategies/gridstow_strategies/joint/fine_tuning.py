"""A short local search against the true ageing model, from the optimum of its convex surrogate.

All sites move together, by common factors. A study of many time steps can afford few trials, and needs few:
its many days smooth out the kinks at which a small error in the wear price costs most.
"""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np
from attrs import evolve
from scipy.optimize import OptimizeResult, minimize

from gridstow import Appraisal, Design, SiteAppraisal, SiteDesign, Sizer
from gridstow_strategies.moves import moved

# First steps in the logarithms of wear price, power, energy and depth. The cost has kinks, at which one
# search stops short, so one that gains, with short steps to smaller cells, is followed by one to larger.
_STEPS = np.array([[0.1, 0.04, -0.04, -0.04], [-0.2, 0.04, 0.2, -0.04]])
_EFFORT = 12_000  # trials times sites times time steps, to cap the run time whatever the study's size
_SMALL_MESH = 500  # nodes; past that the power flow takes most of a trial's time, so the effort shrinks
_TRIALS = (4, 100)  # a simplex on the price and two more trials at least; the cap keeps small studies quick
_TRIALS_FOR_SIZES = 30  # with fewer, only the wear price moves, as more dimensions need more trials
_PATIENCE = 5  # iterations before giving up with no real gain
_INFEASIBLE = 1e9
_MIN_GAIN = 0.001  # of the life-cycle cost; a smaller gain is not worth an exact run


def fine_tuned(sizer: Sizer, start: Appraisal) -> Appraisal:
    """The better of `start` and what Nelder-Mead finds from it in wear price, sizes and depth of cycle."""
    priced, time = sum(site.wear_price_per_kwh > 0 for site in start.design.sites), sizer.study.timeline
    # In a round, it would fit the design to the quirks of a few days.
    if not priced or sizer.round or sizer.is_slow:
        return start
    effort = _EFFORT / max(1, len(sizer.study.topology.mesh or ()) / _SMALL_MESH)
    trials = int(np.clip(effort // (len(start.sites) * time.periods * time.steps), *_TRIALS))
    # A window that suits the typical days would cut off the spikes of the others.
    count = 1 if trials < _TRIALS_FOR_SIZES else 3 if time.stands_for else 4

    at_start = sizer.score(start.design)  # a score solves fewer states, so it is compared with its own kind
    cost = at_start.cost if at_start.feasible else start.net_cost

    def design(logarithms: np.ndarray) -> Design:
        factors = np.exp(np.pad(logarithms, (0, _STEPS.shape[1] - count))).tolist()
        return evolve(start.design, sites=[_moved(site, *factors) for site in start.sites])

    @cache
    def excess(*logarithms: float) -> float:
        if not any(logarithms):
            return 0.0
        score = sizer.score(design(np.array(logarithms)))
        return (score.cost - cost) / max(start.life_cycle_cost, 1) if score.feasible else _INFEASIBLE

    if _is_set_by_limits([excess(*step) for step in np.diag(_STEPS[0, :count])]):
        return start
    best = start
    for steps in _STEPS[:, :count]:
        if trials < _TRIALS[0] or (found := _nelder_mead(excess, steps, trials)).fun >= -_MIN_GAIN:
            break
        trials -= found.nfev
        best = min(best, sizer.assess(design(steps * found.x)), key=lambda appraisal: appraisal.score)
    return best


def _is_set_by_limits(first_trials: list[float]) -> bool:
    """Whether no first step gains, and the limits allow neither smaller cells nor a narrower window."""
    return min(first_trials) > -_MIN_GAIN / 2 and min(first_trials[2:], default=0) == _INFEASIBLE


def _nelder_mead(excess: Callable[..., float], steps: np.ndarray, trials: int) -> OptimizeResult:
    """Minimise from zero. The result's x is in multiples of the first `steps`."""
    simplex, rounds = np.vstack([np.zeros(len(steps)), np.eye(len(steps))]), itertools.count(1)
    options = {"initial_simplex": simplex, "maxfev": trials, "xatol": 0.25, "fatol": _MIN_GAIN / 2}

    def give_up(intermediate_result: OptimizeResult) -> None:
        if next(rounds) >= _PATIENCE and intermediate_result.fun > -_MIN_GAIN / 4:
            raise StopIteration

    return minimize(
        lambda x: excess(*steps * x), simplex[0], method="Nelder-Mead", options=options, callback=give_up
    )


def _moved(current: SiteAppraisal, price: float, power: float, energy: float, depth: float) -> SiteDesign:
    sizes, site = current.sizes, current.schedule.site
    if not sizes.wear_price_per_kwh:
        return sizes
    (low, high), top, bottom = site.window(sizes), 0.0, 0.0
    if depth < 1:
        # Narrow the window to cut into the range of charge in use, from the side that has more room.
        soc = np.divide(current.schedule.span_kwh, sizes.energy_kwh or np.inf)
        cut = (1 - depth) * np.ptp(soc)
        if high - soc.max() >= soc.min() - low - 1e-6:
            top = min(max(float(soc.max() - cut), sizes.initial_soc) - high, 0)
        else:
            bottom = max(min(float(soc.min() + cut), sizes.initial_soc) - low, 0)
    return moved(site, sizes, price=price, power=power, energy=energy, top=top, bottom=bottom)

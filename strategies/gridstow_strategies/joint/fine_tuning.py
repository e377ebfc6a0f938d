"""A short local search against the true ageing model, from the optimum of its convex surrogate.

It moves all sites together, by a few factors. A study of many steps can afford few trials, and needs few:
its days blur the kinks at which a small error in the wear price costs most.
"""

from __future__ import annotations

import itertools

import numpy as np
from attrs import evolve
from scipy.optimize import OptimizeResult, minimize

from gridstow import Appraisal, Design, SiteAppraisal, SiteDesign, Sizer
from gridstow_strategies.moves import moved

# The first step in the logarithm of the wear price, the power, the energy and the depth.
_STEPS = np.array([0.1, 0.04, -0.04, -0.04])
_EFFORT = 12_000  # trials times sites times steps
_SMALL_MESH = 500  # nodes, past which its flow is most of a trial
_TRIALS = (4, 100)
_TRIALS_FOR_SIZES = 30
_PATIENCE = 5  # rounds without a gain that matters, as where the limits set the sizes
_MATTERS = 0.001  # of the life-cycle cost


def fine_tuned(sizer: Sizer, start: Appraisal) -> Appraisal:
    priced, time = sum(own.wear_price_per_kwh > 0 for own in start.design.sites), sizer.study.timeline
    if not priced:
        return start
    effort = _EFFORT / max(1, len(sizer.study.topology.mesh or ()) / _SMALL_MESH)
    trials = int(np.clip(effort // (len(start.sites) * time.periods * time.steps), *_TRIALS))
    if sizer.round and trials == _TRIALS[0]:
        return start  # the run on all days corrects the wear
    # A window that suits the typical days would cut off the spikes of the others.
    count = 1 if trials < _TRIALS_FOR_SIZES else 3 if time.stands_for else 4

    def design(steps: np.ndarray) -> Design:
        factors = np.exp(_STEPS * np.pad(steps, (0, len(_STEPS) - count))).tolist()
        return evolve(start.design, sites=[_moved(own, *factors) for own in start.sites])

    def excess(steps: np.ndarray) -> float:
        score = sizer.score(design(steps)) if steps.any() else start.score
        return (score.cost - start.net_cost) / max(start.life_cycle_cost, 1) if score.feasible else 1e9

    simplex = np.vstack([np.zeros(count), np.eye(count)])
    options = {"initial_simplex": simplex, "maxfev": trials, "xatol": 0.25, "fatol": _MATTERS / 2}
    rounds = itertools.count(1)

    def give_up(intermediate_result: OptimizeResult) -> None:
        if next(rounds) >= _PATIENCE and intermediate_result.fun > -_MATTERS / 4:
            raise StopIteration

    found = minimize(excess, simplex[0], method="Nelder-Mead", options=options, callback=give_up)
    if found.fun > -_MATTERS:
        return start
    return min(start, sizer.assess(design(found.x)), key=lambda own: own.score)


def _moved(own: SiteAppraisal, price: float, power: float, energy: float, depth: float) -> SiteDesign:
    sizes, site = own.sizes, own.schedule.site
    if not sizes.wear_price_per_kwh:
        return sizes
    (low, high), top, bottom = site.window(sizes), 0.0, 0.0
    if depth < 1:
        # The window closes in on the charge in use, from the side that has more room.
        soc = own.schedule.duty(sizes.energy_kwh).soc
        cut = (1 - depth) * np.ptp(soc)
        if high - soc.max() >= soc.min() - low - 1e-6:
            top = min(max(float(soc.max() - cut), sizes.initial_soc) - high, 0)
        else:
            bottom = max(min(float(soc.min() + cut), sizes.initial_soc) - low, 0)
    return moved(site, sizes, price=price, power=power, energy=energy, top=top, bottom=bottom)

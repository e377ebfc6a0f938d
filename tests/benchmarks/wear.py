"""`joint` in lifetime accounting, against a long search over power, energy and window."""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from scipy.optimize import differential_evolution, minimize

from gridstow import Design, Range, SiteDesign
from gridstow.evaluation.project import evaluate, rough_score
from gridstow.execution.pool import WorkerPool
from gridstow.formulation.wear.planes import Planes
from gridstow.formulation.wear.surrogate import WearSurrogate
from gridstow.operation.accuracy import EXACT
from gridstow.operation.operator import Operator
from gridstow.search.run import search
from gridstow_strategies.joint import priced_wear
from studies import HOURS, for_a_life, hump

SEEDS = range(100, 120)
FITTED = WearSurrogate.of


def random_study(seed):
    """By turns: two prices, two peaks, days with spikes, over-voltage alone, and over-voltage with peaks."""
    rng, kind = np.random.default_rng(seed), seed // 2 % 5
    evening, morning, noon = hump(19, 3), hump(8, 2), hump(12, 3)
    feeder, weights = {"load": 300 + 400 * evening}, [365]
    if kind == 0:
        days = [np.where((rng.integers(7, 17) <= HOURS) & (HOURS < 22), rng.uniform(0.17, 0.35), 0.04)]
    elif kind == 1:
        days = [0.06 + rng.uniform(0.1, 0.25) * morning + rng.uniform(0.15, 0.35) * evening - 0.03 * noon]
    elif kind == 2:
        peaks, weights = (0.04, rng.uniform(0.15, 0.3), rng.uniform(0.8, 2)), [150, 190, 25]
        days = [0.06 + peak * evening + 0.06 * morning + rng.normal(0, 0.004, 24) for peak in peaks]
    else:
        peaks, weights = ([0.03], [365]) if kind == 3 else ([0.05, rng.uniform(0.2, 0.4)], [200, 165])
        days = [0.08 + peak * (evening - 0.15 * noon) for peak in peaks]
        feeder = {"load": feeder["load"] / 3, "sun": rng.uniform(1500, 1700) * noon, "ohm": 4}
    terms = {
        "discount_rate": float(rng.choice([0.04, 0.07, 0.1])),
        "cost_decline": float(rng.choice([0, 0.03])),
    }
    site = {"power_kw": Range(50, 600), "energy_kwh": Range(200, 4000)}
    return for_a_life(
        days, weights=weights, battery=("li_ion", "lfp")[seed % 2], site=site, **feeder, **terms
    )


def best_window(study):
    operator, (lowest, highest) = Operator(study, "money"), study.sites[0].battery.soc_limits

    def design(shares):
        power, energy, depth, place, start = shares
        low = lowest + place * (1 - depth) * (highest - lowest)
        high = min(low + depth * (highest - lowest), highest)
        initial = min(low + start * (high - low), high)
        return Design([SiteDesign("A", 50 + 550 * power, 200 + 3800 * energy, initial, low, high)], "money")

    def cost(shares):
        score = rough_score(operator, design(shares))
        return score.cost if score.feasible else 1e7 * (1 + score.violation)

    box = [(0, 1)] * 5
    found = differential_evolution(cost, box, popsize=6, maxiter=30, seed=0, polish=False, tol=0)
    found = minimize(cost, found.x, method="Nelder-Mead", bounds=box, options={"maxfev": 250})
    return evaluate(operator, design(found.x), EXACT)


def by_throughput(battery):
    """The usual surrogate: every kWh wears as much as it does in a cycle of the usual depth."""
    curves = FITTED(battery)
    depth = 0.75 * np.ptp(curves.limits)
    line = Planes(np.array([curves.cycle(depth) / depth]), np.zeros(1))
    return curves._replace(cycle=line, further=line)


def joint(study):
    archive = search(Operator(study, "money"), WorkerPool()).archive
    return archive.scores[archive.ranked()[0]].cost


def main():
    studies = [random_study(seed) for seed in SEEDS]
    references = [best_window(study) for study in studies]
    for surrogate, fit in (("depth", FITTED), ("throughput", by_throughput)):
        for tuning in ("with", "without"):
            untuned = patch.object(priced_wear, "fine_tuned", lambda _, start: start)
            with patch.object(WearSurrogate, "of", fit), untuned if tuning == "without" else nullcontext():
                pairs = zip(studies, references, strict=True)
                gaps = np.array(
                    [100 * (joint(study) - own.net_cost) / own.life_cycle_cost for study, own in pairs]
                )
            print(
                f"by {surrogate}, {tuning} fine tuning: mean {gaps.mean():+.1f} % of the life-cycle cost, "
                f"worst {gaps[::2].max():+.1f} % with lam_bauer and {gaps[1::2].max():+.1f} % with rainflow",
                flush=True,
            )

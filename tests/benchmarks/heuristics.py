"""What each heuristic gains: a study of the suite is planned with it switched off, beside the usual plan.

One stays only if it gains 0.1 % of the life-cycle cost or 10 % of the time somewhere, or a test needs it.
Tests need two that gain nothing here: trying a converter alone (`strategies/test_sizing.py`), and trying to
build nothing (`planning/test_baseline.py`).
"""

from functools import partial
from unittest.mock import patch

import numpy as np
import suite
from measuring import dearer, measured, warm_up

from gridstow.evaluation.project import evaluate
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.operation.accuracy import SEARCH
from gridstow.operation.scp.iteration import SCP
from gridstow.solvers.problem import Rows

JOINT, DAYS, SOLVE = "gridstow_strategies.joint", "gridstow.days", "gridstow.operation"
SOLVERS = "gridstow.solvers"


def nothing(*_, **__):
    return None


def second(*arguments):
    return arguments[1]


def raw_profiles(matrices, idle):
    return np.hstack(
        [series / np.linalg.norm(series) / 24 for series in (matrices.meter.price, idle.metered_kw)]
    )


def built_anew(matrices, study, year):
    return MatrixModel(study, matrices.operation, year, matrices.prices_wear)


def all_sites_kept(scp, relaxed):
    return scp.solve([Rows.holding(scp.block.built, relaxed.x[scp.block.built] > 1e-4)])


def to_the_end(scp, held=(), until=None, solve=SCP.solve):
    return solve(scp, held)


# Each with the study that shows its gain, what switches it off, and what takes its place.
HEURISTICS = {
    "Correcting the surrogate of wear": ("Poland li_ion", f"{JOINT}.priced_wear.wear_ratio", nothing),
    "Several sizing states": ("Poland li_ion", "gridstow.sizing.groups._MOST_STATES", 1),
    "Fine tuning": ("valley", f"{JOINT}.priced_wear.fine_tuned", second),
    "No fine tuning where limits set the sizes": ("ieee4", f"{JOINT}.fine_tuning._is_set_by_limits", nothing),
    "Mixing the middle ages": ("year two_stage", f"{SOLVE}.operator.blended", nothing),
    "Starting between two ages": ("year reserve", "gridstow.evaluation.project._States._between", nothing),
    "Watching a current all day": ("overload", f"{SOLVE}.scp.projection._WATCH_ALL_DAY", 0),
    "Fixing directions before convergence": ("ieee37 tight", f"{SOLVE}.scp.iteration.SCP.solve", to_the_end),
    "Ordering without the sizes": ("overload", f"{SOLVERS}.interior_point.pattern._DENSE", (0, 1e9)),
    "Limiting wear": ("c-rate paper", f"{JOINT}.size_with_limited_wear", lambda sizer, rounds, start: start),
    "Pattern search": ("rugged ageing", f"{JOINT}.wear_gap.pattern_searched", second),
    "Trying other lives": ("Poland lead paper", f"{JOINT}.rounded_lives._is_pinned", nothing),
    "Skipping the trial of a converter alone": (
        "simbench life",
        f"{JOINT}.priced_wear.may_do_without_cells",
        lambda *_: True,
    ),
    "Branching site by site": ("ieee13 paper", f"{SOLVE}.integers.sizes._FEW_SITES", 0),
    "Dropping spare sites": ("case85 growth", f"{SOLVE}.integers.sizes._without_spare_sites", all_sites_kept),
    "Directions of least throughput": (
        "year two_stage",
        f"{SOLVE}.integers.directions._from_least_throughput",
        nothing,
    ),
    "Steering the taps": ("ieee13 paper", f"{SOLVE}.scp.iteration.with_other_taps", second),
    "Cuts at earlier taps": ("valley", f"{SOLVE}.scp.tap_cuts.TapCuts.left_behind", nothing),
    "Damping": ("ieee37 tight", f"{SOLVE}.scp.iteration._stalled", nothing),
    "Going on from the last solve": ("case69 paper", f"{SOLVE}.scp.iteration.SCP.go_on_from", nothing),
    "Worn states first": (
        "xu ga_sa growth",
        "gridstow.search.scoring.rough_score",
        lambda operator, design: evaluate(operator, design, SEARCH, may_stop=True).score,
    ),
    "Reusing a year's equations": (
        "xu life",
        "gridstow.formulation.matrices.model.MatrixModel.in_year",
        built_anew,
    ),
    "Calibrating the weights": ("two sites", f"{DAYS}.calibration._RIDGE", 1e9),
    "First days by what prices offer": (
        "year marginal",
        f"{DAYS}.calibrated.figures_of_prices",
        raw_profiles,
    ),
    "Hard days by the energy to shave": ("year peaks", f"{DAYS}.hard_days._SHAVED", ()),
    "Stopping without a promise of gain": (
        "year marginal",
        f"{DAYS}.calibrated.CalibratedSelection.promises_gain",
        lambda self, proposal, best: proposal.design not in self._checked,
    ),
    "Correcting the typical days' wear": ("year typical", f"{DAYS}.typical._faster_wear", lambda *_: {}),
    "The compiled solver": (
        "year quarters",
        f"{SOLVERS}.interior_point.backend.InteriorPoint._own",
        lambda *_: (None, False),
    ),
    "Starting from the last solution": ("year quarters", f"{SOLVE}.scp.subproblem.Solved.start_of", nothing),
    "Leaving empty sites out": ("case85 growth", f"{SOLVE}.blocks.Block.idle", lambda *_: np.zeros(0, int)),
    "Choosing sites on rough solves": ("case141 days", f"{SOLVE}.scp.iteration.SCP.roughly", lambda scp: scp),
    "Lending guesses to empty sites": (
        "case85 growth",
        f"{JOINT}.priced_wear._lent",
        lambda *given: given[2],
    ),
}


def main(names=HEURISTICS):
    warm_up()
    print("| Heuristic | Study | Cost without it, % of the life-cycle cost | Time | Solves |")
    witnesses = dict(suite.studies({HEURISTICS[name][0] for name in names}))
    usual = {name: measured(study) for name, study in witnesses.items()}
    for name, (witness, *replaced) in ((name, HEURISTICS[name]) for name in names):
        if witness in witnesses:
            on, off = usual[witness], measured(witnesses[witness], partial(patch, *replaced))
            ratios = " | ".join(f"{off[key] / on[key]:.2f}" if off else "" for key in ("seconds", "solves"))
            print(f"| {name} | `{witness}` | {100 * dearer(off, on):+.2f} | {ratios} |", flush=True)

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from pytest import approx

import gridstow
from gridstow import InputError, Plan, Range, Score, Search, Timeline, VoltageRules
from gridstow.evaluation.project import evaluate
from gridstow.execution.pool import WorkerPool
from gridstow.operation.accuracy import EXACT
from gridstow.operation.operator import Operator
from gridstow.report import plan_page
from gridstow.search.run import search
from gridstow_components.lfp import LFP
from gridstow_strategies.nsga2 import NSGA2
from studies import hump, two_buses


def small(strategy):
    site = {
        "battery": LFP(),
        "power_kw": Range(50, 600, 50),
        "energy_kwh": Range(0, 3000, 250),
        "initial_soc": 0.2,
    }
    voltage = VoltageRules(voltage_limits=(0.95, 1.045), voltage_band=(0.99, 1.01))
    price, sun = 0.04 + 0.25 * hump(19, 3)[::3], 1500 * hump(12, 3)[::3]
    return two_buses(price, ohm=4, sun=sun, site=site, voltage=voltage, search=Search(strategy=strategy))


@pytest.mark.parametrize("against", ["capital", "voltage_penalty"])
@pytest.mark.deep
def test_the_front_is_that_of_the_whole_grid(against, tmp_path):
    operator = Operator(small("grid"), "weighted")
    every = [own for own in search(operator, WorkerPool()).archive.scores.values() if own.feasible]
    plan = gridstow.plan(small(NSGA2(against=against, population=20, generations=6)), out=tmp_path, workers=1)
    front = Plan.load(tmp_path).front
    assert plan.summary["search"]["evaluations"] == 120 < 12 * 13 and len(front) > 5
    assert front.net_cost.is_monotonic_decreasing and front[against].is_monotonic_increasing
    assert front.net_cost.min() == plan.net_cost
    for score in every:
        matched = front[front[against] <= score.figures[against] * 1.01 + 1e-3]
        assert matched.net_cost.min() <= score.cost + 0.01 * np.ptp(front.net_cost)
    assert evaluate(operator, front.design[0], EXACT).net_cost == approx(front.net_cost[0])
    assert pd.read_csv(tmp_path / "front.csv").net_cost.tolist() == approx(front.net_cost.tolist())
    assert 'id="front"' in plan_page(plan)


def test_the_front_holds_on_all_days():
    study = small(NSGA2(population=8, generations=3))
    time = study.timeline
    scales = np.linspace(0.5, 1, 12)[:, None]
    profiles = {name: own * scales for name, own in time.profiles.items()}
    study = evolve(
        study, timeline=Timeline(steps=time.steps, weights=[365 / 12] * 12, profiles=profiles), typical_days=2
    )
    first = gridstow.plan(study, workers=1).front.iloc[0]
    again = gridstow.dispatch(study, first.design)
    assert again.feasible and "estimate" in again.summary and again.net_cost == approx(first.net_cost)


def test_there_is_no_penalty_without_a_band():
    with pytest.raises(InputError, match="voltage_band"):
        gridstow.plan(evolve(small(NSGA2(against="voltage_penalty")), voltage=VoltageRules()))


def test_a_score_with_figures_is_still_a_pair():
    violation, cost = score = Score(0, 5).with_figures({"capital": 9})
    assert (violation, cost, score.figures) == (0, 5, {"capital": 9}) and score == Score(0, 5) < Score(0, 6)

"""Sizes that a plug-in declares, and costs that are not linear in the sizes."""

import importlib.util
import math

import numpy as np
import pandas as pd
import pytest
from attrs import evolve, frozen
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

import gridstow
from gridstow import Asset, Design, Economics, InputError, Plan, Range, Search, SiteDesign, Timeline, plugins
from gridstow.report import plan_page
from gridstow.testing import check_battery
from gridstow.testing.trial import judge_plan
from gridstow_components.fixed_life import FixedLife
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from studies import ROOT, two_buses

SOURCE = ROOT / "examples/plugin/gridstow_flywheel/hydrogen.py"
spec = importlib.util.spec_from_file_location("hydrogen", SOURCE)
spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
Hydrogen = module.Hydrogen

PRICE = np.array([[0.01, 0, 0, 0.01]] * 9 + [[0.9, 1.0, 1.2, 0.9]] * 3)
CONNECTION = FourQuadrantPCS(reactive=False, efficiency=1, cost_per_kw=20, life_years=30)


def seasons(strategy="joint", battery=None, site=(), **terms):
    site = {
        "battery": battery or Hydrogen(),
        "pcs": CONNECTION,
        "cycle": "year",
        "energy_kwh": Range(0, 60_000),
        **dict(site),
    }
    economics = Economics(project_years=30, discount_rate=0.05, **terms)
    study = two_buses(PRICE[0], ohm=1e-4, site=site, economics=economics, search=Search(strategy=strategy))
    return evolve(study, timeline=Timeline(steps=4, weights=[365 / 12] * 12, profiles={"price": PRICE}))


def plain_optimum(budget=None):
    """Power in, power out and hydrogen at each step, then connection, tank, electrolyser and fuel cell."""
    n, capital = PRICE.size, np.array([20, 6, 1038, 1034])
    one, none = sparse.eye_array(n), sparse.csr_array((n, n))

    def size(number):
        return -np.outer(np.ones(n), np.arange(4) == number)

    balance = sparse.hstack([-6 * 0.696 * one, 6 / 0.487 * one, one - np.roll(np.eye(n), 1, 0), 0 * size(0)])
    rows = [
        [one, one, none, size(0)],
        [none, none, one, size(1)],
        [one, none, none, size(2)],
        [none, one, none, size(3)],
    ]
    limits = sparse.vstack([*map(sparse.hstack, rows), np.append(np.zeros(3 * n), capital)[None]])
    running = PRICE.ravel() * 6 * 365 / 12
    cost = np.concatenate([running, -running, np.zeros(n), capital * 0.05 / (1 - 1.05**-30)])
    bounds = [(0, None)] * 3 * n + [(0, 1000), (0, 60_000), (0, 1000), (0, 1000)]
    found = linprog(cost, limits, np.append(np.zeros(4 * n), budget or 1e12), balance, np.zeros(n), bounds)
    return found.fun, found.x[-4:]


@pytest.mark.parametrize(("accounting", "budget"), [("paper", None), ("lifetime", 600_000)])
def test_joint_sizes_hydrogen_as_a_plain_linear_program_does(accounting, budget, tmp_path):
    study = seasons(accounting=accounting, budget=budget)
    plan, (cost, sizes) = gridstow.plan(study, out=tmp_path), plain_optimum(budget)
    columns = ["power_kw", "energy_kwh", "electrolyser_kw", "fuel_cell_kw"]
    assert plan.net_cost == approx(cost, rel=1e-4) and len(set(sizes[1:].round())) == 3
    for table in (plan.storage, pd.read_csv(tmp_path / "design.csv")):
        assert table[columns].to_numpy()[0] == approx(sizes, rel=2e-3)
    assert plan.summary["investment"]["capital"] == approx(
        plan.storage[columns].to_numpy()[0] @ [20, 6, 1038, 1034]
    )
    judge_plan(study, plan)
    stored = Plan.load(tmp_path)
    assert stored.design == plan.design == gridstow.read_design(tmp_path / "design.csv")
    assert "electrolyser_kw" in plan_page(stored) and "fuel_cell_kw" in repr(stored)
    assert stored.data["Hydrogen-electrolysis_kw"].sel(name="A").max() == approx(sizes[2], rel=2e-3)


@pytest.mark.deep
def test_a_search_tries_the_own_sizes_and_resumes(tmp_path, caplog):
    battery = Hydrogen(electrolyser_kw=Range(100, 500, 200), fuel_cell_kw=Range(200, 400, 200))
    site = {"power_kw": 500, "energy_kwh": 60_000, "initial_soc": 0}
    study = seasons("grid", battery, site)
    plan = gridstow.plan(study, out=tmp_path, workers=1)
    assert plan.summary["search"]["evaluations"] == 6
    assert (
        plan.design.sites[0].own_sizes
        == gridstow.plan(seasons("joint", battery, site)).design.sites[0].own_sizes
    )
    lines = (tmp_path / "checkpoint.jsonl").read_text()
    assert gridstow.plan(study, out=tmp_path, workers=1, resume=True).design == plan.design
    assert (tmp_path / "checkpoint.jsonl").read_text() == lines


def test_a_design_must_give_the_own_sizes():
    with pytest.raises(InputError, match="lacks its size fuel_cell_kw"):
        gridstow.dispatch(seasons(), Design([SiteDesign("A", 100, 100, own_sizes={"electrolyser_kw": 5})]))


def test_own_sizes_are_read_as_a_spreadsheet_has_them(tmp_path):
    path = tmp_path / "offer.csv"
    path.write_text(
        "name;Fuel cell (kW);power_kw;energy_kwh;initial_soc;ELECTROLYSER_KW;price\nA;2,5;9;9;0,5;7;100\n"
    )
    (sizes,) = seasons().matched(gridstow.read_design(path)).sites
    assert list(sizes.own_sizes.items()) == [("electrolyser_kw", 7), ("fuel_cell_kw", 2.5)]


@pytest.mark.deep
def test_hydrogen_is_short_and_conforms():
    assert len(SOURCE.read_text().splitlines()) < 60
    check_battery(Hydrogen())


CURVES = {
    "dearer when large": lambda kwh: 60 * kwh + 0.12 * kwh**2,
    "cheaper when large": lambda kwh: 2500 * kwh**0.75,
    "by the container": lambda kwh: 170_000 * math.ceil(kwh / 700),
    "a tier": lambda kwh: 150 * kwh + 500 * max(kwh - 900, 0),
}


@frozen(kw_only=True)
class Curved(LFP):
    curve: str

    def assets(self, power_kw, energy_kwh, life_years):
        return [Asset(CURVES[self.curve](energy_kwh), life_years)]


@pytest.mark.parametrize(
    ("curve", "budget"), [*((curve, None) for curve in CURVES), ("cheaper when large", 700_000)]
)
def test_joint_follows_a_cost_that_is_not_linear(curve, budget):
    battery = Curved(curve=curve, ageing=FixedLife(life_years=20))
    site = {"battery": battery, "pcs": FourQuadrantPCS(reactive=False), "initial_soc": 0.05, "optional": True}
    price, money = [0.02, 0.02, 0.25, 0.16], gridstow.Objective(losses=1, arbitrage=1, voltage=0)

    def planned(strategy, **ranges):
        fields = {
            "search": Search(strategy=strategy),
            "objective": money,
            "economics": Economics(budget=budget),
        }
        return gridstow.plan(two_buses(price, site=site | ranges, **fields), workers=1)

    grid = planned(
        plugins.load("strategies", "grid")(), power_kw=Range(0, 300, 50), energy_kwh=Range(0, 6000, 200)
    )
    joint = planned("joint", power_kw=Range(0, 300), energy_kwh=Range(0, 6000))
    assert grid.net_cost < -1000 and joint.feasible
    assert joint.net_cost <= grid.net_cost + 1e-3 * grid.annual.life_cycle_cost
    assert (
        joint.summary["investment"]["capital"] <= (budget or math.inf)
        and not joint.summary["search"]["lower_bounds"]
    )

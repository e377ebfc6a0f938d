"""network.max_import_kw and network.max_export_kw, held at the sources in the exact flow."""

import numpy as np
import pytest
from attrs import evolve

import gridstow
from gridstow import Branch, Bus, Injection, InputError, Solver, plugins
from gridstow.report import Plots
from gridstow.results.cases import side_by_side
from gridstow.results.report.answer import need
from gridstow.testing.nodal import nodal_flow
from gridstow_components.distflow import DistFlowLine
from gridstow_components.pv import FlexiblePV
from plain_model import LOAD, PlainModel, stiff_study
from studies import hump, one_site, two_buses, xu, xu_design

EVENING = 300 + 900 * hump(19, 2)
SUN = 900 * hump(12, 2.5)
TWO_PRICES = np.where(np.arange(24) >= 12, 0.02, 0.2)


def limited(study, **limits):
    return evolve(study, network=evolve(study.network, **limits))


def supplied(plan):
    return plan.data.supplied_kw.sel(case="after").values


@pytest.mark.parametrize(
    ("limits", "accounting"),
    [
        ({"max_import_kw": 420}, "paper"),
        ({"max_export_kw": 0, "max_import_kw": 450}, "lifetime"),
    ],
)
def test_sizes_and_money_are_those_of_a_plain_program(limits, accounting):
    load = LOAD * np.where(np.arange(12) == 9, 0.2, 1)
    plain = PlainModel()
    for step, kw in enumerate(load):
        drawn = [(1, plain.charge[:, step]), (-1, plain.discharge[:, step])]
        plain.row(drawn, -limits.get("max_export_kw", np.inf) - kw, limits["max_import_kw"] - kw)
    plan = gridstow.plan(limited(stiff_study(accounting=accounting, load=load), **limits), workers=1)
    assert plan.feasible
    assert plan.net_cost == pytest.approx(plain.least_net_cost(), rel=2e-3)
    assert plan.net_cost > PlainModel().least_net_cost() + 1000
    assert supplied(plan).max() == pytest.approx(limits["max_import_kw"], abs=0.02)


@pytest.mark.parametrize(
    "how",
    [
        {"solver": Solver()},
        {"solver": Solver(formulation="cone")},
        {"solver": Solver(backend="highs")},
        {"line": type("Own", (DistFlowLine,), {"projectable": False})()},
    ],
    ids=["projected", "cone", "highs", "own lines"],
)
def test_losses_count_towards_the_limit_in_every_formulation(how):
    study = limited(two_buses(TWO_PRICES, ohm=3, load=EVENING, **how), max_import_kw=800)
    plan = gridstow.dispatch(study, one_site(900, 3500), workers=1)
    fed = (plan.data.p_kw + 1j * plan.data.q_kvar).values[0] - EVENING
    drawn = nodal_flow(study.network, np.array([0 * fed, fed])).losses_kw - fed.real
    assert plan.feasible and 799.9 < drawn.max() <= 800
    assert plan.data.metered_kw.sel(case="after").max() < 785
    assert plan.summary["check"]["peak_import_kw"] == pytest.approx(drawn.max())
    assert plan.summary["status"] == "optimal" or "line" in how


def test_zero_export_sheds_just_the_sun_that_nothing_can_take():
    study = two_buses(TWO_PRICES, load=0 * SUN + 300, sun=SUN, pv=FlexiblePV())
    plan = gridstow.dispatch(limited(study, max_export_kw=0), one_site(0, 0), workers=1)
    assert plan.feasible and supplied(plan).min() >= 0
    np.testing.assert_allclose(plan.data.device_p_kw.values.ravel(), SUN.clip(max=300), atol=0.01)
    assert "the connection exports 598\xa0kW (limit\xa00)" in need(plan)
    assert ["Highest export, kW", "598.2", "0.0"] in [
        row[:2] + row[-1:] for row in side_by_side(plan.summary)
    ]
    assert "Connection limit" in [trace.name for trace in Plots(plan).operation().data]


def test_a_limit_that_cannot_be_met_is_named_with_its_cause():
    site = {"power_kw": gridstow.Range(0, 100), "energy_kwh": gridstow.Range(0, 6000)}
    search = gridstow.Search(strategy=plugins.load("strategies", "joint")())
    study = limited(two_buses(TWO_PRICES, load=EVENING, site=site, search=search), max_import_kw=800)
    plan = gridstow.plan(study, workers=1)
    assert not plan.feasible and plan.summary["binds"] == ["largest_size"]
    assert (
        "the connection imports 1106.4 kW at 19:00, 310 kW above its limit of 800" in plan.summary["message"]
    )


@pytest.mark.parametrize(("second_pu", "is_meshed"), [(None, False), (1.02, False), (1.02, True)])
def test_the_limit_is_on_all_feeders_and_sources_together(second_pu, is_meshed):
    """The battery is on one feeder, and the peak on another."""
    study = two_buses(TWO_PRICES, load=0 * EVENING + 100)
    network, start = study.network, "source" if second_pu is None else "second"
    sources = [] if second_pu is None else [Bus(name="second", base_kv=10, slack_pu=second_pu)]
    network = evolve(
        network,
        buses=[*network.buses, *sources, Bus(name="town", base_kv=10)],
        branches=[*network.branches, Branch(name="main", from_bus=start, to_bus="town", r_ohm=1, x_ohm=1)],
        loads=[*network.loads, Injection(name="town", bus="town", p_kw=1, profile="town")],
        max_import_kw=900,
    )
    if is_meshed:
        tie = Branch(name="tie", from_bus="end", to_bus="town", r_ohm=9, x_ohm=9)
        network = evolve(network, branches=[*network.branches, tie], meshed=True)
    time = evolve(study.timeline, profiles={**study.timeline.profiles, "town": EVENING[None]})
    plan = gridstow.dispatch(evolve(study, network=network, timeline=time), one_site(600, 3000), workers=1)
    fed = np.zeros((len(network.buses), 1, 24), complex)
    fed[1], fed[-1] = (plan.data.p_kw + 1j * plan.data.q_kvar).values[0] - 100, -EVENING
    drawn = nodal_flow(network, fed).losses_kw - fed.real.sum(axis=0)
    assert plan.feasible and 899.9 < drawn.max() <= 900


def test_a_limit_that_does_not_bind_changes_nothing():
    design = xu_design("best_known")
    free, held = (
        gridstow.dispatch(xu("solver.proof_limit=0", *keys), design, workers=1)
        for keys in ([], ["network.max_import_kw=1e5"])
    )
    assert held.net_cost == pytest.approx(free.net_cost, rel=1e-4)
    assert held.summary["assumptions"]["max_import_kw"] == 1e5


def test_a_negative_limit_is_refused():
    with pytest.raises(InputError, match="max_export_kw"):
        xu("network.max_export_kw=-5")

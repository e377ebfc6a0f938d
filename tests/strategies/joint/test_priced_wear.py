import itertools

import numpy as np
import pytest
from attrs import evolve

import gridstow
from gridstow import Design, Economics, Range, SiteDesign
from gridstow.evaluation.project import rough_score
from gridstow.operation.operator import Operator
from gridstow_components.fixed_life import FixedLife
from gridstow_components.pcs import FourQuadrantPCS
from studies import for_a_life, hump

EVENING = np.array([0.04, 0.04, 0.05, 0.2, 0.26, 0.06])


@pytest.mark.deep
@pytest.mark.parametrize("battery", ["li_ion", "lfp"])
def test_joint_is_as_good_as_an_enumeration_of_power_energy_and_window(battery):
    site = {"power_kw": Range(50, 600), "energy_kwh": Range(200, 3000)}
    study = for_a_life([EVENING], battery=battery, site=site, ohm=3, discount_rate=0.07)
    plan, operator = gridstow.plan(study), Operator(study, "money")
    low, high = study.sites[0].battery.soc_limits
    tried = {}
    for power, energy, top in itertools.product(
        range(350, 601, 25), (2000, 2500, 3000), np.linspace(0.6, high, 8)
    ):
        design = Design([SiteDesign("A", power, energy, low, low, top)], "money")
        tried[power, energy, top] = rough_score(operator, design)
    best = min(tried, key=tried.get)
    assert best[0] > 350 and tried[best].cost < 0
    assert plan.net_cost < tried[best].cost + 0.01 * plan.annual["life_cycle_cost"]
    assert gridstow.dispatch(study, plan.design).net_cost == pytest.approx(plan.net_cost, abs=0.01)


@pytest.mark.deep
@pytest.mark.parametrize(("battery", "thin_depth"), [("lfp", 0.02), ("li_ion", 0.5)])
def test_a_thin_spread_is_left_alone_and_a_spike_is_taken_at_full_depth(battery, thin_depth):
    """Lam and Bauer's cells do not wear in a shallow cycle, so that much of a thin spread is taken."""
    days = [0.05 + spread * hump(19, 3) for spread in (0.018, 0.2, 2.0)]
    site = {"power_kw": 500, "energy_kwh": 1000}
    study = for_a_life(days, weights=[100, 240, 25], battery=battery, site=site, ohm=0.01)
    plan = gridstow.plan(study)
    thin, _, spike = np.ptp(plan.data.soc.values[0], axis=1)
    span = np.ptp(study.sites[0].battery.soc_limits)
    assert thin < thin_depth and spike == pytest.approx(span, abs=0.01)
    careless = evolve(plan.design, sites=[evolve(plan.design.sites[0], wear_price_per_kwh=0)])
    unpriced = gridstow.dispatch(study, careless)
    assert np.ptp(unpriced.data.soc.values[0, 0]) > 0.9 * span and unpriced.net_cost > plan.net_cost + 100


@pytest.mark.parametrize("accounting", ["paper", "lifetime"])
def test_joint_buys_no_dust(accounting):
    """A kvar saves a little more in losses than it costs, until there are 4 of them."""
    site = {"pcs": FourQuadrantPCS(cost_per_kw=100), "energy_kwh": 0, "power_kw": Range(0, 1000)}
    study = for_a_life([np.full(2, 0.1)], load=[1000, 1000], site=site, ohm=2, ageing=FixedLife())
    study = evolve(study, economics=Economics(accounting=accounting))

    def planned(q_kvar):
        network = evolve(study.network, loads=[evolve(study.network.loads[0], q_kvar=q_kvar)])
        return gridstow.plan(evolve(study, network=network)).design.sites[0].power_kw

    worthwhile = planned(0.8)
    assert worthwhile > 20
    assert planned(0.8 - (worthwhile - 4) / 1000) == 0


def test_dust_that_the_limits_need_is_bought():
    study = for_a_life([np.full(24, 0.1)], sun=1348 * hump(12, 3), ohm=4, ageing=FixedLife())
    plan = gridstow.plan(study)
    assert plan.feasible and 0 < plan.design.sites[0].power_kw < 10

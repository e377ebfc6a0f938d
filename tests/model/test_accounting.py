"""A third accounting needs its class and its name. A study file needs it in the field's type too."""

import pytest
from attrs import evolve
from pytest import approx

import gridstow
from gridstow import Range, Search
from gridstow.model import economics
from gridstow.model.accounting.lifetime import LifetimeAccounting
from gridstow.model.accounting.rules import Accounting, State
from gridstow_components.fixed_life import FixedLife
from gridstow_components.lfp import LFP
from studies import for_a_life, hump, one_site


class StraightLine(LifetimeAccounting):
    """What outlasts the project is worth its book value."""

    def borne_share(self, used_years, life_years):
        discount = (1 + self.horizon.discount_rate) ** -used_years
        return 1 - (1 - used_years / life_years) * discount


class Annuity(Accounting):
    """One year stands for all, and each asset is rented over its exact life."""

    follows_years = rounds_life = False
    borne_share, default_life = LifetimeAccounting.borne_share, LifetimeAccounting.default_life


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(economics.ACCOUNTINGS, "straight_line", StraightLine)
    monkeypatch.setitem(economics.ACCOUNTINGS, "annuity", Annuity)


def study_in(accounting, battery="lfp", **terms):
    site = {"power_kw": Range(0, 400), "energy_kwh": Range(0, 4000)}
    study = for_a_life([0.04 + 0.4 * hump(19, 3)], battery=battery, site=site, discount_rate=0.05, **terms)
    return evolve(
        study, economics=evolve(study.economics, accounting=accounting), search=Search(strategy="joint")
    )


def with_fixed_life(study, years):
    battery = LFP(
        ageing=FixedLife(life_years=years), recovery_rate=0, disposal_per_kw=0, connection_cost_per_kwh=0
    )
    return evolve(study, sites=[evolve(study.sites[0], battery=battery)])


def test_a_book_value_is_the_residual_value():
    study = with_fixed_life(study_in("straight_line"), 16)
    plan = gridstow.dispatch(study, one_site(100, 400))
    cells = 400 * study.sites[0].battery.cost_per_kwh
    assert study.sites[0].pcs.life_years in (10, 20)
    assert float(plan.data.residual_value[-1]) == approx(cells * 12 / 16)
    assert plan.summary["lifetime"]["states"] > 1


def test_an_annuity_has_the_papers_income_and_the_lifetimes_cost():
    plans = {
        name: gridstow.dispatch(with_fixed_life(study_in(name), 13.4), one_site(100, 400))
        for name in ("annuity", "paper", "lifetime")
    }
    annuity, paper, lifetime = (plan.annual for plan in plans.values())
    assert (
        annuity.arbitrage == approx(paper.arbitrage, rel=1e-4)
        and annuity.arbitrage > 1.05 * lifetime.arbitrage
    )
    assert annuity.life_cycle_cost == approx(lifetime.life_cycle_cost) != paper.life_cycle_cost
    assert "lifetime" not in plans["annuity"].summary


@pytest.mark.deep
def test_joint_sizes_in_it_and_no_design_nearby_is_cheaper(tmp_path):
    study = study_in("annuity")
    plan = gridstow.plan(study, out=tmp_path, workers=1)
    (sizes,) = plan.design.sites
    assert plan.feasible and sizes.energy_kwh > 500 and plan.storage.life_years["A"] % 1
    for factor in (0.8, 0.95, 1.05, 1.15):
        other = evolve(plan.design, sites=[evolve(sizes, energy_kwh=factor * sizes.energy_kwh)])
        assert gridstow.dispatch(study, other).net_cost > plan.net_cost - 1e-3 * plan.annual.life_cycle_cost


def test_growth_is_refused_where_every_year_is_alike():
    with pytest.raises(gridstow.InputError, match='in the accounting "annuity" every year is alike'):
        study_in("annuity", load_growth=0.01)


def test_the_sizing_states_share_the_projects_worth_and_end_with_worn_cells():
    rules = gridstow.Economics(accounting="lifetime", load_growth=0.01, price_growth=0.02).rules
    states = rules.sizing_states([40, 8], 4)
    assert sum(state.weight for state in states) == approx(rules.horizon.weights.sum())
    assert [state.year for state in states] == sorted({state.year for state in states})
    assert rules.worn_states([40, 8]) == [State(1, (0.5, 1.0)), State(20, (0.5, 1.0))]

import json

import numpy as np
import pandas as pd
import pytest
from attrs import evolve, frozen
from pytest import approx

import gridstow
from every_year import net_present_value, ordinary_year, with_capacity
from gridstow import Design, InputError, Plan, Range, Site, SiteDesign, Solver, Timeline, plugins
from gridstow.evaluation.project import evaluate
from gridstow.operation.accuracy import EXACT
from gridstow.operation.operator import Operator
from gridstow.report import plan_page
from gridstow.testing.trial import judge_plan
from gridstow_components.fixed_life import FixedLife
from gridstow_components.import_export import ImportExportTariff
from gridstow_components.lfp import LFP
from gridstow_components.li_ion import LiIon
from studies import for_a_life, hump, on_typical_days, one_site, two_buses, with_profile

FLAT = [np.full(12, 0.001)]
SUN, LOAD = 1300 * hump(12, 3)[::2], 300 + 500 * hump(19, 3)[::2]
PRICE = 0.05 + 0.25 * hump(19, 3)[::2]


def holds(study, design):
    return evaluate(Operator(study, design.operation, prices_wear=True), design, EXACT).score.feasible


@pytest.mark.deep
@pytest.mark.parametrize("strategy", ["joint", "two_stage"])
@pytest.mark.parametrize(("life", "health"), [(12, 0.8), (40, 0.9)])
def test_a_plan_for_voltage_alone_holds_with_worn_cells_in_the_last_year(strategy, life, health):
    study = for_a_life(
        FLAT, sun=SUN, ohm=4, pv_growth=0.015, ageing=FixedLife(life_years=life), strategy=strategy
    )
    plan, last = gridstow.plan(study), ordinary_year(study, 20)
    assert plan.feasible and plan.summary["storage"][0]["life_years"] == approx(life)
    assert holds(last, with_capacity(plan.design, [health]))
    (sizes,) = with_capacity(plan.design, [health]).sites
    sizes = evolve(sizes, soc_min=None, soc_max=None, initial_soc=0.06)
    for smaller in ({"energy_kwh": sizes.energy_kwh / 1.05}, {"power_kw": sizes.power_kw / 1.05}):
        assert not holds(last, evolve(plan.design, sites=[evolve(sizes, **smaller)]))


def test_a_design_that_holds_only_with_new_cells_is_proven_infeasible():
    study = for_a_life(FLAT, sun=1.3 * SUN, ohm=4, ageing=FixedLife(), solver=Solver())
    design = with_capacity(gridstow.plan(study).design, [0.85])
    assert holds(ordinary_year(study, 1), design)
    plan = gridstow.dispatch(study, design)
    assert not plan.feasible and "with worn cells" in plan.summary["message"]
    assert "with worn cells" in plan_page(plan) and not plan.summary["lifetime"]["sensitivity"]


@pytest.fixture(scope="module")
def growing():
    """Two batteries of different lives, on a meter that comes to export more each year."""
    terms = {"load_growth": 0.01, "pv_growth": 0.06, "price_growth": 0.02, "cost_decline": 0.03}
    study = for_a_life([PRICE], sun=SUN / 4, load=LOAD, project_years=12, discount_rate=0.06, **terms)
    sites = [*study.sites, Site(name="B", bus="end", battery=LiIon(ageing=FixedLife(life_years=4.6)))]
    study = evolve(study, sites=sites, tariff=ImportExportTariff(export_price="export_price"))
    study = with_profile(study, "export_price", np.full((1, 12), 0.01))
    design = Design(
        [SiteDesign("A", 200, 900, 0.1, wear_price_per_kwh=120), SiteDesign("B", 90, 400, 0.1)], "money"
    )
    return study, gridstow.dispatch(study, design)


@pytest.mark.deep
def test_the_net_present_value_is_that_of_solving_every_year(growing):
    study, plan = growing
    worth, every_year_holds = net_present_value(study, plan)
    figures = plan.summary["investment"]
    assert every_year_holds and figures["npv"] == approx(worth, abs=0.005 * figures["capital"])
    judge_plan(study, plan)


@pytest.mark.deep
def test_a_grown_peak_that_outlasts_worn_cells_earns_what_each_year_gives():
    """A peak of two hours is shaved by half the capacity, or by what the day or its evening can recharge."""
    load = np.where(np.isin(np.arange(24), (15, 16)), 300.0, 100.0)
    terms = {"project_years": 15, "discount_rate": 0.05, "price_growth": 0.02, "load_growth": 0.05}
    cells = LFP(
        ageing=FixedLife(life_years=10, end_of_life_fade=0.3),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 1),
        self_discharge_per_day=0,
        soc_limits=(0, 1),
    )
    site = {"battery": cells, "pcs": plugins.load("pcs", "four_quadrant")(efficiency=1, reactive=False)}
    tariff = ImportExportTariff(demand_charge_per_kw_year=240)
    study = for_a_life([np.full(24, 0.1)], ohm=1e-4, load=load, site=site, tariff=tariff, **terms)
    plan, year = gridstow.dispatch(study, one_site(400, 600)), np.arange(15)
    kwh, grown = 600 * (1 - 0.3 * (year % 10 + 0.5) / 10), 1.05**year
    income = 240 * np.min([kwh / 2, 200 * grown * 22 / 24, (1400 * grown + kwh / 2) / 9], axis=0) * 1.02**year
    assert income[9] == approx(61_523, abs=1) and plan.years.income[10] == approx(income[9], abs=1)
    error = (plan.years.income.values[1:] - income) @ 1.05 ** -(year + 1.0)
    assert abs(error) < 0.002 * plan.summary["investment"]["capital"]


@pytest.mark.deep
def test_the_years_add_up_in_every_file(growing, tmp_path):
    _, plan = growing
    plan.save(tmp_path)
    tables = [
        pd.read_csv(tmp_path / "years.csv"),
        pd.DataFrame(json.loads((tmp_path / "result.json").read_text())["years"]),
    ]
    for years in (*tables, Plan.load(tmp_path).years.reset_index()):
        cash = years.income - years.payments + years.residual_value
        assert (cash / 1.06**years.year).sum() == approx(plan.summary["investment"]["npv"])
        assert years.year.tolist() == list(range(13)) and years.residual_value.to_numpy().nonzero()[
            0
        ].tolist() == [12]
    assert gridstow.read_design(tmp_path / "design.csv") == plan.design
    health = plan.data.state_of_health.sel(name="B").values
    assert health[[0, 1, 4, 6]] == approx([1, 1 - 0.2 * 0.5 / 4.6, 1 - 0.2 * 3.5 / 4.6, 1 - 0.2 * 0.9 / 4.6])
    assert all(f'id="{name}"' in plan_page(plan) for name in ("margin", "tornado", "health"))


@pytest.mark.deep
def test_the_tornado_agrees_with_dispatching_the_changed_study():
    study = for_a_life([PRICE], sun=SUN, load=LOAD, ohm=2, load_growth=0.02, ageing=FixedLife(life_years=9))
    design, terms, (site,) = one_site(200, 900, 0.1), study.economics, study.sites
    plan = gridstow.dispatch(study, design)
    higher = {
        "cell_price": evolve(study, sites=[evolve(site, battery=evolve(site.battery, cost_per_kwh=216))]),
        "price_spread": with_profile(study, "price", (PRICE + 0.2 * (PRICE - PRICE.mean()))[None]),
        "ageing": evolve(study, sites=[evolve(site, battery=LFP(ageing=FixedLife(life_years=7.5)))]),
        "price_growth": evolve(study, economics=evolve(terms, price_growth=0.01)),
        "discount_rate": evolve(study, economics=evolve(terms, discount_rate=0.12)),
        "feeder_growth": evolve(study, economics=evolve(terms, load_growth=0.03, pv_growth=0.01)),
    }
    rows = plan.summary["lifetime"]["sensitivity"]
    assert {row["of"] for row in rows} == set(higher)
    for row in rows:
        added = evaluate(Operator(higher[row["of"]], "money"), design, EXACT).net_cost - plan.net_cost
        assert abs(added) > 20 and row["net_cost"][1] - plan.net_cost == approx(added, rel=0.06), row["of"]


@pytest.mark.deep
def test_the_first_failing_year_is_that_of_the_ordinary_study():
    study = for_a_life(FLAT, sun=0.8 * SUN, ohm=4, pv_growth=0.02, ageing=FixedLife())
    plan, nothing = gridstow.plan(study), one_site(0, 0)
    year = plan.summary["lifetime"]["first_failing_year_without_storage"]
    assert (
        1 < year < 20
        and f"first fails in year {year}" in repr(plan)
        and f"first fails in year {year}" in plan_page(plan)
    )
    assert holds(ordinary_year(study, year - 1), nothing) and not holds(ordinary_year(study, year), nothing)
    idle, planned = plan.data.year_voltage_margin.values[:, 1:]
    assert (idle < 0).tolist() == [n >= year for n in range(1, 21)] and planned.min() >= 0


@pytest.mark.deep
@pytest.mark.parametrize(("battery", "life"), [("li_ion", 20), ("lfp", 30), ("vanadium_flow", 25)])
def test_life_does_not_depend_on_the_project(battery, life):
    for price, design in ((PRICE, one_site(300, 900)), (PRICE, one_site(0.03, 900))):
        studies = [for_a_life([price], battery=battery, project_years=years) for years in (5, 35)]
        short, long = (evaluate(Operator(own, "money"), design, EXACT).sites[0].life.years for own in studies)
        assert short == approx(long, rel=1e-6)
    assert long == approx(life, rel=0.01)
    assert studies[0].sites[0].health(1) == (1 if battery == "vanadium_flow" else 0.8)


@pytest.mark.parametrize("name", ["ga_sa", "grid"])
def test_a_search_ranks_by_the_whole_life(name):
    site = {"power_kw": 400, "energy_kwh": Range(500, 2000, 100), "initial_soc": 0.06}
    strategy = plugins.load("strategies", name)(
        **({"population": 8, "generations": 6} if name == "ga_sa" else {})
    )
    study = for_a_life(FLAT, sun=1.3 * SUN, ohm=4, site=site, strategy=strategy, ageing=FixedLife())
    design = gridstow.plan(study, workers=1).design
    energy = design.sites[0].energy_kwh
    spent = [with_capacity(design, [0.8 * own / energy]) for own in (energy, energy - 100)]
    assert [holds(ordinary_year(study, 1), own) for own in spent] == [True, False]


@frozen(kw_only=True)
class TwoHours(LFP):
    @classmethod
    def build(cls, part, sizes):
        part.constrain("two_hours", sizes.energy_kwh == 2 * sizes.power_kw)
        return super().build(part, sizes)


def test_a_plug_ins_rule_on_the_sizes_holds_for_what_is_bought():
    plan = gridstow.plan(for_a_life([3 * PRICE], site={"battery": TwoHours()}))
    (sizes,) = plan.design.sites
    assert plan.feasible and sizes.energy_kwh == approx(2 * sizes.power_kw) and sizes.power_kw > 100


@pytest.mark.deep
def test_cells_that_wear_faster_on_all_days_are_sized_for_that():
    """The typical days are the quiet ones, so on them the cells end the project less worn."""
    rng = np.random.default_rng(3)
    study = for_a_life(FLAT, sun=SUN, ohm=4, project_years=8)
    price = 0.05 + rng.choice([0, 0.12], (20, 1), p=[0.6, 0.4]) * hump(19, 3)[::2]
    sun = SUN * np.array([1.3, *rng.uniform(0.5, 0.9, 19)])[:, None]
    time = Timeline(steps=12, weights=np.full(20, 365 / 20), profiles={"price": price, "sun": sun})
    study = evolve(study, timeline=time, typical_days=1)
    plan, on_all = gridstow.plan(on_typical_days(study)), gridstow.plan(study)
    assert on_all.feasible and on_all.net_cost <= plan.net_cost + 0.002 * plan.annual.life_cycle_cost
    whole, typical = (own["storage"][0]["life_years"] for own in (plan.summary, plan.summary["estimate"]))
    assert plan.feasible and 8 < whole < 0.9 * typical and plan.summary["search"]["searches"] > 1


def test_growth_that_the_feeder_cannot_carry_is_refused_with_its_year():
    study = for_a_life([PRICE], load=LOAD, ohm=4, load_growth=0.3)
    with pytest.raises(InputError, match=r"in year 20 of the project.*Lower the growth"):
        gridstow.dispatch(study, one_site(100, 100))


@pytest.mark.parametrize(("life", "warns"), [(19.55, True), (12.55, True), (15, False), (30, False)])
def test_in_the_papers_accounting_the_headline_warns_of_a_rounding_edge(life, warns):
    study = two_buses(PRICE[::3], site={"battery": LiIon(ageing=FixedLife(life_years=life))})
    plan = gridstow.dispatch(study, one_site(100, 1400))
    headline = plan_page(plan).split("<h1>")[1].split("</h1>")[0]
    assert ("rounding edge" in headline) == ("rounding edge" in repr(plan).split("\n\n")[0]) == warns
    assert plan.years.present_value.sum() == approx(plan.summary["investment"]["npv"])

"""Reserve and backup in a dispatch, against sums by hand and a plain mixed-integer programme."""

import numpy as np
import pandas as pd
import pytest
from attrs import evolve, frozen

import gridstow
from gridstow import Design, Economics, Injection, SiteDesign, Timeline, plugins
from gridstow.days.year import Year
from gridstow.fields import number
from gridstow_components.backup import Backup
from gridstow_components.fixed_life import FixedLife
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.reserve import Reserve
from plain_services import best_day
from studies import hump, one_site, two_buses

FLAT = np.full(24, 0.1)
CELLS = {
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.9,
    "soc_limits": (0.1, 0.9),
    "self_discharge_per_day": 0,
}
INTO, OUT = 0.95 * 0.98, 0.9 * 0.98


def study_of(*services, price=FLAT, ohm=1e-5, reactive=False, battery=None, site=None, **fields):
    site = {
        "battery": battery or LFP(**CELLS, ageing=FixedLife(life_years=20)),
        "pcs": FourQuadrantPCS(efficiency=0.98, reactive=reactive),
    } | (site or {})
    return two_buses(price, ohm=ohm, site=site, services=services, **fields)


def reserve(direction="both", price=0.005, name="reserve", **keys):
    return Reserve(name=name, direction=direction, price_per_kw_hour=price, **keys)


def run(study, *sizes):
    plan = gridstow.dispatch(study, one_site(*sizes), workers=1)
    assert plan.feasible, plan.summary["message"]
    return plan


def income(plan, name="reserve"):
    return plan.services.income[name]


def test_an_idle_battery_offers_its_rating_each_way():
    plan = run(study_of(reserve("up", name="up"), reserve("down", 0.003, name="down")), 100, 1000)
    assert [income(plan, "up"), income(plan, "down")] == pytest.approx(
        [100 * 8760 * 0.005, 100 * 8760 * 0.003]
    )
    assert plan.net_cost == pytest.approx(plan.annual["life_cycle_cost"] - 100 * 8760 * 0.008)
    assert plan.annual["up"] == -income(plan, "up")


@pytest.mark.parametrize(("direction", "kwh"), [("up", 400 * OUT), ("down", 400 / INTO), ("both", 400 * OUT)])
def test_the_store_must_last_the_whole_call(direction, kwh):
    """The same kWh may not back each of its eight hours."""
    plan = run(study_of(reserve(direction, duration_hours=8, block_hours=24)), 500, 1000)
    assert income(plan) == pytest.approx(kwh / 8 * 8760 * 0.005, rel=1e-5)


def test_a_long_call_leaves_the_schedule_after_it_whole():
    """Reserve pays until 18:00, and the store is then sold off. A call from 16:00 on takes from that sale."""
    price = np.where(np.arange(24) == 18, 0.3, 0.1)
    study = study_of(reserve("up", "paid", duration_hours=4), price=price)
    paid = np.where(np.arange(24) < 18, 0.5, 0.0)[None]
    plan = run(
        evolve(study, timeline=evolve(study.timeline, profiles={"price": price[None], "paid": paid})),
        900,
        1000,
    )
    up, clear = plan.offers.up_kw.to_numpy(), (plan.data.soc.values.ravel() - 0.1) * 1000 * OUT
    assert up[17] > 100 and plan.data.p_kw.values.max() > 100
    assert min(clear[end] - up[end - 3 : end + 1].sum() for end in range(3, 24)) == pytest.approx(0, abs=1e-3)


def test_worn_cells_offer_less():
    battery = LFP(**CELLS, ageing=FixedLife(life_years=10, end_of_life_fade=0.2))
    economics = Economics(accounting="lifetime", project_years=10, price_growth=0.02)
    plan = run(
        study_of(reserve(duration_hours=8, block_hours=24), battery=battery, economics=economics), 500, 1000
    )
    health = 1 - 0.2 * (np.arange(10) + 0.5) / 10
    by_hand = 400 * OUT / 8 * 8760 * 0.005 * health * 1.02 ** np.arange(10)
    assert plan.years.income[1:].to_numpy() == pytest.approx(by_hand, rel=1e-3)
    (row,) = (row for row in plan.summary["lifetime"]["sensitivity"] if row["of"] == "reserve_price")
    assert row["net_cost"] == pytest.approx([plan.net_cost + side * 0.2 * income(plan) for side in (1, -1)])


def test_the_line_limits_a_call_and_the_result_says_what_that_costs():
    """At 10 kV, 20 A carry 346.4 kW. The load of 200 kW takes from a call down, and adds to one up."""
    study = study_of(
        reserve("up", name="up"), reserve("down", name="down"), load=[200] * 24, max_current_a=20
    )
    plan, most = run(study, 500, 1000), 3**0.5 * 10 * 20
    assert plan.services.mean_down_kw["down"] == pytest.approx(most - 200, rel=1e-4)
    rows = {row["source"]: row for row in plan.summary["income"]}
    assert rows["up"]["income"] == pytest.approx(rows["up"]["without_limits"], rel=1e-4)
    assert rows["down"]["without_limits"] - rows["down"]["income"] == pytest.approx(
        (500 - most + 200) * 8760 * 0.005, rel=1e-3
    )


def test_a_call_shares_the_circle_with_voltage_support():
    study = study_of(reserve(price=0.05, block_hours=24), ohm=6, load=[1000] * 24, reactive=True)
    plan = run(study, 500, 1000)
    offer, q = plan.offers.down_kw.to_numpy(), plan.data.q_kvar.values.ravel()
    assert q.min() > 300 and np.hypot(offer, q) == pytest.approx(500, rel=1e-3)
    assert plan.data.called_voltage.sel(call="down").min() == pytest.approx(0.95, abs=1e-6)


def test_a_called_share_moves_energy_and_money():
    """Each called kWh is bought back with its losses, so the schedule charges and leaves more room up."""
    plan = run(
        study_of(reserve("up", 0.02, block_hours=24, called_share=0.1, called_price_per_kwh=0.05)), 100, 1000
    )
    offer = 100 / (1 - 0.1 / (INTO * OUT))
    assert plan.offers.up_kw.to_numpy() == pytest.approx(offer, rel=1e-5)
    assert income(plan) == pytest.approx(offer * 8760 * (0.02 + 0.1 * 0.05), rel=1e-5)
    assert plan.annual["arbitrage"] == pytest.approx(
        -0.1 * offer * (1 / (INTO * OUT) - 1) * 8760 * 0.1, rel=1e-4
    )


@pytest.mark.parametrize("ageing", ["lam_bauer", "rainflow"])
def test_a_called_share_wears_the_cells_although_its_mean_is_nothing(ageing):
    battery = LFP(**CELLS, ageing=plugins.load("ageing", ageing)())
    wear = [
        float(
            run(
                study_of(reserve(price=0.05, called_share=share), battery=battery), 500, 500
            ).data.wear_per_year[0]
        )
        for share in (0, 0.1, 0.3)
    ]
    assert wear[2] > 1.5 * wear[1] > 1.5 * wear[0]


def test_all_sites_together_keep_to_the_most_and_only_named_ones_offer():
    study = study_of()
    sites = [evolve(study.sites[0], name=name) for name in "AB"]
    services = [reserve(price=0.009, max_kw=150), reserve("up", name="other", sites="B")]
    design = Design([SiteDesign(name, 100, 1000, 0.5) for name in "AB"], "money")
    plan = gridstow.dispatch(evolve(study, sites=sites, services=services), design, workers=1)
    means = plan.offers.groupby(["service", "name"]).up_kw.mean()
    assert means.to_dict() == pytest.approx(
        {("other", "A"): 0, ("other", "B"): 50, ("reserve", "A"): 100, ("reserve", "B"): 50}, abs=1e-3
    )


@frozen(kw_only=True)
class Throttled(LFP):
    most_c_rate: float = number(0.1)

    @classmethod
    def build(cls, part, sizes):
        cells = super().build(part, sizes)
        part.constrain("c_rate", cells.discharge_kw <= sizes.energy_kwh * part["most_c_rate"])
        return cells


def test_a_battery_s_own_limit_on_power_holds_on_a_call():
    study = study_of(reserve("up", name="up"), reserve("down", name="down"), battery=Throttled(**CELLS))
    means = run(study, 500, 1000).services
    assert [means.mean_up_kw["up"], means.mean_down_kw["down"]] == pytest.approx([100 * 0.98, 500], rel=1e-4)


def test_a_required_backup_is_kept_clear_of_trade():
    price = np.where(np.arange(24) == 18, 0.3, 0.1)
    study = study_of(Backup(name="backup", hours=2.5), price=price, load=[100] * 24)
    plan, sold = run(study, 1000, 1000), 800 * OUT - 250
    assert plan.annual["arbitrage"] == pytest.approx(365 * sold * (0.3 - 0.1 / (INTO * OUT)), rel=1e-4)
    assert plan.offers.kept_kwh.to_numpy() == pytest.approx(250)
    assert any("does not provide 'backup'" in note for note in plan.summary["notes"])


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        ((500, 300), "needs 250.0 kWh, but the cells can deliver 211.7"),
        ((80, 1000), "needs 100.0 kVA, but the converters have 80.0"),
        ((500, 1000, 0.2), "needs 250.0 kWh at midnight, but initial_soc leaves 88.2"),
    ],
)
def test_a_design_that_cannot_keep_a_backup_says_what_it_lacks(sizes, words):
    plan = gridstow.dispatch(
        study_of(Backup(name="b", hours=2.5), load=[100] * 24), one_site(*sizes), workers=1
    )
    assert plan.summary["status"] == "infeasible" and words in plan.summary["message"]


@pytest.mark.parametrize(
    ("sizes", "kept"), [((500, 1000), 250), ((40, 1000), 100), ((500, 200, 0.9), 160 * OUT)]
)
def test_a_backup_at_a_value_earns_for_what_is_needed_and_can_be_carried(sizes, kept):
    plan = run(study_of(Backup(name="b", hours=2.5, value_per_kwh_year=30), load=[100] * 24), *sizes)
    assert income(plan, "b") == pytest.approx(30 * kept, rel=1e-5)


def test_an_outage_runs_on_into_the_next_date_with_the_named_loads():
    study = study_of(Backup(name="b", hours=3, loads="load"), load=[1] * 24)
    other = Injection(name="other", bus="end", p_kw=500)
    profiles = {"price": np.full((3, 24), 0.1), "load": np.outer([10, 50, 20], np.ones(24))}
    time = Timeline(
        steps=24, weights=[100] * 3, profiles=profiles, labels=["2025-03-01", "2025-03-02", "2025-03-09"]
    )
    study = evolve(study, network=evolve(study.network, loads=[*study.network.loads, other]))
    for days, needs in ((time, [110, 150, 60]), (time.select([0]), [110])):
        plan = run(evolve(study, timeline=days), 100, 1000)
        assert plan.data.service_needed_kwh.values[0, :, -1] == pytest.approx(needs)


def test_carried_energy_keeps_offers_on_the_days_that_typical_ones_stand_for():
    rng, days = np.random.default_rng(3), 12
    study = study_of(
        reserve("up", 0.02, duration_hours=6, block_hours=24), site={"cycle": "year"}, typical_days=2
    )
    price = np.repeat(np.repeat([0.05, 0.3], 6)[:, None] + rng.uniform(0, 0.01, (days, 1)), 24, axis=1)
    labels = pd.date_range("2025-01-01", periods=days).strftime("%Y-%m-%d")
    time = Timeline(steps=24, weights=np.full(days, 365 / days), profiles={"price": price}, labels=labels)
    days = Year(evolve(study, timeline=time), "money").operate(one_site(100, 1800), all_days=False).searched
    schedule = days.appraisal.sites[0].schedule
    assert len(days.labels) < len(schedule.stored_kwh) and np.ptp(schedule.stored_kwh[:, 0]) > 500
    assert schedule.clear_kwh[0].max() > 500 and schedule.span_kwh[0] == pytest.approx(180, abs=0.01)


def random_services(seed):
    """A study, and the arguments of `best_day` for it."""
    rng = np.random.default_rng(seed)
    profiles = {"price": 0.08 + rng.uniform(0, 0.2) * hump(19, 3) + rng.uniform(0, 0.04, 24)}
    profiles["load"] = rng.uniform(10, 40, 24)
    reserves, services, hours = [], [], int(rng.integers(0, 4))
    for at, direction in enumerate(rng.choice(["up", "down", "both"], 2).tolist()):
        keys = {
            "direction": direction,
            "block_hours": int(rng.choice([1, 4, 24])),
            "duration_hours": float(rng.choice([0.25, 1, 2.5, 4])),
            "called_share": float(rng.choice([0, 0.15])),
        }
        profiles[f"paid {at}"] = rng.uniform(0, 0.03, 24)
        reserves.append(keys | {"price": profiles[f"paid {at}"]})
        services.append(Reserve(name=f"reserve {at}", price_per_kw_hour=f"paid {at}", **keys))
    services += [Backup(name="backup", hours=hours)] if hours else []
    ahead = np.array([0 * profiles["load"], *(np.roll(profiles["load"], -at) for at in range(hours))])
    study = study_of(*services, load=profiles["load"])
    time = evolve(study.timeline, profiles={name: own[None] for name, own in profiles.items()})
    return evolve(study, timeline=time), (profiles["price"], reserves, (ahead.sum(axis=0), ahead.max(axis=0)))


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.deep) for seed in range(6, 30))]
)
def test_a_dispatch_earns_what_a_plain_programme_does(seed):
    study, given = random_services(seed)
    best, _ = best_day(*given, into=INTO, out=OUT, window=(0.1, 0.9), sizes=(300, 900, 450))
    plan = run(study, 300, 900)
    assert plan.annual["life_cycle_cost"] - plan.net_cost == pytest.approx(365 * best, rel=1e-3)


@pytest.mark.parametrize(
    "seed", [40, *(pytest.param(seed, marks=pytest.mark.deep) for seed in range(41, 47))]
)
def test_joint_sizes_as_a_plain_programme_does(seed):
    study, given = random_services(seed)
    (site,) = study.sites
    costs = [site.yearly_cost(study.economics, 20, *sizes) for sizes in ((1, 1), (2, 1), (1, 2))]
    rates = np.subtract(costs[1:], costs[0]) / 365
    best, _ = best_day(*given, into=INTO, out=OUT, window=(0.1, 0.9), size_costs=rates)
    plan = gridstow.plan(evolve(study, search=gridstow.Search(strategy="joint")), workers=1)
    assert plan.net_cost == pytest.approx(-365 * best, abs=2e-3 * plan.annual["life_cycle_cost"] + 1)


SMALL = {"ga_sa": {"population": 10, "generations": 6}, "nsga2": {"population": 12, "generations": 5}}
STEPPED = {
    "power_kw": gridstow.Range(0, 400, 100),
    "energy_kwh": gridstow.Range(0, 1200, 300),
    "initial_soc": 0.5,
}


@pytest.mark.parametrize("accounting", ["paper", pytest.param("lifetime", marks=pytest.mark.deep)])
@pytest.mark.parametrize("name", ["joint", "two_stage", "grid", "ga_sa", "nsga2"])
def test_every_strategy_buys_storage_for_a_service(name, accounting):
    """Nothing else needs it or pays for it."""
    search = gridstow.Search(strategy=plugins.load("strategies", name)(**SMALL.get(name, {})))
    fields = {
        "site": STEPPED | {"optional": True},
        "search": search,
        "economics": Economics(accounting=accounting),
        "load": [100] * 24,
    }
    paid = gridstow.plan(study_of(reserve(price=0.03), **fields), workers=1)
    assert paid.feasible and paid.storage.power_kw["A"] == 400 and income(paid) > 0.99 * 400 * 8760 * 0.03
    kept = gridstow.plan(study_of(Backup(name="b", hours=1.5), **fields), workers=1)
    assert kept.feasible and kept.storage[["power_kw", "energy_kwh"]].to_numpy().tolist() == [[100, 600]]


def test_a_backup_grows_with_its_load_and_outlasts_worn_cells():
    economics = Economics(accounting="lifetime", project_years=10, load_growth=0.03)
    battery = LFP(**CELLS, ageing=FixedLife(life_years=10, end_of_life_fade=0.2))
    study = study_of(Backup(name="b", hours=4), load=[100] * 24, battery=battery, economics=economics)
    plan = gridstow.plan(evolve(study, search=gridstow.Search(strategy="joint")), workers=1)
    peak = 100 * 1.03**9
    assert plan.feasible and plan.storage.power_kw["A"] == pytest.approx(peak, rel=2e-3)
    assert plan.storage.energy_kwh["A"] == pytest.approx(4 * peak / (OUT * 0.8 * 0.8), rel=2e-3)
    assert plan.summary["headroom"]["load"]["breaks_percent"] == 1


@pytest.mark.parametrize("strategy", ["joint", "two_stage", "grid"])
def test_a_backup_beyond_the_largest_sizes_is_reported_with_them(strategy):
    site = STEPPED | {"optional": True}
    study = study_of(
        Backup(name="b", hours=12), load=[100] * 24, site=site, search=gridstow.Search(strategy=strategy)
    )
    plan = gridstow.plan(study, workers=1)
    assert (
        not plan.feasible and "needs 1,200.0 kWh, but the cells can deliver 846.7" in plan.summary["message"]
    )


def test_a_backup_beyond_the_budget_blames_that():
    fields = {"search": gridstow.Search(strategy="joint"), "economics": Economics(budget=1000)}
    plan = gridstow.plan(study_of(Backup(name="b", hours=2), load=[100] * 24, **fields), workers=1)
    assert not plan.feasible and any("and the budget provide 'b'" in note for note in plan.summary["notes"])

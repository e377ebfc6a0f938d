"""Storage that carries energy from day to day."""

import numpy as np
import pandas as pd
import pytest
from attrs import evolve, frozen
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

import gridstow
from gridstow import Duty, Economics, InputError, Plan, Range, Search, Terminals, Timeline
from gridstow.report import plan_page
from gridstow_components.fixed_life import FixedLife
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.rainflow_ageing import RainflowAgeing
from studies import one_site, two_buses

CELLS = LFP(ageing=FixedLife(life_years=20), self_discharge_per_day=0.01)
INTO, OUT = 0.95 * CELLS.charge_efficiency, 0.95 * CELLS.discharge_efficiency


def weather_prices(days, steps, seed=0):
    """Made up: a daily shape, spells of some days, and noise."""
    rng, hour = np.random.default_rng(seed), np.arange(days * steps) * 24 / steps
    spells = np.interp(
        hour, np.arange(0, 24 * days + 72, 72), rng.normal(0, 0.04, len(range(0, 24 * days + 72, 72)))
    )
    return (
        (0.12 - 0.03 * np.cos(hour * np.pi / 6) + spells + rng.normal(0, 0.01, hour.size))
        .clip(0.005)
        .reshape(days, steps)
    )


def calendar(price, typical_days=0, site=(), **fields):
    site = {"battery": CELLS, "pcs": FourQuadrantPCS(reactive=False), "cycle": "year", **dict(site)}
    dates = pd.date_range("2025-01-01", periods=len(price)).strftime("%Y-%m-%d")
    time = Timeline(
        steps=price.shape[1], weights=[365 / len(price)] * len(price), profiles={"price": price}, labels=dates
    )
    return evolve(
        two_buses(price[0], ohm=1e-4, site=site, **fields), timeline=time, typical_days=typical_days
    )


def plain_program(price, power, energy, start):
    """Drawn, fed and stored at every step. Returns the income of a year."""
    n, hours = price.size, 24 / price.shape[1]
    kept, one = (1 - CELLS.self_discharge_per_day) ** (hours / 24), sparse.eye_array(n)
    before = sparse.eye_array(n, k=-1) + sparse.eye_array(n, k=n - 1)
    balance = sparse.hstack([-hours * INTO * one, hours / OUT * one, one - kept * before])
    bounds = [(0, power)] * 2 * n + [(0.05 * energy, 0.95 * energy)] * (n - 1) + [(start * energy,) * 2]
    cost = np.concatenate([price.ravel(), -price.ravel(), np.zeros(n)]) * hours * 365 / len(price)
    return -linprog(cost, A_eq=balance, b_eq=np.zeros(n), bounds=bounds).fun


@pytest.mark.parametrize("hours", [4, 100])
@pytest.mark.parametrize(("days", "steps"), [(40, 8), pytest.param(365, 24, marks=pytest.mark.deep)])
def test_the_income_of_all_days_is_that_of_a_plain_linear_program(hours, days, steps):
    price = weather_prices(days, steps)
    plan = gridstow.dispatch(calendar(price, typical_days=6), one_site(100, 100 * hours))
    assert plan.feasible and plan.annual.arbitrage == approx(
        plain_program(price, 100, 100 * hours, 0.5), rel=1e-4
    )
    soc, p_kw = plan.data.day_soc.values.ravel(), plan.data.day_p_kw.values.ravel()
    change = -np.where(p_kw < 0, p_kw * INTO, p_kw / OUT) * 24 / steps / (100 * hours)
    assert soc == approx(np.roll(soc, 1) * 0.99 ** (1 / steps) + change, abs=1e-5) and soc[-1] == approx(0.5)


@pytest.mark.deep
def test_typical_days_are_linked_in_their_real_order():
    """Two kinds of day, in spells. Where a spell is shorter, less energy can be carried through it."""
    for spell in (2, 10):
        price = np.repeat(np.where(np.arange(40) // spell % 2, 0.3, 0.05)[:, None], 4, axis=1)
        cells = evolve(CELLS, self_discharge_per_day=0)
        plan = gridstow.dispatch(calendar(price, 2, {"battery": cells}), one_site(100, 10_000, 0.05))
        swing = min(9000, 100 * 24 * spell * INTO)
        income = 365 / 40 * (20 / spell) * swing * (0.3 * OUT - 0.05 / INTO)
        assert plan.data.sizes["period"] <= 5
        assert [plan.summary["estimate"]["annual"]["arbitrage"], plan.annual.arbitrage] == approx(
            [income] * 2, rel=1e-4
        )


@pytest.mark.parametrize(
    ("strategy", "accounting"),
    [("joint", "paper"), ("joint", "lifetime"), pytest.param("two_stage", "paper", marks=pytest.mark.deep)],
)
@pytest.mark.deep
def test_a_plan_holds_the_voltage_through_a_sunny_spell(strategy, accounting, tmp_path):
    sun = np.where((np.arange(12) // 3 == 1)[:, None], 1350.0, 300.0) * np.ones(4)
    site = {"energy_kwh": Range(0, 20_000), "battery": evolve(CELLS, self_discharge_per_day=0)}
    terms = {"search": Search(strategy=strategy), "economics": Economics(accounting=accounting)}
    study = two_buses(
        [0.1] * 4,
        ohm=4,
        sun=sun[0],
        site=site | {"pcs": FourQuadrantPCS(reactive=False), "cycle": "year"},
        **terms,
    )
    time = Timeline(steps=4, weights=[365 / 12] * 12, profiles={"price": 0 * sun + 0.1, "sun": sun})
    study = evolve(study, timeline=time, typical_days=2)
    plan = gridstow.plan(study, out=tmp_path)
    taken = -plan.data.day_p_kw.values[0, 3:6].mean()
    health = 0.8 if accounting == "lifetime" else 1
    assert plan.feasible and plan.storage.energy_kwh.item() == approx(
        72 * taken * INTO / 0.9 / health, rel=0.03
    )
    assert 'id="stored"' in plan_page(Plan.load(tmp_path))


def test_rainflow_counts_a_cycle_of_many_days_as_one():
    soc = np.interp(np.arange(10)[:, None] + np.linspace(0, 1, 5), [0, 5, 10], [0.1, 0.9, 0.1])
    model = RainflowAgeing(full_cycles=100, depth_exponent=2, shelf_life_years=1e12)
    assert model.wear_per_year(Duty(soc, 0 * soc[:, 1:], np.full(10, 36.5), 6, True)) == approx(
        36.5 * 0.64 / 100
    )


@frozen(kw_only=True)
class Chained(LFP):
    """It leads each day into the next by itself."""

    @classmethod
    def build(cls, part, sizes):
        charge, discharge, stored = part.variable("in", 0), part.variable("out", 0), part.variable("stored")
        before = part.previous(stored, first=stored.isel(step=-1, drop=True).roll(period=1))
        inflow = charge * part["charge_efficiency"] - discharge / part["discharge_efficiency"]
        part.constrain("balance", stored == before + inflow * part.timeline.step_hours)
        part.constrain("floor", stored >= sizes.floor_kwh)
        part.constrain("ceiling", stored <= sizes.ceiling_kwh)
        return Terminals(charge, discharge, stored)


def test_a_plug_in_that_links_days_runs_only_where_they_are_in_order():
    site, design = {"battery": Chained(), "cycle": "day"}, one_site(100, 5000)
    study = calendar(weather_prices(20, 4), 3, site)
    with pytest.raises(
        InputError, match=r"Chained.build.*links each day.*typical_days = 0.*cycle = \"year\""
    ):
        gridstow.dispatch(study, design)
    with pytest.raises(InputError, match="different weights"):
        gridstow.dispatch(evolve(study, timeline=study.timeline.select([0, 1], [300, 65])), design)
    with pytest.raises(InputError, match=r"Chained.build.*part.previous"):
        gridstow.dispatch(calendar(weather_prices(20, 4), 3, {"battery": Chained()}), design)
    data = gridstow.dispatch(evolve(study, typical_days=0), design).data
    assert data.midnight_soc.values[0] == approx(np.roll(data.soc.values[0, :, -1], 1))


def test_a_cap_on_a_years_throughput_is_no_link_between_days():
    @frozen(kw_only=True)
    class Warranted(LFP):
        @classmethod
        def build(cls, part, sizes):
            cells = super().build(part, sizes)
            kwh = (cells.discharge_kw * part.timeline.hours_per_year).sum(["period", "step"])
            part.constrain("warranty", kwh <= 100 * sizes.energy_kwh)
            return cells

    study = calendar(weather_prices(20, 8), 3, {"battery": Warranted(), "cycle": "day"})
    figures = gridstow.dispatch(study, one_site(100, 200)).summary["investment"]
    assert figures["discharged_kwh_per_year"] == approx(0.95 * 100 * 200, rel=1e-4)


def test_days_of_different_weights_have_no_order():
    study = calendar(weather_prices(3, 4))
    with pytest.raises(InputError, match="needs the days in their order"):
        evolve(study, timeline=study.timeline.select([0, 1], [300, 65]))

"""Converters lose what their formula says: no less where power is dear, and no more where burning it pays."""

import numpy as np
import pandas as pd
import pytest
from attrs import evolve, frozen
from scipy.optimize import minimize, minimize_scalar

import gridstow
import opendss_engine
from gridstow import PCS, Design, InputError, Power, SiteDesign, Solver, plugins
from studies import HOURS, ROOT, hump, one_site, two_buses

SIEMENS, NOTTON = (0.00601, 0.00864, 0.01196), (0.0072, 0.0, 0.0345)
FourQuadrant, FourLeg = (plugins.load("pcs", name) for name in ("four_quadrant", "four_leg"))
LOAD = 0.4 + 0.25 * hump(9, 3) + 0.6 * hump(19, 2.5)
LOAD = (LOAD / LOAD.max()).round(3)
SUN = np.cos((HOURS - 12) * np.pi / 13).clip(min=0) ** 1.5
TWO_RATES = np.where((HOURS >= 8) & (HOURS < 22), 0.139, 0.042)


def formula(k, p_kw, q_kvar, rating):
    s = np.hypot(p_kw, q_kvar) / rating
    return rating * (k[0] + k[1] * s + k[2] * s**2)


def assert_on_the_formula(plan, *coefficients):
    for sizes, k in zip(plan.design.sites, coefficients, strict=True):
        own = plan.dispatch.xs(sizes.name, level="name")
        expected = formula(k, own.p_kw, own.q_kvar, sizes.power_kw) if sizes.built else 0 * own.p_kw
        np.testing.assert_allclose(own.converter_loss_kw, expected, atol=1e-4)
        assert np.hypot(own.p_kw, own.q_kvar).max() <= sizes.power_kw + 1e-4


def far_end(drawn_kva, ohm, kv):
    """The voltage in p.u. and the line's loss in kW, in closed form."""
    z, s = ohm / kv**2, drawn_kva / 1000
    half = 0.5 - (z.real * s.real + z.imag * s.imag)
    squared = half + np.sqrt(half**2 - abs(z) ** 2 * abs(s) ** 2)
    return np.sqrt(squared), 1000 * z.real * abs(s) ** 2 / squared


def poor_power_factor(k, **keys):
    return gridstow.make_study(
        network={
            "lines": pd.DataFrame([{"from_bus": "sub", "to_bus": "c", "r_ohm": 2.5, "x_ohm": 1.5}]),
            "loads": pd.DataFrame([{"name": "l", "bus": "c", "p_kw": 2000, "q_kvar": 1300}]),
            "base_kv": 11,
            "slack": "sub",
            "voltage_limits": [0.9, 1.1],
        },
        time={"profiles": pd.DataFrame({"hour": HOURS, "load": LOAD})},
        loads={"profile": "load"},
        tariff={"type": "time_of_use"},
        economics={"accounting": "lifetime"},
        storage={
            "technology": "lfp",
            "cost_per_kwh": 353,
            "pcs": {"cost_per_kw": 111, "life_years": 16, "efficiency": 0.919, "loss_coefficients": k},
            "optional": True,
        },
        site=[{"name": "A", "bus": "c"}],
        search="joint",
        **keys,
    )


@pytest.mark.deep
def test_a_bare_converter_does_not_pay_once_it_loses_two_percent():
    free = gridstow.plan(poor_power_factor([0, 0, 0]))
    (sizes,), price, annuity = free.design.sites, free.data.price.values[0], sum(1.1 ** -np.arange(1, 21.0))
    npv = free.summary["investment"]["npv"]
    assert (sizes.power_kw, sizes.energy_kwh) == (pytest.approx(199, abs=1), 0)
    billed = 365 * 0.02 * np.abs(free.data.q_kvar.values[0, 0]) @ price
    assert npv - annuity * billed == pytest.approx(-22_510, abs=30)

    # Run at its best, with the line carrying its loss too.
    def drawn_kw(q, load):
        lost = 0.02 * q / np.sqrt(1 - 0.02**2)
        return lost + far_end(load * (2000 + 1300j) + lost - 1j * q, 2.5 + 1.5j, 11)[1]

    most = sizes.power_kw * np.sqrt(1 - 0.02**2)
    least = [minimize_scalar(drawn_kw, bounds=(0, most), args=(load,)).fun for load in LOAD]
    saving = 365 * (drawn_kw(0, LOAD) - least) @ price
    lossy = gridstow.dispatch(study := poor_power_factor([0, 0.02, 0]), free.design)
    assert lossy.net_cost == pytest.approx(lossy.annual.life_cycle_cost - saving, abs=0.05)
    assert lossy.summary["converter_losses"]["cost_per_year"] == pytest.approx(-lossy.annual.arbitrage)
    assert lossy.summary["status"] == "optimal"
    assert not gridstow.plan(study).design.sites[0].built


PRICES = {
    "dear": TWO_RATES,
    "free at noon": np.where(SUN > 0.5, 0, TWO_RATES),
    "negative at noon": np.where(SUN > 0.5, -0.2, TWO_RATES),
    "always negative": -TWO_RATES,
}


@pytest.mark.parametrize(
    ("price", "k", "energy_kwh", "solver"),
    [
        ("dear", SIEMENS, 600, {"formulation": "cone"}),
        ("free at noon", NOTTON, 600, {}),
        ("negative at noon", SIEMENS, 600, {"formulation": "cone"}),
        ("negative at noon", (0.01, 0, 0), 0, {}),
        ("always negative", SIEMENS, 0, {}),
        ("always negative", (0, 0.02, 0), 0, {"backend": "highs"}),
    ],
)
def test_the_loss_is_in_the_flow_and_on_the_bill_at_any_price(price, k, energy_kwh, solver):
    pcs = FourQuadrant(loss_coefficients=k)
    study = two_buses(PRICES[price], ohm=3, load=500 * LOAD, site={"pcs": pcs}, solver=Solver(**solver))
    plan = gridstow.dispatch(study, one_site(200, energy_kwh))
    assert plan.feasible
    assert_on_the_formula(plan, k)
    p, q, soc, loss = plan.dispatch.values.T
    volts, line_kw = far_end(500 * LOAD - p - 1j * q, 3 + 3j, 10)
    np.testing.assert_allclose(plan.data.voltage.sel(case="after", bus="end")[0], volts, atol=1e-8)
    np.testing.assert_allclose(plan.data.losses_kw.sel(case="after")[0], line_kw, atol=1e-5)
    assert plan.annual.arbitrage == pytest.approx(365 * p @ PRICES[price], abs=0.01)
    assert plan.summary["converter_losses"]["kwh_per_year"] == pytest.approx(365 * loss.sum())
    cells = study.sites[0].battery
    before = np.append(0.5, soc[:-1]) * (1 - cells.self_discharge_per_day) ** (1 / 24)
    gained = (soc - before) * energy_kwh
    taken = np.where(
        gained > 0, gained / cells.charge_efficiency / 0.95, gained * cells.discharge_efficiency * 0.95
    )
    np.testing.assert_allclose(p, -taken - loss, atol=1e-3)


def sunny(pcs, peak_kw=2300, **keys):
    """A voltage that rises past 1.05 p.u. at noon, where burning power would be the cheapest cure."""
    site = {"pcs": pcs, "power_kw": gridstow.Range(0, 2000), "energy_kwh": 0} | keys.pop("site", {})
    search = gridstow.Search(strategy=plugins.load("strategies", "joint")())
    study = two_buses(TWO_RATES, ohm=3, sun=peak_kw * SUN, site=site, search=search, **keys)
    return evolve(study, voltage=evolve(study.voltage, voltage_limits=(0.9, 1.05)))


@pytest.mark.parametrize("k", [SIEMENS, NOTTON])
def test_a_free_size_holds_the_voltage_with_the_true_loss(k):
    plan = gridstow.plan(sunny(FourQuadrant(loss_coefficients=k, cost_per_kw=2000)))
    assert plan.feasible
    assert_on_the_formula(plan, k)

    def noon_volts(rating):
        lost = rating * sum(k)
        return far_end(-2300 + lost + 1j * np.sqrt(rating**2 - lost**2), 3 + 3j, 10)[0]

    least = minimize_scalar(lambda rating: abs(noon_volts(rating) - 1.05), bounds=(0, 2000)).x
    assert plan.design.sites[0].power_kw == pytest.approx(least, rel=1e-3)


def test_burning_more_than_the_formula_cannot_cure_a_voltage():
    """Without reactive power or cells, the 4 % of 1,000 kVA that the relaxation may burn would do."""
    pcs = FourQuadrant(loss_coefficients=(0.001, 0.02, 0.02), reactive=False)
    plan = gridstow.dispatch(sunny(pcs, peak_kw=1830), one_site(1000, 0))
    assert far_end(-1830 + 41 + 0j, 3 + 3j, 10)[0] < 1.05 and not plan.feasible
    assert_on_the_formula(plan, pcs.loss_coefficients)


def test_arbitrage_matches_a_general_nonlinear_solver():
    price, hours = np.array([0.03, 0.05, 0.2, 0.1, 0.3, 0.25]), 4
    cells = plugins.load("batteries", "lfp")(
        charge_efficiency=1, discharge_efficiency=1, self_discharge_per_day=0, soc_limits=(0, 1)
    )
    pcs = FourQuadrant(efficiency=1, loss_coefficients=(0.01, 0.02, 0.1), reactive=False)
    plan = gridstow.dispatch(
        two_buses(price, ohm=1e-6, site={"battery": cells, "pcs": pcs}), one_site(100, 700)
    )

    def stored(x):
        return 3.5 - hours * np.cumsum(x[:6] - x[6:] + formula(pcs.loss_coefficients, x[:6] + x[6:], 0, 1))

    rules = [
        {"type": "ineq", "fun": lambda x: np.append(stored(x), 7 - stored(x))},
        {"type": "eq", "fun": lambda x: stored(x)[-1] - 3.5},
    ]
    best = minimize(
        lambda x: price @ (x[6:] - x[:6]), np.zeros(12), bounds=[(0, 1)] * 12, constraints=rules, tol=1e-12
    )
    assert plan.annual.arbitrage == pytest.approx(-best.fun * 100 * hours * 365, rel=1e-5)


@frozen(kw_only=True)
class Plain(PCS):
    """Knows nothing of `loss_coefficients`."""

    @classmethod
    def build(cls, part, sizes, battery):
        part.exclusive("one_way", battery.charge_kw, battery.discharge_kw, at_most=sizes.power_kw)
        part.constrain("rating", battery.charge_kw + battery.discharge_kw <= sizes.power_kw)
        return Power(battery.discharge_kw - battery.charge_kw, 0)


def test_each_site_has_its_own_loss_whatever_its_class():
    converters = [FourQuadrant(loss_coefficients=k) for k in (SIEMENS, NOTTON, (0, 0, 0), (0.01, 0, 0))]
    converters.append(Plain(loss_coefficients=SIEMENS))
    study = two_buses(PRICES["free at noon"], load=500 * LOAD)
    sites = [evolve(study.sites[0], name=f"S{i}", pcs=pcs) for i, pcs in enumerate(converters)]
    design = Design([SiteDesign(site.name, 50, 300, 0.5) for site in sites], "money")
    plan = gridstow.dispatch(evolve(study, sites=sites), design)
    assert plan.feasible
    assert_on_the_formula(plan, *(pcs.loss_coefficients for pcs in converters))


@frozen(kw_only=True)
class LosslessLegs(FourLeg):
    @classmethod
    def build(cls, part, sizes, battery):
        given = part.instances
        part.instances = [evolve(own, loss_coefficients=(0, 0, 0)) for own in given]
        fed = super().build(part, sizes, battery)
        part.instances = given
        return fed


@pytest.mark.parametrize("legs", [FourLeg, pytest.param(LosslessLegs, marks=pytest.mark.deep)])
def test_each_of_four_legs_loses_its_own_and_the_engine_agrees(legs, tmp_path):
    keys = ["economics.accounting=paper", f"storage.pcs.loss_coefficients={list(NOTTON)}"]
    study = gridstow.read_study(ROOT / "examples" / "three_phase" / "study.toml", keys)
    sites = [study.sites[0], evolve(study.sites[1], pcs=legs(loss_coefficients=SIEMENS))]
    design = Design([SiteDesign("farms", 250, 700, 0.3), SiteDesign("village", 200, 100, 0.5)], "money")
    plan = gridstow.dispatch(evolve(study, sites=sites), design)
    assert plan.feasible
    by_leg = formula(SIEMENS, plan.data.phase_p_kw, plan.data.phase_q_kvar, 200 / 3)[0]
    assert np.ptp(by_leg.values, axis=0).max() > 0.1
    np.testing.assert_allclose(
        plan.data.converter_loss_kw.sel(name="village"), by_leg.sum("phase"), atol=1e-4
    )
    opendss_engine.check(plan, tmp_path)


@pytest.mark.parametrize("price", ["dear", "negative at noon"])
def test_a_pv_inverter_pays_for_its_reactive_power(price):
    pv = plugins.load("pv", "flexible")(
        reactive=True, max_curtailment=0, inverter_ratio=1.1, loss_coefficients=SIEMENS
    )
    study = evolve(sunny(FourQuadrant(), pv=pv), sites=[])
    study = evolve(study, timeline=two_buses(PRICES[price], sun=2300 * SUN).timeline)
    plan = gridstow.dispatch(study, Design([], "money"))
    p, q, loss = (
        plan.data[f"device_{name}"].values.ravel() for name in ("p_kw", "q_kvar", "converter_loss_kw")
    )
    added = formula(SIEMENS, 2300 * SUN, q, 2530) - formula(SIEMENS, 2300 * SUN, 0, 2530)
    assert plan.feasible and added.max() > 1
    np.testing.assert_allclose(loss, added, atol=1e-4)
    np.testing.assert_allclose(p, 2300 * SUN - added, atol=1e-3)
    assert plan.annual.arbitrage == pytest.approx(-365 * added @ PRICES[price], abs=0.05)


@pytest.mark.parametrize(
    ("k", "message"),
    [([0.6, 0.9, 1.2], "for 1 %, write 0.01"), ([0, -0.01, 0], "at least 0"), ([0.01], "a list of 3 values")],
)
def test_wrong_coefficients_are_refused(k, message):
    with pytest.raises(InputError, match=f"storage.pcs.*{message}"):
        poor_power_factor(k)

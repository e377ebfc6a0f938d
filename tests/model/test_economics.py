import numpy as np
import pytest
from pytest import approx

from gridstow import Economics, InputError, Objective, Site
from gridstow.model.economics import internal_rate_of_return, net_present_value, payback_years
from gridstow_components.li_ion import LiIon
from gridstow_components.vanadium_flow import VanadiumFlow

# Tables 3 and 4 of the paper: kW, kWh, the inferred life, and the printed cost.
PRINTED = [
    (500, 3500, 12, 108_414),
    (600, 3000, 11, 104_443),
    (600, 3500, 10, 119_036),
    (500, 4000, 9, 143_855),
    (500, 3500, 16, 100_864),
    (500, 5000, 16, 132_998),
]


def cost(battery, power_kw, energy_kwh, life, economics=Economics(), **site):  # noqa: B008
    installation = Site(name="A", bus="1", battery=battery, **site).installation(power_kw, energy_kwh, life)
    return installation.life_cycle_cost(economics)


@pytest.mark.parametrize(("power_kw", "energy_kwh", "life", "printed"), PRINTED)
def test_the_papers_life_cycle_costs(power_kw, energy_kwh, life, printed):
    assert cost(LiIon(), power_kw, energy_kwh, life).total == approx(printed, rel=0.01)
    unrounded_prices = LiIon(cost_per_kwh=157.67, disposal_per_kw=224.41, maintenance_per_kw_year=22.22)
    assert cost(unrounded_prices, power_kw, energy_kwh, life).total == approx(printed, abs=2)


def test_the_five_parts_at_a_zero_rate():
    parts = cost(LiIon(), 100, 1000, 7, Economics(discount_rate=0)).parts
    first, again = 156_000 + 15_400, 2 * 156_000 + 15_400
    expected = [first / 20, again / 20, 2200, 2 * 22_400 / 20, -0.05 * (first + again) / 20]
    assert list(parts.values()) == approx(expected)


def test_a_flow_battery_replaces_its_stack_apart_from_its_tanks():
    site = Site(name="A", bus="1", battery=VanadiumFlow())
    replaced = site.installation(100, 1000, 15).payments(Economics())[1]
    assert {year: paid for year, paid in enumerate(replaced) if paid} == {10: 15_400, 12: 60_000, 15: 200_000}


def test_a_fixed_cost_is_paid_only_where_something_is_built():
    assert cost(LiIon(), 0, 0, 20, fixed_cost=5000).total == 0
    extra = cost(LiIon(), 1, 1, 20, fixed_cost=5000).investment - cost(LiIon(), 1, 1, 20).investment
    assert extra == approx(5000 * 0.1 * 1.1**20 / (1.1**20 - 1))


def test_investment_measures():
    cash = np.array([-100.0, 60, 60])
    assert net_present_value(cash, 0.1) == approx(-100 + 60 / 1.1 + 60 / 1.21)
    assert internal_rate_of_return(cash) == approx(0.130662, abs=1e-6)
    assert payback_years(cash) == approx(1 + 40 / 60)
    assert payback_years(np.array([-100.0, 120, -50, 60])) == approx(2.5)
    assert payback_years(np.array([-100.0, 10, 10])) is None
    assert internal_rate_of_return(np.array([-100.0, -10, -10])) is None


def test_ahp_gives_the_papers_weights():
    ratio = 0.7 / 0.15
    weights = Objective(ahp=((1, ratio, ratio), (1 / ratio, 1, 1), (1 / ratio, 1, 1))).weights
    assert weights[:3] == approx((0.7, 0.15, 0.15))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"ahp": ((1, 9, 1 / 9), (1 / 9, 1, 9), (9, 1 / 9, 1))}, "consistency ratio of 6.13"),
        ({"ahp": ((1, 3, 3), (3, 1, 1), (1 / 3, 1, 1))}, "row 2, column 1"),
        ({"ahp": ((1, 3), (1 / 3, 1))}, "3 rows of 3"),
        ({"ahp": ((1, 1, 1),) * 3, "losses": 1}, "both weights and an ahp matrix"),
        ({"losses": 0, "arbitrage": 0, "voltage": 0}, "all three weights are 0"),
    ],
)
def test_bad_weights_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Objective(**fields)

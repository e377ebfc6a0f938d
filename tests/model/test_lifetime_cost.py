import numpy as np
import pytest
from attrs import evolve
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gridstow import Asset, Economics, InputError
from gridstow.model.ageing import mean_age
from gridstow.model.economics import Installation, net_present_value

LIFETIME = Economics(accounting="lifetime")
lives = st.floats(0.2, 120)
projects = st.builds(
    Economics,
    accounting=st.just("lifetime"),
    project_years=st.integers(1, 60),
    discount_rate=st.sampled_from([0, 1e-9, 0.03, 0.1, 0.3]),
    cost_decline=st.sampled_from([0, 0.03, -0.02]),
)


def bought(life, is_owned=False):
    return Installation([Asset(100_000, life, disposal=7_000)], 900, 0.05, is_owned)


@pytest.mark.parametrize(
    ("life", "decline", "lifetime", "paper"),
    [
        (7.5, 0, 19_580, None),
        (7.5, 0.03, 17_641, None),
        (10, 0, 16_275, 16_275),
        (19.4, 0, 11_868, 13_667),
        (19.5, 0, 11_847, 11_746),
        (25, 0, 11_017, 11_746),
    ],
)
def test_a_year_of_an_asset(life, decline, lifetime, paper):
    def cost(life, economics):
        return Installation([Asset(100_000, life)], 0, 0).life_cycle_cost(economics).total

    assert cost(life, evolve(LIFETIME, cost_decline=decline)) == approx(lifetime, abs=0.5)
    assert paper is None or cost(int(life + 0.5), Economics()) == approx(paper, abs=0.5)


@given(projects, lives, st.integers(0, 12), st.booleans())
def test_cost_is_continuous_in_life(economics, life, purchases, is_owned):
    # A purchase comes or goes where the life divides the project.
    life = economics.project_years / purchases if purchases else life
    shorter, longer = (bought(life * f, is_owned).life_cycle_cost(economics) for f in (1 - 1e-7, 1 + 1e-7))
    assert shorter.parts == approx(longer.parts, rel=1e-5, abs=0.5)


@given(projects, lives, st.floats(1, 3), st.booleans())
def test_cost_never_rises_with_life_at_steady_prices(economics, life, factor, is_owned):
    economics = evolve(economics, cost_decline=0)
    shorter, longer = (bought(own, is_owned).life_cycle_cost(economics) for own in (life, factor * life))
    assert longer.total <= shorter.total * (1 + 1e-9)


@given(projects, st.integers(1, 12), st.integers(1, 8))
def test_a_life_that_divides_the_project_costs_what_the_paper_says(economics, life, purchases):
    economics = evolve(economics, project_years=life * purchases)
    paper = bought(life).life_cycle_cost(evolve(economics, accounting="paper"))
    assert bought(float(life)).life_cycle_cost(economics).parts == approx(paper.parts)
    assert bought(life).residual_value(economics) == 0


@given(projects, lives, st.booleans())
def test_payments_less_residual_value_are_worth_the_life_cycle_cost(economics, life, is_owned):
    own = bought(life, is_owned)
    paid = own.payments(economics).sum(axis=0)
    paid[-1] -= own.residual_value(economics)
    yearly = net_present_value(paid, economics.discount_rate) * economics.capital_recovery
    assert yearly == approx(own.life_cycle_cost(economics).total)


def test_cells_are_new_again_at_a_replacement():
    np.testing.assert_allclose(mean_age(2.5, 4), [0.2, 0.6, 0.5, 0.4])


@pytest.mark.parametrize("rate", ["load_growth", "pv_growth", "price_growth"])
def test_growth_is_refused_where_every_year_is_alike(rate):
    with pytest.raises(InputError, match='set accounting = "lifetime"'):
        Economics(**{rate: 0.01})

import pytest
from pytest import approx

import gridstow
from gridstow import InputError, Range, Search, Site, VoltageRules, plugins
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from studies import one_site, two_buses


def study(strategy="joint", steps=(None, None), **duration):
    """Left alone, a battery for this day's evening overload lasts about seven hours."""
    site = {
        "battery": LFP(),
        "pcs": FourQuadrantPCS(reactive=False),
        "power_kw": Range(0, 800, steps[0]),
        "energy_kwh": Range(0, 3000, steps[1]),
        "initial_soc": 0.05,
    }
    chosen = plugins.load("strategies", strategy)
    search = Search(strategy=chosen(population=10, generations=8) if strategy == "ga_sa" else chosen())
    rules = VoltageRules(voltage_limits=(0.9, 1.1))
    return two_buses(
        [0.1] * 4, load=[0, 0, 1000, 0], max_current_a=50, site=site | duration, search=search, voltage=rules
    )


@pytest.mark.parametrize(("least", "most"), [(None, 4), (12, None), (2.5, 2.5)])
@pytest.mark.parametrize(
    ("strategy", "steps"),
    [("joint", (None, None)), ("two_stage", (None, None)), ("ga_sa", (None, None)), ("grid", (100, 250))],
)
def test_every_strategy_keeps_to_the_duration(strategy, steps, least, most):
    plan = gridstow.plan(study(strategy, steps, min_duration_hours=least, max_duration_hours=most), workers=1)
    hours = plan.storage.energy_kwh["A"] / plan.storage.power_kw["A"]
    assert plan.feasible and (least or 0) - 1e-4 <= hours <= (most or 99) + 1e-4
    if strategy == "joint":
        assert hours == approx(least or most, abs=1e-4)


def test_two_stage_buys_power_where_one_step_of_capacity_lasts_too_long():
    plan = gridstow.plan(study("two_stage", (None, 3000), max_duration_hours=4))
    assert plan.feasible and (plan.storage.power_kw["A"], plan.storage.energy_kwh["A"]) == (750, 3000)


def test_a_design_or_ranges_that_cannot_keep_to_it_are_refused():
    with pytest.raises(InputError, match="100 kW and 500 kWh, but must last at most 4 hours"):
        gridstow.dispatch(study(max_duration_hours=4), one_site(100, 500, 0.05))
    with pytest.raises(InputError, match="in their ranges last at least 8 hours"):
        Site(name="A", bus="b", power_kw=1000, min_duration_hours=8)
    with pytest.raises(InputError, match="Swap them"):
        Site(name="A", bus="b", min_duration_hours=8, max_duration_hours=2)

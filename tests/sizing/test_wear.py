"""The sizing problem takes cells to last as long as they do."""

import pytest
from attrs import evolve

from gridstow import Range, Sizer, Terms, Wear
from gridstow.operation.operator import Operator
from studies import for_a_life


@pytest.mark.parametrize("fade", [0.2, 0.4])
def test_cells_that_must_not_wear_out_sooner_reach_their_life_however_much_they_fade(fade):
    """Wear is free down to a life of 12 years and dear past it, so the cells are worked to just that life."""
    prices = [[0.02] * 8 + [0.5] * 16]
    study = for_a_life(prices, battery="li_ion", site={"power_kw": 500, "energy_kwh": Range(1000, 1000)})
    (site,) = study.sites
    ageing = evolve(site.battery.ageing, end_of_life_fade=fade, x3=fade / 0.2 * site.battery.ageing.x3)
    site = evolve(site, battery=evolve(site.battery, ageing=ageing))
    study = evolve(study, sites=[site], economics=evolve(study.economics, project_years=12))
    sizer = Sizer(Operator(study, "money"), "money")
    terms = Terms(lambda kw, kwh: kw + kwh, site.battery.soc_limits)
    (found,) = sizer.optimise([terms], [Wear(12, lambda life: 1e5 * max(1 / life - 1 / 12, 0))]).sites
    modelled = sizer.surrogates[0].wear_per_year(found.schedule.duty(found.sizes.energy_kwh))
    assert 1 / modelled == pytest.approx(12, rel=0.02)

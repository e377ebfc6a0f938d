import numpy as np
import pytest
from attrs import evolve
from pytest import approx

from gridstow import Design, Duty, SiteDesign, plugins
from gridstow.evaluation.appraisal import appraise
from gridstow.evaluation.proof import proof_of
from gridstow.formulation.wear.surrogate import WearSurrogate
from gridstow.operation.accuracy import EXACT
from gridstow.operation.operator import Operator
from gridstow_components.import_export import ImportExportTariff
from studies import HOURS, for_a_life, hump

TWO_PEAKS = 0.05 + 0.12 * hump(8, 2) + 0.3 * hump(19, 2)


@pytest.mark.parametrize(("battery", "rel"), [("lfp", 0.03), ("lead_acid", 0.03), ("li_ion", 0.15)])
@pytest.mark.parametrize("second", [0, 0.4])
def test_the_surrogate_is_near_the_ageing_model_on_a_day_that_it_was_not_fitted_to(battery, rel, second):
    battery = plugins.load("batteries", battery)()
    low, high = battery.soc_limits
    swing = (
        0.78
        * (high - low)
        * np.interp(np.arange(25), [0, 5, 8, 11, 15, 18, 23], [0, 1, 1, 0, second, second, 0])
    )
    soc = (high - swing if low > 0.2 else low + swing)[None]
    duty = Duty(soc, -np.diff(soc), np.array([365.0]), 1.0)
    assert WearSurrogate.of(battery).wear_per_year(duty) == approx(
        battery.ageing.wear_per_year(duty), rel=rel
    )


@pytest.mark.parametrize("battery", ["lfp", "lead_acid", "li_ion"])
def test_the_equations_give_the_surrogate(battery):
    study = for_a_life([TWO_PEAKS, 3 * TWO_PEAKS], weights=[300, 65], battery=battery)
    operator, design = (
        Operator(study, "money"),
        Design([SiteDesign("A", 400, 1000, wear_price_per_kwh=60)], "money"),
    )
    run = operator.run(design, EXACT)
    duty = appraise(operator, design, run).sites[0].schedule.duty(1000)
    assert np.ptp(duty.soc) > 0.5
    surrogate = WearSurrogate.of(study.sites[0].battery).wear_per_year(duty)
    assert operator.matrices.objective.wear @ run.x == approx([1000 * surrogate], rel=0.01)


def test_a_life_that_use_does_not_shorten_adds_no_equations():
    operator = Operator(for_a_life([TWO_PEAKS], battery="vanadium_flow"), "money")
    assert not [name for name in operator.matrices.program.names if name.startswith("wear-")]


@pytest.mark.deep
@pytest.mark.parametrize("tariff", [None, ImportExportTariff(export_price=0.02)])
def test_a_later_year_is_the_same_whether_equations_are_reused_or_not(tariff):
    growth = {"load_growth": 0.03, "pv_growth": 0.05, "price_growth": 0.02}
    study = for_a_life([TWO_PEAKS], load=200 + 10 * HOURS, sun=500 * hump(12, 3), **growth)
    first = Operator(evolve(study, tariff=tariff or study.tariff), "money")
    later = first.in_year(15)
    assert (later.matrices.program is first.matrices.program) == (tariff is None)
    afresh = Operator(first.study, "money", matrices=type(first.matrices)(first.study, "money", 15, True))
    design = Design([SiteDesign("A", 400, 1000, wear_price_per_kwh=60)], "money")
    reused, own = (appraise(each, design, each.run(design, EXACT)) for each in (later, afresh))
    assert (
        reused.income == approx(own.income)
        and later.matrices.meter.idle_bill == afresh.matrices.meter.idle_bill
    )
    assert proof_of(later, design, reused.run).excess_cost == approx(0, abs=1e-4 * own.income)

"""All that is controlled is on one meter, once, and the model's bill is audited."""

import numpy as np
import pytest
from attrs import evolve, frozen
from pytest import approx

import gridstow
from gridstow import GridstowError, Load, Power, Tariff
from gridstow.testing.companions import ShiftingLoad
from gridstow_components.import_export import ImportExportTariff
from gridstow_components.pv import FlexiblePV
from gridstow_components.tariffs import SeriesTariff
from studies import one_site, two_buses

PRICE = np.array([0.1, 0.2, 0.5, 0.3])
LOAD, SUN = np.array([100, 100, 300, 100]), np.array([0, 400, 0, 0])
HOURS = 6 * 365


@frozen(kw_only=True)
class SheddingLoad(Load):
    """Sheds up to half, at a discomfort of 0.25 a kWh. `books` is how it counts the energy saved."""

    books: str

    @classmethod
    def build(cls, part, demand, price):
        shed, hours = part.variable("shed_kw", 0, demand.p_kw / 2), part.timeline.hours_per_year
        books = part.instances[0].books
        part.cost("discomfort", shed * ((0.25 - price * (books == "with the discomfort")) * hours))
        if books == "apart":
            part.cost("energy_saved", -shed * (price * hours))
        if books == "by the profile":
            part.cost("energy_saved", -shed * (part.timeline.labelled(part.timeline.values("price")) * hours))
        return Power(demand.p_kw - shed, demand.q_kvar)


def dispatched(operation="money", **fields):
    study = two_buses(PRICE, ohm=0, load=LOAD, sun=SUN, **{k: v for k, v in fields.items() if k != "kind"})
    study = evolve(study, load=fields.get("kind", study.load))
    return gridstow.dispatch(study, one_site(30, 300, 0.1, operation))


def income(plan):
    return plan.annual.life_cycle_cost - plan.net_cost


def saving(plan, bought, sold, per_kw=0):
    before, after = (
        HOURS * np.where(own > 0, bought, sold) @ own + per_kw * own.max()
        for own in plan.data.supplied_kw.values[:, 0]
    )
    return before - after


@pytest.mark.parametrize("books", ["not at all", "apart", "with the discomfort", "by the profile"])
def test_a_load_is_paid_once_for_its_energy_however_it_books_it(books):
    plan = dispatched(kind=SheddingLoad(books=books))
    shed = LOAD + plan.data.device_p_kw.values.ravel()
    assert shed == approx([0, 0, 150, 50], abs=0.01)
    assert income(plan) == approx(saving(plan, PRICE, PRICE) - 0.25 * HOURS * 200, abs=1)


@frozen(kw_only=True)
class NetOfEnergy(Load):
    """Its one cost is net of the energy saved, at the profile's price, so the costs cannot show that."""

    @classmethod
    def build(cls, part, demand, price):
        shed, time = part.variable("shed_kw", 0, demand.p_kw / 2), part.timeline
        part.cost("discomfort", shed * ((0.25 - time.labelled(time.values("price"))) * time.hours_per_year))
        return Power(demand.p_kw - shed, demand.q_kvar)


class SaysSo(NetOfEnergy):
    pays_for_own_energy = True


def test_a_load_can_state_that_it_pays_for_its_own_energy():
    stated, guessed = (dispatched(kind=kind()) for kind in (SaysSo, NetOfEnergy))
    assert income(stated) == approx(income(dispatched(kind=SheddingLoad(books="not at all"))), abs=1)
    assert income(guessed) > income(stated) + 1000


@pytest.mark.parametrize("books", ["not at all", "apart", "with the discomfort"])
def test_a_load_lowers_the_demand_charge(books):
    tariff = ImportExportTariff(export_price=0.05, demand_charge_per_kw_year=90)
    plan = dispatched(kind=SheddingLoad(books=books), tariff=tariff)
    shed = LOAD + plan.data.device_p_kw.values.ravel()
    assert plan.annual.demand_charge < -150 * 90
    assert income(plan) == approx(saving(plan, PRICE, 0.05, 90) - 0.25 * HOURS * shed.sum(), abs=1)


@pytest.mark.parametrize("cost", [0.05, 0.4])
@pytest.mark.parametrize("tariff", [SeriesTariff(), ImportExportTariff(export_price=0.1)])
def test_a_stated_curtailment_cost_is_all_that_a_lost_export_costs(tariff, cost):
    study = two_buses(PRICE, ohm=0, sun=[0, 1000, 0, 0], max_current_a=50, tariff=tariff, sites=[])
    plan = gridstow.plan(evolve(study, pv=FlexiblePV(curtailment_cost_per_kwh=cost)))
    assert plan.net_cost == approx(plan.annual.curtailment)
    assert plan.net_cost == approx((1000 - 500 * 3**0.5) * HOURS * cost, rel=1e-4)


def test_cheap_curtailment_is_no_way_round_the_import_price():
    plan = dispatched(pv=FlexiblePV(curtailment_cost_per_kwh=0), tariff=ImportExportTariff())
    assert plan.data.device_p_kw.values.ravel() == approx(SUN, abs=0.01)
    assert income(plan) == approx(saving(plan, PRICE, 0), abs=1)


@frozen(kw_only=True)
class ModelOnlyTariff(Tariff):
    """A demand charge with a `build` and no `yearly_bill`."""

    def prices(self, timeline, demand_kw):
        return timeline.prices("price")

    def build(self, part, storage_kw, demand_kw, price):
        super().build(part, storage_kw, demand_kw, price)
        higher = part.variable("higher", over=())
        part.constrain("peak", higher + float(demand_kw.max()) >= demand_kw - storage_kw)
        part.cost("peak", higher * 70)


@pytest.mark.parametrize("objective", [gridstow.Objective(), gridstow.Objective(arbitrage=0)])
def test_a_tariff_with_only_a_model_sees_everything_and_is_called_unchecked(objective):
    plan = dispatched(
        "weighted", kind=ShiftingLoad(), pv=FlexiblePV(), tariff=ModelOnlyTariff(), objective=objective
    )
    assert income(plan) == approx(saving(plan, PRICE, PRICE, 70), abs=0.1)
    assert (
        not plan.summary["bill"]["checked"] and "taken from the model unchecked" in plan.summary["notes"][-1]
    )


def test_a_subclass_that_adds_to_the_model_is_not_held_to_its_parents_sum():
    @frozen(kw_only=True)
    class WithLevy(ImportExportTariff):
        def build(self, part, storage_kw, demand_kw, price):
            super().build(part, storage_kw, demand_kw, price)
            part.cost("levy", -storage_kw * (0.01 * part.timeline.hours_per_year))

    assert dispatched(tariff=WithLevy()).annual.levy > 0


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_a_bill_that_disagrees_with_its_model_is_an_error(factor):
    class Mistaken(ModelOnlyTariff):
        def yearly_bill(self, timeline, metered_kw, price):
            return super().yearly_bill(timeline, metered_kw, price) | {"peak": 70 * factor * metered_kw.max()}

    with pytest.raises(GridstowError, match=r"changes the bill's 'peak' by -2,100.00 .* of Mistaken agree"):
        dispatched(tariff=Mistaken())


def test_losses_can_have_a_price_of_their_own():
    study = two_buses(PRICE, load=LOAD, tariff=SeriesTariff(loss_price=0.07))
    plan = gridstow.dispatch(study, one_site(30, 300))
    before, after = plan.data.losses_kw.sum(["period", "step"]).values * HOURS * 0.07
    assert (plan.annual.loss_cost, plan.annual.loss_saving) == approx((after, before - after), rel=1e-5)


def test_income_that_rests_on_the_price_of_losses_is_noted():
    study = two_buses([0.1, 0.1], ohm=5, load=[900, 0], tariff=SeriesTariff(loss_price=5))
    plan = gridstow.dispatch(study, one_site(300, 3000, 0.9))
    assert f"earns {plan.annual.loss_saving * 4.9 / 5:,.0f} USD a year less" in plan.summary["notes"][-1]

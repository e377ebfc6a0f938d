"""Properties of the solver over random feeders, profiles and designs."""

import os
import random
from typing import ClassVar

import pytest
from attrs import evolve, frozen
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

from gridstow import Solver, dispatch, plugins
from gridstow.testing import Case, check_dispatch, strategies
from gridstow.testing.bench import evening_peak
from gridstow.testing.cases import random_case
from gridstow.testing.companions import companions
from gridstow.testing.money_laws import objective_tolerance
from gridstow.testing.trial import trying

DEEP_SEED = int(os.environ.get("GRIDSTOW_SEED", 0))
# Each case costs a second, so none is spent on an empty design, or on a proof that is sure to fail.
BUILT = strategies.cases().filter(lambda case: any(s.power_kw * s.energy_kwh for s in case.design.sites))
PROVABLE = BUILT.filter(lambda case: case.study.timeline.profiles["price"].min() >= 0)


def few(count):
    """Shrinking would take minutes. `assume` makes sure that `count` cases put the property to the test."""
    return settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
    )


def objective(plan):
    return plan.annual["operating_objective"]


def reactive_power_is_no_worse(case):
    """Whether the optimum with reactive power was proven, and so could be compared."""

    def allowing(reactive, solver):
        sites = [evolve(site, pcs=evolve(site.pcs, reactive=reactive)) for site in case.study.sites]
        return check_dispatch(Case(evolve(case.study, sites=sites, solver=solver), case.design))

    without = allowing(False, Solver(proof_limit=0))
    if not without.feasible:
        return False
    allowed = allowing(True, Solver())
    assert allowed.feasible, "reactive power made it infeasible"
    if allowed.summary["status"] != "optimal":
        return False
    assert objective(allowed) <= objective(without) + objective_tolerance(allowed), "reactive power is worse"
    return True


def formulations_agree(case):
    """Whether they had to: the relaxation is tight where a true dispatch meets its bound."""
    cone = check_dispatch(case._replace(study=evolve(case.study, solver=Solver(formulation="cone"))))
    if cone.summary["status"] != "optimal":
        return False
    projected = dispatch(*case)
    assert projected.feasible, "only the cone formulation finds a dispatch"
    assert abs(objective(projected) - objective(cone)) <= objective_tolerance(cone), "the optima differ"
    return True


@few(4)
@given(BUILT)
def test_a_feasible_dispatch_keeps_every_law(case):
    assume(check_dispatch(case).feasible)


@pytest.mark.deep
@pytest.mark.parametrize("number", range(4))
def test_a_hundred_feasible_dispatches_keep_every_law(number):
    """Among them the cycle of charge, the cone gap, the life-cycle cost and the bill."""
    rng, feasible = random.Random(f"{DEEP_SEED}/{number}"), 0
    for count in range(60):
        case = varied_case(rng)
        if any(own.power_kw * own.energy_kwh for own in case.design.sites):
            with trying(f"number {count} of seed {DEEP_SEED}/{number}", case):
                feasible += check_dispatch(case).feasible
        if feasible == 25:
            break
    assert feasible == 25


def varied_case(rng):
    """With any tariff, PV and load of the kit, in either accounting, and with either cycle."""
    study, design = random_case(
        rng, **{kind: rng.choice(own) for kind, own in companions().items() if kind != "battery"}
    )
    economics, time = (
        evolve(study.economics, accounting="lifetime" if rng.random() < 0.2 else "paper"),
        study.timeline,
    )
    if time.periods > 1 and rng.random() < 0.5:
        time = evolve(time, weights=[time.weights.mean()] * time.periods)
        study = evolve(
            study,
            timeline=time,
            sites=[evolve(own, cycle=rng.choice(("year", "year", "day"))) for own in study.sites],
        )
    return Case(evolve(study, economics=economics), design)


@pytest.mark.deep
@few(3)
@given(PROVABLE.filter(lambda case: case.design.operation != "support"))
def test_reactive_power_never_worsens_a_proven_optimum(case):
    assume(reactive_power_is_no_worse(case))


@pytest.mark.deep
@few(3)
@given(PROVABLE)
def test_projected_and_cone_agree_where_the_relaxation_is_tight(case):
    assume(formulations_agree(case))


@frozen(kw_only=True)
class DeratedPCS(plugins.load("pcs", "four_quadrant")):
    @classmethod
    def build(cls, part, sizes, battery):
        part.constrain("derated", battery.discharge_kw <= sizes.power_kw * (1 - 0.8 * part["reactive"]))
        return super().build(part, sizes, battery)


@frozen(kw_only=True)
class ChokedLine(plugins.load("lines", "distflow")):
    """Claims that the exact flow says all that it does."""

    projectable: ClassVar[bool] = True

    @classmethod
    def build(cls, part, branches):
        flows = super().build(part, branches)
        part.constrain("night_limit", flows.p.isel(step=[0, 1]) <= 0.5)
        return flows


def test_a_converter_that_pays_for_reactive_power_breaks_the_first():
    with pytest.raises(AssertionError, match="reactive power is worse"):
        reactive_power_is_no_worse(evening_peak(pcs=DeratedPCS()))


def test_a_line_with_a_hidden_limit_breaks_the_second():
    with pytest.raises(AssertionError, match=r"breaks ChokedLine-night_limit|the optima differ"):
        formulations_agree(evening_peak(line=ChokedLine()))


@few(60)
@given(strategies.spaces())
def test_a_sampled_point_is_its_own_nearest(space):
    point = space.sample(random.Random(0))
    assert space.snap(point) == point


@few(30)
@given(strategies.economics(), st.data())
def test_a_drawn_design_fits_its_study(economics, data):
    study = data.draw(strategies.studies(economics=economics))
    design = data.draw(strategies.designs(study))
    assert study.economics == economics
    assert study.matched(design) == design

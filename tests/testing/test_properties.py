"""Properties of the solver over random feeders, profiles and designs."""

import random
from typing import ClassVar

import pytest
from attrs import evolve, frozen
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

from gridstow import Solver, dispatch, plugins
from gridstow.testing import Case, check_dispatch, strategies
from gridstow.testing.bench import evening_peak
from gridstow.testing.money_laws import objective_tolerance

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

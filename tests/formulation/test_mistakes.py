"""An author's slip gets a message with the class and the cure."""

import linopy
import pandas as pd
import pytest
from attrs import frozen
from pytest import approx

import gridstow
from gridstow import InputError, Load, Power, Terminals
from gridstow.fields import number
from gridstow.files.studies import schema
from gridstow.operation.operator import Operator
from gridstow_components.lfp import LFP
from studies import one_site, two_buses


def study_with(slip):
    @frozen(kw_only=True)
    class Novel(LFP):
        @classmethod
        def build(cls, part, sizes):
            return slip(part, super().build(part, sizes))

    return two_buses([0.05, 0.3, 0.1], site={"battery": Novel()})


def then(action):
    return lambda part, cells: (action(part, cells), cells)[1]


SLIPS = {
    r"over 'month'.*pandas.Index": then(lambda part, _: part.variable("peak", over=("name", "month"))),
    "100 <= x <= 400": then(lambda part, cells: part.constrain("band", 100 <= cells.stored_kwh <= 400)),
    "account 'net_cost'.*Rename": then(lambda part, cells: part.cost("net_cost", cells.charge_kw)),
    "'Novel-spare' is in no constraint": then(lambda part, _: part.variable("spare")),
    "quadratic.*part.cone": then(lambda part, cells: part.cost("wear", cells.charge_kw * cells.charge_kw)),
    "constant.*part.built": then(lambda part, _: part.cost("rent", 100)),
    "a constant. At a site": then(lambda part, _: part.cost("rent", part["cost_per_kwh"])),
    "must be linear.*part.cone": then(lambda part, cells: part.constrain("square", cells.charge_kw**2 <= 9)),
    "'rule' is no constraint": then(lambda part, _: part.constrain("rule", part["cost_per_kwh"] <= 9)),
    "Terminals.charge_kw is not a variable": lambda _, cells: cells._replace(charge_kw=2 * cells.charge_kw),
    "Terminals.discharge_kw is in no constraint": lambda part, cells: cells._replace(
        discharge_kw=part.variable("out", 0)
    ),
    "returns nothing.*return Terminals": lambda part, cells: None,
    r"fails at test_mistakes.py, line \d+: AttributeError": then(lambda part, _: part["colour"]),
}


@pytest.mark.parametrize(("words", "slip"), SLIPS.items(), ids=range(len(SLIPS)))
def test_a_slip_in_build_names_the_class_and_the_cure(words, slip):
    with pytest.raises(InputError, match=f"^Novel.build.*{words}"):
        Operator(study_with(slip), "money")
    assert "__bool__" not in vars(linopy.Constraint)


def test_a_load_without_a_return():
    class Silent(Load):
        @classmethod
        def build(cls, part, demand, price):
            Power(*demand)

    with pytest.raises(InputError, match=r"Silent.build: it returns nothing.*return Power"):
        Operator(two_buses([0.1], load=[5], load_units={"load": Silent()}), "money")


def test_a_dimension_of_its_own_reaches_the_result():
    def by_half(part, cells):
        most = part.variable("most_kw", over=("name", pd.Index(["am", "pm"], name="part")))
        part.constrain("am", most.sel(part="am", drop=True) >= cells.charge_kw.isel(step=0))
        part.constrain("pm", most.sel(part="pm", drop=True) >= cells.discharge_kw.isel(step=1))
        part.cost("losses", 0.01 * most)
        return Terminals(*cells)

    plan = gridstow.dispatch(study_with(by_half), one_site(100, 400))
    most = plan.data["Novel-most_kw"].sel(name="A")
    assert most.sel({"Novel-part": "pm"}) == approx(plan.data["Novel-discharge_kw"].max().item(), abs=0.1)
    annual = plan.annual
    assert annual.operating_objective == approx(annual.losses + annual.loss_cost - annual.arbitrage)


def test_a_field_without_an_annotation_is_refused():
    with pytest.raises(InputError, match=r"Cheap.cost_per_kwh has no annotation"):

        class Cheap(LFP):
            cost_per_kwh = 50

    with pytest.raises(InputError, match=r"Mixed.c_rate has no annotation"):

        class Mixed(LFP):
            cost_per_kwh: float = 50
            c_rate = number(0.5)

    class Undecorated(LFP):
        cost_per_kwh: float = 50

    with pytest.raises(InputError, match=r"Undecorated.cost_per_kwh would be ignored. Put @frozen"):
        Undecorated()


@pytest.mark.parametrize("default", [0.5, number(0.5)])
def test_a_study_cannot_set_a_field_without_an_annotation(default):
    bare = frozen(kw_only=True)(type("Bare", (LFP,), {"c_rate": default}))
    with pytest.raises(InputError, match=r"Bare.c_rate .* Have its author give it"):
        schema.fill(bare, {"c_rate": 1}, schema.Place("study.toml"))

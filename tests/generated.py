"""Random cases that combine the features, for the laws of the kit. `GRIDSTOW_SEED` picks other ones."""

import os
from random import Random

import numpy as np
from attrs import evolve
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st

from gridstow import Branch, Range, Search, Solver, VoltageRules, plugins
from gridstow.testing import Case
from gridstow.testing.cases import random_case
from gridstow.testing.companions import companions
from gridstow.testing.network_laws import profile
from machines import Machines

SEED = int(os.environ.get("GRIDSTOW_SEED", 0))
LOSSES = ((0.00601, 0.00864, 0.01196), (0.0072, 0, 0.0345), (0, 0.02, 0), (0.01, 0, 0))


def examples(count):
    """Shrinking would take minutes. A test's `assume` makes sure that `count` cases put it to the test."""
    slow = [HealthCheck.too_slow, HealthCheck.filter_too_much]
    options = {
        "report_multiple_bugs": False,
        "deadline": None,
        "phases": [Phase.generate],
        "database": None,
        "derandomize": False,
    }
    return lambda test: seed(SEED)(settings(max_examples=count, suppress_health_check=slow, **options)(test))


def drawn(generator, *given):
    """Hypothesis draws the generator's seed, since its own first choices are much alike."""
    return st.integers(0, 2**32).map(lambda number: generator(Random(f"{SEED}/{number}"), *given))


def built_case(rng, accounting, **parts):
    """With cells at some site."""
    while True:
        study, design = random_case(rng, **parts)
        if any(own.power_kw * own.energy_kwh for own in design.sites):
            return Case(evolve(study, economics=evolve(study.economics, accounting=accounting)), design)


def tight_case(rng, accounting):
    """One in which no current can be false with profit, solved again in the cone model."""
    study, design = built_case(
        rng, accounting, voltage=VoltageRules(voltage_limits=(0.9, 1.5)), solver=Solver()
    )
    profiles = {**study.timeline.profiles, "price": abs(study.timeline.profiles["price"]) + 0.02}
    branches = [evolve(own, max_current_a=float("inf")) for own in study.network.branches]
    time, network = evolve(study.timeline, profiles=profiles), evolve(study.network, branches=branches)
    return Case(evolve(study, timeline=time, network=network), design)


def combined_case(rng, accounting):
    """With any tariff, PV and load of the kit, and each of the other features now and then."""
    parts = {kind: rng.choice(own) for kind, own in companions().items() if kind != "battery"}
    case = built_case(rng, accounting, solver=Solver(), **parts)
    for feature, chance in _FEATURES.items():
        if rng.random() < chance:
            case = feature(rng, *case)
    return case


def short_case(rng, accounting):
    """A combined case of few steps, which is soon solved."""
    while True:
        case = combined_case(rng, accounting)
        if case.study.timeline.periods * case.study.timeline.steps <= 16:
            return case


def to_plan(case):
    """Its study with `joint`, and limits that most can meet."""
    search = Search(strategy=plugins.load("strategies", "joint")())
    return evolve(case.study, search=search, voltage=VoltageRules(voltage_limits=(0.93, 1.07)))


def _each_site(study, change):
    return evolve(study, sites=[evolve(site, **change(site)) for site in study.sites])


def _converter_losses(rng, study, design):
    lossy = _each_site(study, lambda site: {"pcs": evolve(site.pcs, loss_coefficients=rng.choice(LOSSES))})
    return Case(lossy, design)


def _four_legs(rng, study, design):
    four_leg = plugins.load("pcs", "four_leg")
    return Case(_each_site(study, lambda site: {"pcs": four_leg(reactive=site.pcs.reactive)}), design)


def _reactive_pv(rng, study, design):
    pv = plugins.load("pv", "flexible")(reactive=True, loss_coefficients=rng.choice(LOSSES))
    return Case(evolve(study, pv=pv), design)


def _year_cycle(rng, study, design):
    time = evolve(study.timeline, weights=[study.timeline.weights.mean()] * study.timeline.periods)
    return Case(
        _each_site(evolve(study, timeline=time), lambda _: {"cycle": rng.choice(("year", "day"))}), design
    )


def _growth(rng, study, design):
    if not study.economics.rules.follows_years:
        return Case(study, design)
    rates = {name: rng.choice((0, 0.01)) for name in ("load_growth", "pv_growth", "price_growth")}
    return Case(evolve(study, economics=evolve(study.economics, **rates)), design)


def _existing_site(rng, study, design):
    (site, *others), sizes = study.sites, design.sites[0]
    if sizes.power_kw:
        site = evolve(site, existing=True, power_kw=sizes.power_kw, energy_kwh=sizes.energy_kwh)
    return Case(evolve(study, sites=[site, *others]), design)


def _turbine(rng, study, design):
    """Only on few steps, as its integers take long."""
    site, *others = study.sites
    steps = study.timeline.periods * study.timeline.steps * len(study.sites)
    if steps <= (12 if study.economics.rules.follows_years else 48) and not site.existing:
        battery = Machines(least_share=0.4, soc_limits=site.battery.soc_limits, most_kw=600)
        site = evolve(site, battery=battery, initial_soc=Range(*battery.soc_limits))
    return Case(evolve(study, sites=[site, *others]), design)


def _cone_formulation(rng, study, design):
    return Case(evolve(study, solver=Solver(formulation="cone")), design)


def _loop(rng, study, design):
    network = study.network
    ends = [bus for bus in network.buses if bus.base_kv == 10 and bus.slack_pu is None]
    if len(ends) < 2 or any(not own.r_ohm for own in network.branches):
        return Case(study, design)
    tie = Branch(name="tie", from_bus=ends[0].name, to_bus=ends[-1].name, r_ohm=1.0, x_ohm=1.0)
    network = evolve(network, branches=[*network.branches, tie], meshed=True)
    return Case(evolve(study, network=network, solver=Solver()), design)


def _connection_limits(rng, study, design):
    """About the peaks of doing nothing, so that they bind."""
    signs = {"load": 1, "pv": -1, "generator": -1}
    drawn = sum((signs[kind] * profile(study, unit).real for kind, unit in study.network.units), np.zeros(1))
    limits = {
        key: max(peak, 0) * rng.choice((0.95, 1.1)) + 20
        for key, peak in (("max_import_kw", drawn.max()), ("max_export_kw", -drawn.min()))
    }
    return Case(evolve(study, network=evolve(study.network, **limits)), design)


_FEATURES = {
    _four_legs: 0.2,
    _converter_losses: 0.5,
    _reactive_pv: 0.25,
    _year_cycle: 0.3,
    _growth: 0.4,
    _existing_site: 0.2,
    _turbine: 0.3,
    _cone_formulation: 0.25,
    _loop: 0.2,
    _connection_limits: 0.25,
}

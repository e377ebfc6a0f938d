"""Studies that several test files share."""

from pathlib import Path

import numpy as np
from attrs import evolve

import gridstow
from gridstow import (
    Branch,
    Bus,
    Design,
    Economics,
    Injection,
    Network,
    Search,
    Site,
    SiteDesign,
    Solver,
    Study,
    Timeline,
    plugins,
)
from gridstow_components.tariffs import SeriesTariff

ROOT = Path(__file__).parents[1]
XU = ROOT / "examples" / "xu2021"
PRICE = "price_usd_per_kwh"
NO_PROOF = "solver.proof_limit=0"
SMALL_SEARCH = ("search.ga_sa.population=6", "search.ga_sa.generations=4", NO_PROOF)
CONTINUOUS = (
    "storage.power_kw={min=100,max=1000}",
    "storage.energy_kwh={min=500,max=6000}",
    "storage.initial_soc={min=0.1,max=0.9}",
)


def xu(*overrides):
    return gridstow.read_study(XU / "study.toml", overrides)


def xu_design(name):
    return gridstow.read_design(XU / "designs" / f"{name}.csv")


def with_profile(study, name, values):
    return evolve(study, timeline=evolve(study.timeline, profiles={**study.timeline.profiles, name: values}))


def with_price(study, hours, price):
    values = study.timeline.profiles[PRICE].copy()
    values[:, hours] = price
    return with_profile(study, PRICE, values)


def two_buses(price, *, ohm=0.5, load=None, sun=None, site=None, max_current_a=np.inf, **fields):
    """A source, one line, and a site at its end. `load` and `sun` are in kW at each step of one day."""
    profiles = {"price": price, "load": load, "sun": sun}
    profiles = {name: np.array([values], float) for name, values in profiles.items() if values is not None}
    network = Network(
        buses=[Bus(name="source", base_kv=10, slack_pu=1.0), Bus(name="end", base_kv=10)],
        branches=[
            Branch(
                name="line",
                from_bus="source",
                to_bus="end",
                r_ohm=ohm,
                x_ohm=ohm,
                max_current_a=max_current_a,
            )
        ],
        loads=[] if load is None else [Injection(name="load", bus="end", p_kw=1, profile="load")],
        pv=[] if sun is None else [Injection(name="sun", bus="end", p_kw=1, profile="sun")],
    )
    defaults = {
        "tariff": SeriesTariff(),
        "sites": [Site(name="A", bus="end", **(site or {}))],
        "solver": Solver(proof_limit=0),
    }
    timeline = Timeline(steps=len(price), weights=[365], profiles=profiles)
    return Study(network=network, timeline=timeline, **(defaults | fields))


def on_typical_days(study):
    """With `joint` sizing on them, as the other strategies do."""
    return evolve(study, search=evolve(study.search, strategy=evolve(study.search.strategy, all_days=False)))


def one_site(power_kw, energy_kwh, initial_soc=0.5, operation="money"):
    return Design([SiteDesign("A", power_kw, energy_kwh, initial_soc)], operation)


def sizes(plan):
    return [(site.power_kw, site.energy_kwh, site.initial_soc) for site in plan.design.sites]


def assert_physical(plan, study):
    """The limits hold, and the state of charge follows from the grid-side power and its loss."""
    assert plan.feasible
    data, hours = plan.data, study.timeline.step_hours
    after = data.voltage.sel(case="after")
    assert not (after > data.v_max_limit + 1e-9).any() and not (after < data.v_min_limit - 1e-9).any()
    assert plan.summary["check"]["cone_gap"] <= 1e-4
    for site, own in zip(study.sites, plan.design.sites, strict=True):
        if not own.energy_kwh:
            continue
        p, soc = (data[key].sel(name=site.name).values for key in ("p_kw", "soc"))
        p = p + data.converter_loss_kw.sel(name=site.name).values
        into = site.battery.charge_efficiency * site.pcs.efficiency
        out = site.battery.discharge_efficiency * site.pcs.efficiency
        change = -np.where(p < 0, p * into, p / out) * hours / own.energy_kwh
        kept = (1 - site.battery.self_discharge_per_day) ** (hours / 24 * np.arange(1, p.shape[1] + 1))
        np.testing.assert_allclose(soc, kept * (own.initial_soc + (change / kept).cumsum(axis=1)), atol=1e-5)
        np.testing.assert_allclose(soc[:, -1], own.initial_soc, atol=1e-6)


HOURS = np.arange(24)


def hump(hour, width):
    return np.exp(-(((HOURS - hour) / width) ** 2))


def for_a_life(days, *, weights=(365,), battery="lfp", ageing=None, strategy="joint", site=None, **fields):
    """`two_buses` in lifetime accounting, with a price for each of some days and no reactive power."""
    terms = {key: fields.pop(key) for key in list(fields) if hasattr(Economics(), key)}
    site = {
        "battery": plugins.load("batteries", battery)(**({"ageing": ageing} if ageing else {})),
        "pcs": plugins.load("pcs", "four_quadrant")(reactive=False),
        **(site or {}),
    }
    search = Search(
        strategy=plugins.load("strategies", strategy)() if isinstance(strategy, str) else strategy
    )
    study = two_buses(
        days[0], site=site, search=search, economics=Economics(accounting="lifetime", **terms), **fields
    )
    profiles = {name: np.repeat(own, len(days), axis=0) for name, own in study.timeline.profiles.items()}
    profiles["price"] = np.array(days, float)
    return evolve(study, timeline=Timeline(steps=len(days[0]), weights=weights, profiles=profiles))

"""Plans of every shape that a report has to draw."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from attrs import evolve

import gridstow
from gridstow import Branch, Bus, Design, Injection, Network, SiteDesign

XU = Path(__file__).parents[3] / "examples" / "xu2021"


def xu_study(*settings):
    return gridstow.read_study(XU / "study.toml", ["solver.proof_limit=0", *settings])


def chain(names, ohm=0.4, **branch):
    """A feeder whose far end has a load and a solar plant."""
    return Network(
        buses=[Bus(name=name, base_kv=10, slack_pu=None if i else 1.0) for i, name in enumerate(names)],
        branches=[
            Branch(name=f"to {end}", from_bus=start, to_bus=end, r_ohm=ohm, x_ohm=ohm, **branch)
            for start, end in pairwise(names)
        ],
        loads=[Injection(name="load", bus=names[-1], p_kw=300, profile="residential")],
        pv=[Injection(name="solar", bus=names[-1], p_kw=600, profile="pv")],
    )


def sunny(study, sun, labels):
    """The study's day, once for each strength of the sun."""
    time = study.timeline.select([0] * len(sun), [365 / len(sun)] * len(sun))
    return evolve(time, labels=labels, profiles=time.profiles | {"pv": time.profiles["pv"] * np.c_[sun]})


def operated(study, network, sizes, **changes):
    """The study on another network, with a site for each (name, bus, kW, kWh)."""
    sites = [evolve(study.sites[0], name=name, bus=bus) for name, bus, _, _ in sizes]
    design = Design([SiteDesign(name, power, energy, 0.5) for name, _, power, energy in sizes])
    return gridstow.dispatch(evolve(study, network=network, sites=sites, **changes), design)


@pytest.fixture(scope="session")
def study():
    return xu_study()


@pytest.fixture(scope="session")
def optimal():
    return gridstow.dispatch(XU / "study.toml", XU / "designs" / "table3.csv")


@pytest.fixture(scope="session")
def failing(study):
    return gridstow.dispatch(study, XU / "designs" / "too_small.csv")


@pytest.fixture(scope="session")
def overloaded(study):
    network = chain(["0", "1", "2"], max_current_a=10)
    return operated(study, network, [("A", "2", 10, 20)], solver=gridstow.Solver())


@pytest.fixture(scope="session")
def searched():
    return gridstow.plan(xu_study("search.max_evaluations=12"), workers=1)


@pytest.fixture(scope="session")
def fruitless():
    return gridstow.plan(xu_study("search.max_evaluations=2", "storage.power_kw=10"), workers=1)


@pytest.fixture(scope="session")
def bare(study):
    """No sites, band, ratings or coordinates."""
    return operated(study, chain(["0", "1", "2"]), [], voltage=gridstow.VoltageRules())


@pytest.fixture(scope="session")
def unbuilt(study):
    return operated(study, chain(["0", "1", "2"]), [("A", "2", 0, 0)])


@pytest.fixture(scope="session")
def var_source(study):
    return operated(study, chain(["0", "1", "2"]), [("A", "2", 100, 0), ("B", "1", 0, 0)])


@pytest.fixture(scope="session")
def crowded():
    """Ten sites, controlled solar and a demand charge."""
    study = xu_study(
        "pv.type=flexible",
        "pv.reactive=true",
        'tariff={type="import_export", import_price="price_usd_per_kwh", demand_charge_per_kw_year=50}',
    )
    buses = ["15", "65", "81", "16", "66", "83", "13", "57", "72", "76"]
    return operated(study, study.network, [(f"S{i}", bus, 50 + 10 * i, 400) for i, bus in enumerate(buses)])


@pytest.fixture(scope="session")
def seasons(study):
    """Forty dated days, planned on three typical ones. The sunniest are too much for the storage."""
    time = sunny(
        study, np.linspace(0.2, 1.6, 40), pd.date_range("2024-03-01", periods=40).strftime("%Y-%m-%d")
    )
    network = chain(["0", "1", "2"], ohm=3, max_current_a=100)
    return operated(study, network, [("A", "2", 60, 200)], timeline=time, typical_days=3)


@pytest.fixture(scope="session")
def odd_names():
    """Text that HTML, a script element, Jinja or plotly would act on."""
    return {
        "study": "</title></script><img src=x onerror=console.error('study')>",
        "site": "<b>S</b>%{x}",
        "bus": "<a href='x'>&amp;</a>",
        "currency": "<i>$</i>%{y}$",
        "day": "<br>{{7*7}}",
        "note": "<!--<script>console.error('note')</script>",
        "variant": "<sup>v</sup>%{x}",
    }


@pytest.fixture(scope="session")
def oddly_named(study, odd_names):
    names = odd_names
    network = evolve(chain(["007", "1e3", names["bus"]], max_current_a=100), notes=[names["note"]])
    time = sunny(study, [1, 0.5], [names["day"], "2"])
    sizes = [(names["site"], names["bus"], 100, 400)]
    return operated(study, network, sizes, name=names["study"], currency=names["currency"], timeline=time)


@pytest.fixture(scope="session")
def comparison(optimal, searched, failing):
    return gridstow.Comparison({"2030": optimal, "searched": searched, "too small": failing})


@pytest.fixture(scope="session")
def sprawling(study):
    """6,000 buses in a random tree."""
    random = np.random.default_rng(1)
    ends = [(int(random.integers(max(0, bus - 40), bus)), bus) for bus in range(1, 6000)]
    network = evolve(
        chain([str(bus) for bus in range(6000)]),
        branches=[
            Branch(name=str(end), from_bus=str(start), to_bus=str(end), r_ohm=0.01, x_ohm=0.01)
            for start, end in ends
        ],
    )
    return operated(study, network, [("A", "5999", 100, 400)])


@pytest.fixture(scope="session")
def whole_year(crowded):
    """Ten sites on 365 days of 96 steps, stretched from one day because solving them takes minutes."""
    data = crowded.data.isel(period=np.zeros(365, int), step=np.arange(96) // 4)
    data = data.assign_coords(period=np.arange(365), step=np.arange(96))
    data["day_label"] = "period", pd.date_range("2023-01-01", periods=365).strftime("%Y-%m-%d").to_numpy(str)
    data["weight"] = "period", np.ones(365)
    for key in ("p_kw", "q_kvar"):
        data[key] = data[key] * np.random.default_rng(1).uniform(0.2, 1, data[key].shape)
    return evolve(crowded, data=data)

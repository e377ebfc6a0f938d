"""Varied studies that plan in seconds each: the yardstick for any change to the search or the solves.

Public feeders and market prices come from the folder that GRIDSTOW_PUBLIC names, and are not part of the
project. Without it, the studies that need them are left out. Loads, sun and storage prices are made up.
"""

import contextlib
import importlib.util
import io
import os
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from ageing import random_study
from attrs import evolve, frozen

import gridstow
import own_ageing
from gridstow import Asset, Economics, Range, Search, Timeline, plugins
from gridstow.cli import main as command
from gridstow_components.lam_bauer import LamBauer
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.tariffs import SeriesTariff
from gridstow_strategies.joint import Joint
from machines import Machines
from plain_model import CELLS, PRICE, stiff_study
from studies import CONTINUOUS, ROOT, for_a_life, hump, two_buses, xu
from years import market_year

PUBLIC = Path(os.environ.get("GRIDSTOW_PUBLIC", ROOT.parent / "shared" / "public"))
MARKETS = {
    "Poland": ("entsoe_PL_2022_hourly.csv", "Day-ahead Price [EUR/MWh]", "Europe/Warsaw"),
    "Germany": (
        "smard_2019_hourly.csv",
        "Deutschland/Luxemburg [€/MWh] Originalauflösungen",
        "Europe/Berlin",
    ),
    "Victoria": ("aemo_VIC1_202410_5min.csv", "RRP", "Australia/Brisbane"),
}
LIFE, PAPER = "economics.accounting=lifetime", "economics.accounting=paper"
JOINT, NARROW = "search.strategy=joint", "network.voltage_limits=[0.95,1.05]"
RESERVE = '{type="reserve", price_per_kw_hour=0.016, block_hours=4}'
LOSSY = (0.00601, 0.00864, 0.01196)
_FOLDER = tempfile.TemporaryDirectory()
sys.path.append(str(ROOT / "examples/plugin"))


def public(path):
    if not (PUBLIC / path).exists():
        raise FileNotFoundError(path)
    return str(PUBLIC / path)


@cache
def prices(market):
    """Per kWh, as (day, hour)."""
    file, column, zone = MARKETS[market]
    return gridstow.make_study(
        network=two_buses([0]).network,
        time={"timezone": zone, "step_minutes": 60},
        series={
            "price": {"file": public(f"series/{file}"), "column": column, "timezone": zone, "unit": "EUR/MWh"}
        },
        currency="EUR",
        tariff={"price": "price"},
    ).timeline.profiles["price"]


def with_prices(study, market, days):
    """The study's one day, repeated with the prices of some days of a market."""
    time, price = study.timeline, prices(market)[days]
    profiles = {name: np.repeat(own, len(price), axis=0) for name, own in time.profiles.items()}
    timeline = Timeline(
        steps=24, weights=[365 / len(price)] * len(price), profiles=profiles | {"price": price}
    )
    return evolve(study, timeline=timeline, tariff=SeriesTariff())


def coarser(study, steps):
    time = study.timeline
    profiles = {
        name: own.reshape(time.periods, steps, -1).mean(axis=2) for name, own in time.profiles.items()
    }
    return evolve(study, timeline=evolve(time, steps=steps, profiles=profiles))


def started(network, *settings, market=None, days=(), steps=12):
    """What `gridstow init` writes for a network, in longer steps and with storage as the only cure."""
    folder = Path(tempfile.mkdtemp(dir=_FOLDER.name))
    source = with_simbench(network) if network.startswith("simbench:") else public(network)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert command(["init", source, "--out", str(folder)]) == 0
    study = gridstow.read_study(folder / "study.toml", ["upgrades.automatic=false", *settings])
    return coarser(with_prices(study, market, list(days)) if market else study, steps)


def example(name, *settings):
    return gridstow.read_study(ROOT / "examples" / name / "study.toml", settings)


def with_simbench(name):
    if not importlib.util.find_spec("simbench"):
        raise FileNotFoundError("simbench")
    return name


def simbench(accounting):
    """The one that takes minutes: a real grid's year, where a solve for the sizes takes seconds."""
    return example(with_simbench("simbench"), accounting)


def overload():
    """Every twelfth day of a low-voltage grid whose sun overloads its transformer."""
    study = started("simbench:1-LV-rural1--2-sw", steps=96)
    days = list(range(4, 366, 12))
    return evolve(study, timeline=study.timeline.select(days, [366 / len(days)] * len(days)))


def tutorial(days, *settings, steps=24, market=None):
    """Every so many days of the tutorial's year."""
    study = example("tutorial", "upgrades.automatic=false", *settings)
    time, kept = study.timeline, np.linspace(0, 364, days).round().astype(int)
    profiles = dict(time.profiles) | ({"price": prices(market)[:365]} if market else {})
    profiles = {name: own[kept].reshape(days, steps, -1).mean(axis=2) for name, own in profiles.items()}
    labels = [time.labels[day] for day in kept]
    return evolve(
        study, timeline=Timeline(steps=steps, weights=[365 / days] * days, profiles=profiles, labels=labels)
    )


def trader(market, days, accounting, battery, per_kwh, ohm=3, sun=None, **site):
    """One battery that trades on some days of a market."""
    price = prices(market)[days]
    site = {"power_kw": Range(0, 2000), "energy_kwh": Range(0, 12_000), **site}
    study = for_a_life(
        price, weights=[365 / len(price)] * len(price), battery=battery, site=site, ohm=ohm,
        load=300 + 400 * hump(19, 3), sun=sun,
    )  # fmt: skip
    sites = [evolve(own, battery=evolve(own.battery, cost_per_kwh=per_kwh)) for own in study.sites]
    return evolve(study, sites=sites, economics=Economics(accounting=accounting, discount_rate=0.06))


def year(market, days, accounting, strategy="joint", sun=0, steps=24, **fields):
    """A year of one battery behind a varying load. With `sun` in kW, the voltage needs it on some days."""
    study = market_year(days, steps, seed=days, economics=Economics(accounting=accounting), **fields)
    kept, rng = np.linspace(0, 364, days).round().astype(int), np.random.default_rng(days)
    price = np.repeat(prices(market)[kept], 4, axis=1).reshape(days, steps, -1).mean(axis=2)
    profiles = {**study.timeline.profiles, "price": price}
    if sun:
        noon = [rng.uniform(0.4, 1) * sun * hump(rng.normal(12, 1.5), rng.uniform(2, 5)) for _ in range(days)]
        profiles |= {
            "sun": np.repeat(noon, 4, axis=1).reshape(days, steps, -1).mean(axis=2),
            "load": profiles["load"] / 2,
        }
        study = evolve(study, network=two_buses([0], ohm=4, load=[0], sun=[0]).network)
    search = Search(
        strategy=plugins.load("strategies", strategy)() if isinstance(strategy, str) else strategy
    )
    return evolve(study, timeline=evolve(study.timeline, profiles=profiles), search=search)


def two_sites(market, days, accounting):
    """In quarters of an hour, so that each solve for the sizes takes seconds."""
    site = {"pcs": FourQuadrantPCS(), "optional": True, "energy_kwh": Range(0, 8000)}
    study = year(market, days, accounting, sun=3600, steps=96, per_kwh=130, ageing=LamBauer(), site=site)
    return evolve(
        study, sites=[study.sites[0], evolve(study.sites[0], name="B", battery=LFP(cost_per_kwh=150))]
    )


def hydrogen():
    from gridstow_flywheel.hydrogen import Hydrogen

    site = {
        "battery": Hydrogen(),
        "pcs": FourQuadrantPCS(reactive=False, efficiency=1, cost_per_kw=20, life_years=30),
        "cycle": "year",
        "energy_kwh": Range(0, 200_000),
    }
    return year("Poland", 40, "lifetime", sun=2400, steps=12, site=site)


def flywheel():
    from gridstow_flywheel.flywheel import Flywheel

    study = xu(JOINT, LIFE, *CONTINUOUS)
    return evolve(study, sites=[evolve(site, battery=Flywheel()) for site in study.sites])


@frozen(kw_only=True)
class Discounted(LFP):
    def assets(self, power_kw, energy_kwh, life_years):
        return [Asset(1500 * energy_kwh**0.75, life_years)]


def discounted():
    study = trader("Poland", [230], "lifetime", "lfp", 150, optional=True)
    return evolve(study, sites=[evolve(study.sites[0], battery=Discounted())])


def aged_by(model, accounting):
    return own_ageing.study_of([model(stress=1.3)], accounting, per_kwh=220, rate=0.05)


STEPS = {"power_kw": Range(0, 1200, 200), "energy_kwh": Range(0, 4000, 1000), "initial_soc": 0.2}
OPTIONAL = ("storage.optional=true", "storage.fixed_cost=20000")
STUDIES = {
    # The paper's feeder, on one day.
    "xu paper": lambda: xu(JOINT, *CONTINUOUS),
    "xu life": lambda: xu(JOINT, LIFE, *CONTINUOUS),
    "xu steps": lambda: xu(JOINT),
    "xu optional": lambda: xu(JOINT, LIFE, *CONTINUOUS, *OPTIONAL, "storage.energy_kwh={min=0,max=6000}"),
    "xu converters": lambda: xu(
        JOINT, *CONTINUOUS, "storage.energy_kwh={min=0,max=6000}", "storage.cost_per_kwh=400"
    ),
    "xu two_stage": lambda: xu("search.strategy=two_stage", LIFE),
    "xu ga_sa": lambda: xu("search.ga_sa.population=12", "search.ga_sa.generations=10"),
    "xu ga_sa life": lambda: xu("search.ga_sa.population=8", "search.ga_sa.generations=5", LIFE),
    "xu ga_sa growth": lambda: xu(
        "search.ga_sa.population=12", "search.ga_sa.generations=8", LIFE, "economics.pv_growth=0.02"
    ),
    "xu ga_sa long": lambda: xu("search.ga_sa.generations=15", "search.seed=3"),
    "xu short project": lambda: xu(
        "search.strategy=two_stage", LIFE, *CONTINUOUS, "economics.project_years=6"
    ),
    "xu charge steps": lambda: xu(JOINT, LIFE, *CONTINUOUS[:2]),
    "xu budget": lambda: xu(JOINT, *CONTINUOUS, "economics.budget=600000"),
    # Public feeders as `init` sets them up.
    "case33bw": partial(started, "matpower/case33bw.m", NARROW, market="Poland", days=[230]),
    "case69 paper": partial(started, "matpower/case69.m", NARROW, PAPER, market="Germany", days=[111]),
    "case85 growth": partial(started, "more/matpower/case85.m", "economics.load_growth=0.005"),
    "case141": partial(started, "matpower/case141.m", NARROW, market="Victoria", days=[12], steps=8),
    "case141 days": partial(
        started, "matpower/case141.m", NARROW, PAPER, market="Germany", days=range(100, 112)
    ),
    "case10ba short": partial(started, "more/matpower/case10ba.m", NARROW, "economics.budget=100000"),
    # Three phases, with regulators.
    "valley": lambda: coarser(example("three_phase"), 8),
    "ieee13": partial(
        started, "opendss/ieee13/13Bus/IEEE13Nodeckt.dss", "network.voltage_limits=[0.95,1.05]", steps=8
    ),
    "ieee13 paper": partial(started, "opendss/ieee13/13Bus/IEEE13Nodeckt.dss", NARROW, PAPER),
    "ieee37 paper": partial(started, "opendss/ieee37/37Bus/ieee37.dss", NARROW, PAPER),
    "ieee123 paper": partial(started, "opendss/ieee123/123Bus/IEEE123Master.dss", NARROW, PAPER, steps=8),
    "ieee37 tight": partial(
        started, "opendss/ieee37/37Bus/ieee37.dss", "network.voltage_limits=[0.97,1.045]", PAPER, steps=8
    ),
    "ieee4": partial(
        started, "opendss/ieee4_dy/4Bus-DY-Bal.DSS", "network.voltage_limits=[0.88,1.05]", steps=8
    ),
    # Trade on real prices, some of them negative.
    "Poland li_ion": partial(trader, "Poland", [230, 20], "lifetime", "li_ion", 250),
    "Poland lfp paper": partial(trader, "Poland", [230, 20, 340], "paper", "lfp", 150),
    "Poland lead paper": partial(trader, "Poland", [235, 180], "paper", "lead_acid", 60),
    "Germany negative": partial(trader, "Germany", [111, 23], "lifetime", "lfp", 120),
    "Victoria paper": partial(trader, "Victoria", [3, 12, 20], "paper", "li_ion", 150),
    "Victoria sunny": partial(
        trader,
        "Victoria",
        [5],
        "lifetime",
        "lfp",
        250,
        4,
        1900 * hump(12, 3),
        pcs=FourQuadrantPCS(efficiency=1, loss_coefficients=LOSSY),
    ),
    # Plug-ins.
    "flywheel": flywheel,
    "hydrogen": hydrogen,
    "discount": discounted,
    "pump": lambda: stiff_study(
        Machines(pump_kw=110, pumps=2, least_share=0.3, **CELLS), "paper", [PRICE], 900
    ),
    "pump days": lambda: stiff_study(
        Machines(pump_kw=150, **CELLS), "paper", prices("Poland")[200:230, ::2], 400
    ),
    "throughput paper": partial(aged_by, own_ageing.Throughput, "paper"),
    "c-rate paper": partial(aged_by, own_ageing.CRate, "paper"),
    "time when full": partial(aged_by, own_ageing.TimeWhenFull, "lifetime"),
    "depth cliff": partial(aged_by, own_ageing.DepthCliff, "lifetime"),
    "rugged ageing": partial(random_study, 217),
    # Years.
    "year": partial(year, "Poland", 300, "lifetime", steps=12, per_kwh=135, ageing=LamBauer()),
    "year paper": partial(year, "Poland", 200, "paper", per_kwh=150, ageing=LamBauer()),
    "year peaks": partial(year, "Germany", 365, "paper", steps=12, per_kwh=200, charge={"per_kw_month": 12}),
    "year sunny": partial(year, "Germany", 170, "paper", sun=2400, steps=24, per_kwh=200, ageing=LamBauer()),
    "year reserve": partial(tutorial, 40, f"service=[{RESERVE}]"),
    "year quarters": partial(
        year,
        "Poland",
        48,
        "paper",
        sun=2400,
        steps=96,
        per_kwh=200,
        ageing=LamBauer(),
        site={"pcs": FourQuadrantPCS(efficiency=1, loss_coefficients=LOSSY)},
    ),
    "two sites": partial(two_sites, "Poland", 60, "paper"),
    "two sites life": partial(two_sites, "Germany", 40, "lifetime"),
    "year typical": partial(
        year,
        "Poland",
        90,
        "paper",
        Joint(all_days=False),
        sun=2400,
        steps=12,
        per_kwh=120,
        ageing=LamBauer(),
        typical_days=3,
    ),
    "year marginal": partial(year, "Poland", 365, "paper", steps=12, per_kwh=175),
    "year grid": partial(
        year, "Poland", 90, "paper", "grid", sun=2400, steps=12, site=STEPS, charge={"per_kw_year": 60}
    ),
    "year grid peaks": partial(
        year,
        "Germany",
        180,
        "paper",
        "grid",
        steps=12,
        site=STEPS,
        charge={"per_kw_month": 15},
        typical_days=3,
    ),
    "year two_stage": partial(
        year, "Poland", 90, "lifetime", "two_stage", sun=2400, steps=12, ageing=LamBauer()
    ),
    "overload": overload,
    "simbench paper": partial(simbench, PAPER),
    "simbench life": partial(simbench, LIFE),
    "tutorial": partial(tutorial, 40, "time.typical_days=4", steps=8),
    "tutorial paper": partial(tutorial, 120, PAPER, "storage.cost_per_kwh=150", steps=8, market="Poland"),
}


def studies(names=()):
    """By name, those whose files are there."""
    for name in names or STUDIES:
        with contextlib.suppress(FileNotFoundError):
            yield name, STUDIES[name]()

"""The conformance suites of inverter controls, and of the controllers and forecasts of a backtest."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from gridstow.files.studies.from_python import make_study
from gridstow.inverter_control import InverterControl
from gridstow.model.timeline import Timeline
from gridstow.planning.backtests import backtest
from gridstow.planning.jobs import dispatch
from gridstow.study import placeholders
from gridstow.study.controller import Backtest, Controller, Forecast
from gridstow.study.design import Design, SiteDesign
from gridstow.study.study import Study
from gridstow.testing.law import at_most, doubt, equal, require
from gridstow.testing.upgrade_suite import upgrade_bench

_DAYS, _POWER_KW = 4, 400.0


def check_control(control: InverterControl, seed: int = 0) -> None:
    """Check an inverter's control by itself, and in the exact flow of `upgrade_bench`.

    Args:
        control: The control.
        seed: The seed of the random voltages and powers.

    Raises:
        BrokenLaw: If the control breaks one of `LAWS`.
    """
    rng = np.random.default_rng(seed)
    given = rng.uniform(0.85, 1.15, 500), rng.uniform(0, 1, 500) + 0j, rng.uniform(-0.3, 0.3, 500)
    fed = control.power(*(own.copy() for own in given))
    require("own_inverter", np.shape(fed) == (500,) and np.isfinite(fed).all(), "it gives no number for each")
    alone = [control.power(*(own[[at]] for own in given))[0] for at in range(20)]
    equal("own_inverter", "the power of one inverter alone", np.abs(alone - fed[:20]), 0, 1e-12)
    at_most("pv_output", "the active power", fed.real, given[1].real, 1e-12)
    fine, level = np.linspace(0, 1, 400_001), np.ones(400_001)
    for voltage, asked in ((0.8 + 0.4 * fine, 0.7 * level), (1.04 * level, 0.99 * fine)):
        jumps = np.abs(np.diff(control.power(voltage, asked + 0j, 0 * level)))
        at_most("continuous", "the step in its power", jumps, 0.025, 0)
    study = _bench(seed)
    (plant,) = study.network.pv
    network = evolve(study.network, pv=[evolve(plant, control=control)])
    data = dispatch(evolve(study, network=network, sites=()), Design([], "money"), workers=1).data
    rating = (plant.p_kw or 0) * (control.inverter_ratio or 1)
    asked = (plant.p_kw or 0) * study.timeline.values("pv") / rating
    settled = (data.inverter_added_kw.values[0] + 1j * data.inverter_added_kvar.values[0]) / rating + asked
    wanted = control.power(data.voltage.sel(bus=plant.bus).values[-1], asked + 0j, settled.imag)
    equal("settled", "the distance from its law", np.abs(settled - wanted), 0, 1e-3)


def check_controller(controller: Controller, seed: int = 0) -> None:
    """Check a controller by backtests of four random days, which differ only after a random step.

    Args:
        controller: The controller.
        seed: The seed of the days and of that step.

    Raises:
        BrokenLaw: If the controller breaks one of `LAWS`.

    Warns:
        DoubtfulPart: If it never moves the battery.
    """
    _check_backtests(Backtest(controller=controller), seed)


def check_forecast(forecast: Forecast, seed: int = 0) -> None:
    """Check a forecast in the same way as `check_controller`, with the default controller.

    A forecast that says it `is_perfect` knows the future, so it is only checked to be repeatable.

    Args:
        forecast: The forecast.
        seed: The seed of the days and of the step after which they differ.

    Raises:
        BrokenLaw: If the forecast breaks one of `LAWS`.
    """
    _check_backtests(Backtest(forecast=forecast), seed)


def _check_backtests(settings: Backtest, seed: int) -> None:
    study, rng = evolve(_bench(seed), backtest=settings), np.random.default_rng(seed + 1)

    def powers(profiles: dict[str, np.ndarray]) -> np.ndarray:
        own = evolve(study, timeline=evolve(study.timeline, profiles=profiles))
        design = Design([SiteDesign("battery", _POWER_KW, 1200, 0.5)], "money")
        return backtest(own, design, workers=1).backtest[["p_kw", "q_kvar"]].to_numpy()

    true, last = dict(study.timeline.profiles), int(rng.integers(24, 24 * (_DAYS - 1)))
    first = powers(true)
    equal("repeatable", "the power in a second run", powers(true), first, 1e-6 * _POWER_KW)
    if not np.abs(first).max() > 1e-3 * _POWER_KW:
        doubt("exercised", "the battery never moves")
    if not settings.forecast.is_perfect:
        steps = np.arange(24 * _DAYS).reshape(_DAYS, 24)
        # A day's prices are published at its start.
        known = {name: last // 24 * 24 + 23 if name == "price" else last for name in true}
        other = {
            name: np.where(steps > known[name], own * rng.uniform(0.2, 1, own.shape), own)
            for name, own in true.items()
        }
        past = slice(last + 1)
        equal("causal", "the power under another future", powers(other)[past], first[past], 1e-3 * _POWER_KW)


def _bench(seed: int) -> Study:
    rng, day = np.random.default_rng(seed), placeholders.made_up_day()
    price = 0.1 + 0.2 * np.isin(np.arange(24), range(17, 22))
    shapes = {"load": day["load"], "pv": day["pv"], "price": price}
    tables: dict[str, Any] = {
        "time": {"profiles": pd.DataFrame({"hour": np.arange(24), **shapes})},
        "site": [{"name": "battery", "bus": "farm", "technology": "lfp"}],
        "upgrades": {"automatic": False},
    }
    study = make_study(network=upgrade_bench(), **tables)
    profiles = {name: own * rng.uniform(0.7, 1, (_DAYS, 24)) for name, own in shapes.items()}
    timeline = Timeline(steps=24, weights=np.full(_DAYS, 365 / _DAYS), profiles=profiles)
    return evolve(study, timeline=timeline, voltage=evolve(study.voltage, voltage_limits=(0.95, 1.015)))

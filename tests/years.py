"""Made-up years for one battery, and their optimum as a plain linear program."""

import numpy as np
import pandas as pd
from attrs import evolve
from scipy import sparse
from scipy.optimize import linprog

from gridstow import Range, Search, Timeline
from gridstow_components.fixed_life import FixedLife
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.tariffs import DemandCharge, SeriesTariff
from studies import two_buses

MOST_KW, MOST_KWH = 3000, 4000


def market_prices(days, steps=24, seed=0):
    """Two peaks a day whose heights and times wander, over spells of some days, with a few spikes."""
    rng, hour = np.random.default_rng(seed), (np.arange(steps) + 0.5) * 24 / steps

    def peak(at, width):
        return rng.lognormal(0, 0.7, (days, 1)) * np.exp(
            -(((hour - rng.normal(at, 1.5, (days, 1))) / width) ** 2)
        )

    level = np.interp(np.arange(days), np.arange(0, days + 4, 4), rng.uniform(0.06, 0.2, (days + 7) // 4))
    spikes = (rng.random((days, steps)) < 0.002) * rng.uniform(0.2, 1, (days, steps))
    price = level[:, None] + 0.06 * peak(8, 2.5) + 0.11 * peak(19, 3) - 0.04 * peak(13, 2.5) + spikes
    return (price + rng.normal(0, 0.008, price.shape)).clip(0.002)


def market_year(
    days=365, steps=24, seed=0, per_kwh=150, charge=None, typical_days=6, ageing=None, site=(), **fields
):
    """`joint` on a feeder to speak of only where `ohm` is given."""
    rng, hour = np.random.default_rng(seed + 1000), np.arange(steps) * 24 / steps
    shape = 600 + 500 * np.exp(-(((hour - 18) / 3) ** 2)) + 300 * np.exp(-(((hour - 9) / 2) ** 2))
    season = 1 + 0.25 * np.cos(np.arange(days)[:, None] / 58)
    load = shape * season * rng.uniform(0.8, 1.2, (days, 1)) * rng.uniform(0.9, 1.1, (days, steps))
    site = {
        "battery": LFP(
            cost_per_kwh=per_kwh, ageing=ageing or FixedLife(life_years=20), self_discharge_per_day=0
        ),
        "pcs": FourQuadrantPCS(reactive=False),
        "power_kw": Range(0, MOST_KW),
        "energy_kwh": Range(0, MOST_KWH),
        **dict(site),
    }
    tariff = SeriesTariff(demand_charges=[DemandCharge(**charge)] if charge else [])
    terms = {"ohm": 1e-4, "tariff": tariff, "search": Search(strategy="joint"), **fields}
    time = Timeline(
        steps=steps,
        weights=[365 / days] * days,
        profiles={"price": market_prices(days, steps, seed), "load": load},
        labels=pd.date_range("2025-01-01", periods=days).strftime("%Y-%m-%d"),
    )
    return evolve(two_buses(hour, load=hour, site=site, **terms), timeline=time, typical_days=typical_days)


def unit_costs(study):
    """A year's cost of a kW and of a kWh."""
    site, economics = study.sites[0], study.economics
    whole = site.yearly_cost(economics, 20, 1, 1)
    return site.yearly_cost(economics, 20, 2, 1) - whole, site.yearly_cost(economics, 20, 1, 2) - whole


def least_net_cost(study, peaks=()):
    """Of a `market_year` on all its days. `peaks` has the days of each peak, and its price for a kW.

    The columns are drawn, fed and stored at each step; power, energy and the energy at midnight; the peaks.
    """
    time, site = study.timeline, study.sites[0]
    price, load, hours = time.profiles["price"].ravel(), time.profiles["load"].ravel(), time.step_hours
    n, (low, high) = price.size, site.battery.soc_limits
    into, out = (
        site.pcs.efficiency * own
        for own in (site.battery.charge_efficiency, site.battery.discharge_efficiency)
    )
    one, none, step = sparse.eye_array(n, format="csr"), sparse.csr_array((n, n)), np.arange(n) % time.steps
    before = sparse.diags_array((step[1:] > 0).astype(float), offsets=-1)

    def rows(drawn, fed, stored, **others):
        rest = np.zeros((n, 3 + len(peaks)))
        for name, values in others.items():
            rest[:, int(name[1:])] = values
        return sparse.hstack([drawn, fed, stored, rest], format="csr")

    balance = rows(-hours * into * one, hours / out * one, one - before, c2=-1.0 * (step == 0))
    closing = rows(none, none, one, c2=-1)[step == time.steps - 1]
    limits = [rows(one, one, none, c0=-1), rows(none, none, one, c1=-high), rows(none, none, -one, c1=low)]
    room, idle = [np.zeros(3 * n)], 0.0
    for number, (days, per_kw) in enumerate(peaks):
        at = np.repeat(days, time.steps)
        limits.append(rows(one, -one, none, **{f"c{3 + number}": -1})[at])
        room.append(-load[at])
        idle += per_kw * load[at].max()
    energy = price * hours * time.weights[0]
    cost = np.concatenate([energy, -energy, np.zeros(n), unit_costs(study), [0], [own for _, own in peaks]])
    bounds = [(0, None)] * 3 * n + [(0, MOST_KW), (0, MOST_KWH)] + [(0, None)] * (1 + len(peaks))
    equal = sparse.vstack([balance, closing])
    found = linprog(
        cost, sparse.vstack(limits), np.concatenate(room), equal, np.zeros(equal.shape[0]), bounds
    )
    return found.fun - idle


def charged_peaks(study, charge):
    """For `least_net_cost`, in a study of one calendar year."""
    months = study.timeline.dates.month.to_numpy()
    monthly = [(months == own, charge["per_kw_month"]) for own in range(1, 13) if "per_kw_month" in charge]
    return monthly + [(months > 0, price) for name, price in charge.items() if name == "per_kw_year"]

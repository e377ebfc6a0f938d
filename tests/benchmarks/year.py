"""A year's plan: against the optimum of all days, against PyPSA, and as its days grow."""

import logging
import time

import numpy as np
import pandas as pd

import gridstow
from years import MOST_KW, MOST_KWH, charged_peaks, least_net_cost, market_year, unit_costs

CHARGES = {"no demand charge": {}, "monthly": {"per_kw_month": 12}, "yearly": {"per_kw_year": 150}}


def timed(job, *arguments, **options):
    started = time.perf_counter()
    result = job(*arguments, **options)
    return time.perf_counter() - started, result


def against_all_days():
    for number, (name, charge) in enumerate(CHARGES.items()):
        for seed, typical_days in enumerate((1, 6, 30), 100 + 10 * number):
            study = market_year(
                seed=seed, per_kwh=280 if charge else 200, charge=charge, typical_days=typical_days
            )
            least = least_net_cost(study, charged_peaks(study, charge))
            seconds, plan = timed(gridstow.plan, study)
            over = (plan.net_cost - least) / plan.annual.life_cycle_cost
            print(
                f"{name}, {typical_days} typical days: {over:.4%} over the optimum, {seconds:.1f} s",
                flush=True,
            )


def in_pypsa(study):
    """A store behind a charger and a discharger that share one rating. Returns the net cost."""
    import pypsa

    site, price, (per_kw, per_kwh) = (
        study.sites[0],
        study.timeline.profiles["price"].ravel(),
        unit_costs(study),
    )
    into, out = (
        site.pcs.efficiency * own
        for own in (site.battery.charge_efficiency, site.battery.discharge_efficiency)
    )
    (low, high), net = site.battery.soc_limits, pypsa.Network()
    net.set_snapshots(pd.RangeIndex(price.size))
    net.add("Bus", ["grid", "cells"])
    net.add("Generator", "market", bus="grid", p_nom=2 * MOST_KW, p_min_pu=-1, marginal_cost=price)
    store = {"e_nom_max": MOST_KWH, "e_min_pu": low, "e_max_pu": high, "capital_cost": per_kwh}
    net.add("Store", "cells", bus="cells", e_nom_extendable=True, e_cyclic=True, **store)
    charger = {"efficiency": into, "p_nom_max": MOST_KW, "capital_cost": per_kw}
    net.add("Link", "in", bus0="grid", bus1="cells", p_nom_extendable=True, **charger)
    net.add("Link", "out", bus0="cells", bus1="grid", p_nom_extendable=True, efficiency=out)

    def one_rating(net, snapshots):
        rating = net.model["Link-p_nom"]
        net.model.add_constraints(rating.sel(name="in", drop=True) == out * rating.sel(name="out", drop=True))

    net.optimize(
        extra_functionality=one_rating,
        solver_name="highs",
        log_to_console=False,
        threads=1,
        include_objective_constant=False,
        progress=False,
    )
    return net.objective


def against_pypsa():
    study = market_year(seed=200, typical_days=0, site={"cycle": "year"})
    # By turns, after a turn that only imports.
    turns = [(timed(in_pypsa, study), timed(gridstow.plan, study)) for _ in range(4)][1:]
    theirs, ours = np.median([[own[0] for own in turn] for turn in turns], axis=0)
    (_, objective), (_, plan) = turns[0]
    print(
        f"8,760 hours: PyPSA {theirs:.1f} s for {objective:,.1f}; gridstow {ours:.1f} s for "
        f"{plan.net_cost:,.1f}, of which {plan.summary['search']['seconds']:.1f} s to size",
        flush=True,
    )


def more_days():
    few, many = (timed(gridstow.plan, market_year(days, seed=300, ohm=1))[0] for days in (365, 3650))
    print(f"365 days {few:.1f} s, 3,650 days {many:.1f} s: {many / few:.1f} times", flush=True)


def main():
    logging.disable(logging.WARNING)  # PyPSA turns all logs on
    against_pypsa()
    against_all_days()
    more_days()

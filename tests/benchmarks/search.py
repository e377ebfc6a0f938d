"""The full GA+SA search for five seeds against the best known net costs, and `joint` beside it."""

import numpy as np
from attrs import evolve

import gridstow
from gridstow import Objective, Range, Search, plugins
from studies import CONTINUOUS, NO_PROOF, sizes, two_buses, xu

BEST_KNOWN = {"true": 40_655, "false": 117_491}


def shown(label, plan):
    search = plan.summary["search"]
    print(
        f"{label}: {plan.net_cost:,.0f}, {search['evaluations']:,} designs in "
        f"{search['seconds']:.2f} s, {sizes(plan)}",
        flush=True,
    )
    return search["seconds"]


def grid_against_joint():
    """One site on steps, with random prices that the operation follows alone."""
    wins = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        price = 0.04 + rng.uniform(0.08, 0.3) * (np.arange(12) >= 6) + rng.uniform(0, 0.05, 12)
        site = {
            "battery": plugins.load("batteries", ("li_ion", "lfp")[seed % 2])(),
            "power_kw": Range(100, 500, 100),
            "energy_kwh": Range(500, 3000, 500),
            "initial_soc": Range(0.1, 0.5, 0.2),
        }
        study = two_buses(price, site=site, objective=Objective(losses=1, arbitrage=1, voltage=0))
        grid, joint = (
            gridstow.plan(
                evolve(study, search=Search(strategy=plugins.load("strategies", name)())), workers=1
            )
            for name in ("grid", "joint")
        )
        wins += joint.net_cost < grid.net_cost - 1
        print(f"seed {seed}: grid {grid.net_cost:,.0f}, joint {joint.net_cost:,.0f}", flush=True)
    print(f"joint beats grid in {wins} of 10")


def main():
    grid_against_joint()
    seconds = {}
    for reactive, best in BEST_KNOWN.items():
        for seed in range(1, 6):
            plan = gridstow.plan(
                xu(f"storage.pcs.reactive={reactive}", f"search.seed={seed}", NO_PROOF), workers=1
            )
            label = (
                f"ga_sa, reactive {reactive}, seed {seed}, {plan.net_cost / best - 1:+.1%} on the best known"
            )
            seconds.setdefault(reactive, []).append(shown(label, plan))
    for label, ranges in (("continuous", CONTINUOUS), ("in steps", ())):
        own = shown(f"joint, {label}", gridstow.plan(xu("search.strategy=joint", *ranges, NO_PROOF)))
        print(f"  {own / np.mean(seconds['true']):.3f} of GA+SA's time")

"""The full GA+SA search for twenty seeds against the best known net costs, and `joint` beside it."""

import multiprocessing

import numpy as np
from attrs import evolve

import gridstow
from gridstow import Objective, Range, Search, plugins
from studies import CONTINUOUS, NO_PROOF, sizes, two_buses, xu

BEST_KNOWN = {"true": 21_427, "false": 106_993}
SEEDS = range(101, 121)


def shown(label, plan):
    search = plan.summary["search"]
    print(
        f"{label}: {plan.net_cost:,.0f}, {search['evaluations']:,} designs in "
        f"{search['seconds']:.2f} s, {sizes(plan)}",
        flush=True,
    )


def searched(reactive, seed):
    plan = gridstow.plan(xu(f"storage.pcs.reactive={reactive}", f"search.seed={seed}", NO_PROOF), workers=1)
    return plan.net_cost, plan.summary["search"]["evaluations"]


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
    shown("ga_sa, seed 1", gridstow.plan(xu(NO_PROOF), workers=1))
    for label, ranges in (("continuous", CONTINUOUS), ("in steps", ())):
        shown(f"joint, {label}", gridstow.plan(xu("search.strategy=joint", *ranges, NO_PROOF)))
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for reactive, best in BEST_KNOWN.items():
            costs, designs = np.transpose(pool.starmap(searched, [(reactive, seed) for seed in SEEDS], 1))
            print(
                f"ga_sa, reactive {reactive}: {(costs <= 1.01 * best).sum()} of {len(costs)} within 1 %, "
                f"{np.unique(costs.round())}, in {designs.min():,.0f} to {designs.max():,.0f} designs",
                flush=True,
            )

"""Small studies with stages and futures, and their optimum by trying every design."""

import itertools
import math

import numpy as np
import pandas as pd

import gridstow
from gridstow import Branch, Bus, Design, Injection, Network, SiteDesign, Stage, UpgradeDesign
from gridstow.evaluation.project import evaluate, rough_score
from gridstow.operation.accuracy import UNBRANCHED
from gridstow.operation.operator import Operator

HOURS = np.arange(0, 24, 4)
AMPERES = 40
MOST_KW = math.sqrt(3) * 10 * AMPERES


def street(load_kw=600, price=(0.1,) * 6, ohm=0.4, **tables):
    """Two lines at 10 kV, with a load at their end that peaks for four hours. The second carries 693 kW."""
    buses = [Bus(name="source", base_kv=10, slack_pu=1.0), *(Bus(name=n, base_kv=10) for n in ("mid", "end"))]
    ends = (("first", "source", "mid", 52), ("second", "mid", "end", AMPERES))
    branches = [
        Branch(name=name, from_bus=start, to_bus=end, r_ohm=ohm, x_ohm=ohm, max_current_a=amperes)
        for name, start, end, amperes in ends
    ]
    loads = [Injection(name="town", bus="end", p_kw=load_kw, profile="load")]
    day = pd.DataFrame({"hour": HOURS, "load": np.where(HOURS == 16, 1, 0.3), "price": price})
    storage = {
        "technology": "lfp",
        "cost_per_kwh": 200,
        "ageing": {"type": "fixed", "life_years": 14},
        "initial_soc": 0.05,
        "optional": True,
        "fixed_cost": 5000,
    }
    given = {
        "currency": "EUR",
        "network": {
            "file": Network(buses=buses, branches=branches, loads=loads),
            "voltage_limits": [0.9, 1.1],
        },
        "time": {"profiles": day},
        "economics": {"accounting": "lifetime", "discount_rate": 0.08} | tables.pop("economics", {}),
        "storage": storage | tables.pop("storage", {}),
        "site": [{"name": "A", "bus": "end"}],
        "search": "joint",
        "solver": {"proof_limit": 0},
    }
    return gridstow.make_study(**given | tables)


def cable(cost, name="cable", branch="second", **more):
    data = {"r_ohm": 0.2, "x_ohm": 0.3, "max_current_a": 200, "life_years": 40}
    return {"name": name, "type": "replace_branch", "branch": branch, "cost": cost, **data} | more


def drawn(seed, stages=2, futures=2):
    """A street with random prices, growth and cables, whose battery comes in few sizes."""
    random = np.random.default_rng(seed)
    years = [0, *sorted(random.choice(np.arange(3, 16), stages - 1, replace=False).tolist())]
    rates = random.uniform(0.012, 0.03), random.uniform(-0.005, 0.012), random.uniform(0, 0.03)
    cost = random.uniform(60e3, 600e3)
    return street(
        load_kw=random.uniform(560, 720),
        price=0.05 + random.uniform(0, 0.12) * (HOURS == 16) + random.uniform(0, 0.02, 6),
        economics={"build_years": years, "cost_decline": random.choice([0, 0.03]), "load_growth": rates[0]},
        storage={
            "cost_per_kwh": random.uniform(80, 300),
            "power_kw": {"min": 0, "max": 240, "step": 80},
            "energy_kwh": {"min": 0, "max": 1500, "step": 500},
        },
        upgrade=[cable(cost), cable(random.uniform(0.1, 1) * cost, "main", "first")],
        future=[
            {"name": f"f{i}", "weight": random.uniform(1, 3), "set": {"economics.load_growth": rate}}
            for i, rate in enumerate(rates[:futures])
        ],
    )


def _stands(study):
    """Every (kW, kWh, upgrades) that may stand."""
    (site,), names = study.sites, [upgrade.name for upgrade in study.upgrades]
    sizes = [np.arange(0, own.max + 1, own.step).tolist() for own in (site.power_kw, site.energy_kwh)]
    sets = [frozenset(own) for count in range(len(names) + 1) for own in itertools.combinations(names, count)]
    return [stand for stand in itertools.product(*sizes, sets) if bool(stand[0]) == bool(stand[1])]


def _design(years, chain):
    bought = [
        ([SiteDesign("A", kw - old[0], kwh - old[1], 0.05)], map(UpgradeDesign, built - old[2]))
        for old, (kw, kwh, built) in itertools.pairwise([(0, 0, frozenset()), *chain])
    ]
    later = [Stage(year, *own) for year, own in zip(years[1:], bought[1:], strict=True)]
    return Design(bought[0][0], "money", (), bought[0][1], later)


def _least_by_first_stage(study):
    years, operator = study.economics.build_years, Operator(study.storage_alone(), "money")
    stands, least = _stands(study), {}

    def holds(stand, last):
        """With new cells, which rules out no design."""
        year, design = operator.in_year(last), study.matched(_design([0], [stand]))
        return (
            not year.upgraded(design.upgrades).run(design, UNBRANCHED.for_failing(), may_stop=True).violation
        )

    allowed = [
        [own for own in stands if holds(own, last)] for last in (*years[1:], study.economics.project_years)
    ]
    for chain in itertools.product(*allowed):
        if all(old <= new for pair in itertools.pairwise(chain) for old, new in zip(*pair, strict=True)):
            design = study.matched(_design(years, chain))
            rough = rough_score(operator, design)
            if rough.feasible and rough.cost < least.get(chain[0], math.inf) + 500:
                score = evaluate(operator, design, UNBRANCHED).score
                least[chain[0]] = min(
                    least.get(chain[0], math.inf), score.cost if score.feasible else math.inf
                )
    return least


def least_net_costs(study):
    """That of the best shared first stage, and that of each future alone."""
    tables = [_least_by_first_stage(own) for own in study.in_futures.values() or [study]]
    weights = [future.weight for future in study.futures] or [1]
    shared = (
        np.average([table[first] for table in tables], weights=weights)
        for first in set.intersection(*map(set, tables))
    )
    return min(shared, default=math.inf), [min(table.values(), default=math.inf) for table in tables]

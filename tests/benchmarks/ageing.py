"""`joint` with ageing models such as a plug-in might have, against a search over schedules."""

import numpy as np

import gridstow
import own_ageing

SEEDS = range(200, 266)


def random_study(seed):
    rng, models = np.random.default_rng(seed), own_ageing.SMOOTH + own_ageing.RUGGED
    model = models[seed % len(models)](stress=rng.uniform(0.5, 2))
    price = own_ageing.PRICE * rng.uniform(0.7, 1.4, 12)
    accounting = ("lifetime", "paper")[seed % 2]
    return own_ageing.study_of([model], accounting, [price], rng.uniform(120, 320), rng.choice([0, 0.05]))


def main():
    rows = {"smooth": [], "rugged": []}
    for study in map(random_study, SEEDS):
        plan, best = gridstow.plan(study, workers=1), own_ageing.optimum(study)
        gap = 100 * (plan.net_cost - best) / max(abs(best), plan.annual["life_cycle_cost"] / 4, 1)
        is_noted = any("may not be within" in note for note in plan.summary["notes"])
        is_smooth = type(study.sites[0].battery.ageing) in own_ageing.SMOOTH
        rows["smooth" if is_smooth else "rugged"].append((gap, is_noted))
        if gap > 2 and not is_noted:
            print(f"Unnoted: {gap:.1f} % for {study.sites[0].battery.ageing}, {study.economics.accounting}")
    for kind, found in rows.items():
        gap, is_noted = np.transpose(found)
        is_far = gap > 2
        print(
            f"{len(gap)} {kind} models: median {np.median(gap):.1f} %, most {gap.max():.1f} %. "
            f"{is_far.sum()} over 2 %, of which {is_noted[is_far].sum():.0f} are noted; "
            f"{is_noted[~is_far].sum():.0f} others are noted too.",
            flush=True,
        )

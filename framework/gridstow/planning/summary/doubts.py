"""Notes on what a plan's figures leave out."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridstow.changes import SourceSetting, TapPosition
from gridstow.errors import listed
from gridstow.evaluation.operated import OperatedDays, OperatedDesign
from gridstow.planning.summary import financials
from gridstow.planning.summary.what_binds import is_at_largest
from gridstow.study.design import Design
from gridstow.study.study import Study
from gridstow.study.upgrade import changes_of

_NOTABLE = 0.01  # of the life-cycle cost; less would not change a planner's mind


def on_typical_days(operated: OperatedDesign) -> Iterator[str]:
    """Yields a note if typical days understate what storage earns by carrying energy across days."""
    if operated.year and operated.is_feasible and any(operated.year.operator.matrices.storage.carries):
        whole, typical = operated.year.appraisal, operated.searched.appraisal
        if (unseen := typical.net_cost - whole.net_cost) > _NOTABLE * max(whole.life_cycle_cost, 100):
            yield (
                f"All days of a cluster carry the same energy on, so the typical days miss {unseen:,.0f} "
                f"{operated.year.operator.study.currency} a year of what this design earns. Other sizes may "
                "be better: set time.typical_days = 0 to size on all days."
            )


def on_largest_sizes(study: Study, design: Design) -> Iterator[str]:
    """Yields a note if a search ended at the top of a range, which then decided the plan."""
    full = [
        f"{name} = {allowed.max:,.6g} at {site.name}"
        for site, sizes in zip(study.sites, design.standing(study.economics.project_years).sites, strict=True)
        for name, allowed in site.ranges.items()
        if sizes.built and allowed.min < allowed.max and is_at_largest(allowed, sizes.bought[name])
    ]
    if full:
        yield f"Some sizes stand at their max: {listed(full)}. A higher max may give a cheaper plan."


def on_the_bill(study: Study, plan: OperatedDays, baseline: OperatedDays | None) -> Iterator[str]:
    """Yields notes if the bill is unchecked, or if pricing losses apart from it inflates the income."""
    if not plan.operator.matrices.meter.is_checked:
        yield (
            f"{type(study.tariff).__name__} has a `build` but no `yearly_bill` of its own, so its bill is "
            "taken from the model unchecked."
        )
    owed = financials.owed_to_loss_prices(plan) - financials.owed_to_loss_prices(baseline)
    if owed > max(_NOTABLE * plan.appraisal.life_cycle_cost, 1):
        yield (
            "Losses are priced apart from the bill. On a meter that counts them too, the new storage earns "
            f"{owed:,.0f} {study.currency} a year less than reported. Set tariff.loss_price to what a lost "
            "kWh costs you."
        )


def on_yearly_choices(plan: OperatedDays) -> Iterator[str]:
    """Yields a note if a plug-in's priced variable of no one day, perhaps equipment, varies by state."""
    matrices = plan.operator.matrices
    yearly = matrices.variables.yearly_purchases("battery", "pcs", "load", "pv")
    varies = np.zeros(matrices.columns.count + 1, bool)
    varies[yearly] = np.ptp([state.appraisal.run.x[yearly] for state in plan.states], axis=0) > 1e-3
    variables = matrices.variables.by_name.items()
    if names := [name for name, variable in variables if varies[matrices.columns.at(variable)].any()]:
        yield (
            f"Each year of the project chooses its own {listed(names)}. If that is equipment which is bought "
            "once, make it a size of its battery or converter, or a fixed number."
        )


def on_upgrades(study: Study, plan: OperatedDays) -> Iterator[str]:
    """Yields notes on what the upgrades that are built take for granted."""
    upgrades = plan.appraisal.design.standing(study.economics.project_years).upgrades
    changes = changes_of(upgrades, study.network)
    if any(isinstance(change, SourceSetting) for change in changes):
        yield (
            "A source's new voltage also moves every feeder on its busbar that is not in this network. Check "
            "those, and narrow its range to what they allow."
        )
    raised = (
        each
        for each in changes
        if isinstance(each, SourceSetting) and each.pu > study.network.sources[each.bus]
    )
    if any(raised) and plan.appraisal.loss_saving > 0:
        yield (
            "The source is raised as far as that saves losses, not just as far as the limits need. Loads "
            "that draw more at a higher voltage save less. Lower the top of its range to keep a margin."
        )
    named = {upgrade.name for upgrade in study.upgrades}
    proposed = changes_of((each for each in upgrades if each.name not in named), study.network)
    if assumed := [each.branch for each in proposed if isinstance(each, TapPosition) and each.step_percent]:
        yield f"The network file gives no taps for {listed(assumed)}. Check that the usual ones are there."


def past_stated_limits(study: Study, extremes: dict[str, Any]) -> Iterator[str]:
    """Yields a note for each import or export limit that the network file states and the plan passes."""
    network = study.network
    for key, kw in network.stated_limits.items():
        peak = extremes[key.replace("max", "peak")]
        if key not in network.connection_limits and peak > kw + 0.5:
            yield (
                f"The plan {key.split('_')[1]}s up to {peak:,.0f} kW, past the {kw:,.0f} kW that "
                f"{network.source} states. To hold that limit, set network.{key} = {kw:.10g}."
            )

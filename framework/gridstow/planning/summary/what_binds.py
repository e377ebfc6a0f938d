"""Why a plan fails: a limit that no site can reach, a site at its largest size, the budget or `max_sites`."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from gridstow.days.year import Year
from gridstow.errors import SolverError, listed, named
from gridstow.evaluation.operated import OperatedDays, OperatedDesign
from gridstow.evaluation.replay import KINDS
from gridstow.fields import Range
from gridstow.formulation.limits import IMPORT
from gridstow.grid.feeder import BASE_KVA
from gridstow.grid.powerflow import Collapse, controlled_flow
from gridstow.planning.summary.verdict import extremes
from gridstow.study.design import Design
from gridstow.study.site import Site
from gridstow.study.study import Study

# Trial injections that test whether a site can relieve a limit: shares of the peak power, in 8 directions of
# the PQ plane. Small ones are tried too, since a large one can overshoot or collapse the flow.
_PROBES = np.outer([0.02, 0.1, 0.3, 1.0], np.exp(0.25j * np.pi * np.arange(8))).ravel()
_FULL = 0.999  # this share of a max or of the budget counts as all of it, as solvers stop just short
_ALIKE = 1.25  # dropping useless sites may raise any violation by this factor, as they still help a little
_NOTHING_BINDS = (
    "No largest size, budget or max_sites is reached. Another limit may stand against this one, "
    "or the day may leave no time to charge or to discharge."
)
_Reach = tuple[dict[str, Any], set[str]]  # a violation, and the sites that could halve it


class Bind(NamedTuple):
    kind: str  # "out_of_reach", "largest_size", "budget", "max_sites" or "operation"
    sentence: str


def what_binds(study: Study, operated: OperatedDesign, is_searched: bool) -> list[Bind]:
    """Returns what keeps a design from meeting its limits. Sizes are blamed only if `is_searched`."""
    return _binds(study, operated.design, _reach(operated), is_searched)


def _binds(study: Study, design: Design, reach: Iterable[_Reach], is_searched: bool) -> list[Bind]:
    binds, helpful = [], set[str]()
    for violation, names in reach:
        helpful |= names
        if not names:
            place = _place(violation)
            where = "near that bus" if violation["unit"] == "p.u." else f"behind {place}"
            cure = f"add one {where}, or change the network or the limit"
            binds.append(Bind("out_of_reach", f"No site can reach the limit of {place}: {cure}."))
    if helpful and is_searched:
        sites = [site for site in study.sites if site.name in helpful and not site.existing]
        found = [*_at_largest(sites, design), *_at_budget_or_max_sites(study, sites, design)]
        binds += found or [Bind("operation", _NOTHING_BINDS)]
    return list(dict.fromkeys(binds))


def is_out_of_reach(operated: OperatedDesign) -> bool:
    """Whether it has a violation that no site could halve, at any size."""
    return any(not names for _, names in _reach(operated))


def without_useless_sites(year: Year, nearest: OperatedDesign) -> OperatedDesign:
    """Drops the sites of an infeasible design that reach no violated limit, unless a violation grows much.

    The search for the least violation ignores cost, so it buys storage for any gain, however small.
    """
    reach, design = list(_reach(nearest)), nearest.design
    helpful = {name for _, names in reach for name in names}
    sites = [
        site.empty if site.may_stay_empty and site.name not in helpful and not site.existing else sizes
        for site, sizes in zip(year.study.sites, design.sites, strict=True)
    ]
    # Under a budget or max_sites, the sites that are built are what shows that those bind.
    kinds = {bind.kind for bind in _binds(year.study, design, reach, is_searched=True)}
    if reach and tuple(sites) != design.sites and not kinds & {"budget", "max_sites"}:
        with suppress(SolverError):
            fewer = year.operate(evolve(design, sites=sites), nearest.year is not None, is_failing=True)
            run = fewer.widest.appraisal.run
            is_alike = (_violations(fewer) <= _ALIKE * _violations(nearest) + 1e-6).all()
            if run.is_complete and not (run.breach or run.obstacle) and is_alike:
                return fewer
    return nearest


def _violations(operated: OperatedDesign) -> np.ndarray:
    """Returns the worst violation at each bus, branch and connection limit, or 0 where there is none."""
    flows = [state.after for state in operated.widest.states]
    low, high = np.nan_to_num(operated.widest.operator.study.voltage_limits, nan=1).T[..., None, None]
    outside = [np.maximum(low - flow.voltage, flow.voltage - high).max(axis=(1, 2)) for flow in flows]
    overload = [flow.loading.max(axis=1) - 1 for flow in flows]
    connection = [flow.excess[IMPORT:].max(axis=1) for flow in flows]
    return np.hstack([outside, overload, connection]).max(axis=0).clip(min=0)


def _place(violation: dict[str, Any]) -> str:
    if violation["unit"] == "kW":
        return "the connection"
    return named("branch", violation["branch"]) if "branch" in violation else named("bus", violation["bus"])


def _reach(operated: OperatedDesign) -> Iterator[_Reach]:
    """Yields each of the worst violations, with the names of the sites that could halve it."""
    days = operated.widest if operated.widest.failing else operated.searched
    if days.appraisal.run.is_complete and not days.appraisal.run.breach:
        for violation in extremes(days)["misses"]:
            state = next(each for each in days.states if violation in each.after.violations)
            yield violation, _sites_reaching(state, violation)


def _sites_reaching(days: OperatedDays, violation: dict[str, Any]) -> set[str]:
    """Returns the sites at which some trial injection halves the violation in the exact flow."""
    operator, kind = days.operator, KINDS.index(violation["kind"])
    study, matrices = operator.study, operator.matrices
    number, row = days.after.places[days.after.violations.index(violation)]
    feeder, (nodes, directions, _) = study.topology.feeders[number], matrices.injections.controls[number]
    when = np.s_[:, violation["period"], violation["step"]]
    known = matrices.injections.uncontrolled[number][when][:, None]
    power = known.copy()
    controls = days.dispatch.calls.get(violation.get("call", ""), days.dispatch.controls)
    np.add.at(power[:, 0], nodes, directions * controls[number][when])
    peak = np.abs(matrices.injections.uncontrolled[number]).sum(axis=0).max()

    def excess(port: int, added: complex) -> float:
        moved = power.copy()
        moved[port] += added
        try:
            return float(operator.limits[number].excess(controlled_flow(feeder, known, moved))[kind, row, 0])
        except Collapse:
            return np.inf

    half, names = excess(0, 0) / 2, set()
    for site in study.sites:
        site_feeder, port = study.topology.port("storage", site.name, site.bus)
        probes = _PROBES[slice(None, None, 1 if site.pcs.reactive else 4)]
        probes = probes * max(peak, site.power_kw.max / BASE_KVA)
        if site_feeder == number and any(excess(port, added) < half for added in probes):
            names.add(site.name)
    return names


def is_at_largest(allowed: Range, size: float) -> bool:
    return size >= _FULL * allowed.at_most(allowed.max)


def _at_largest(sites: list[Site], design: Design) -> Iterator[Bind]:
    given = {sizes.name: sizes for sizes in design.sites}
    for site in sites:
        sizes = given[site.name]
        full = [
            f"{name} = {sizes.bought[name]:,.6g}"
            for name, allowed in site.ranges.items()
            if is_at_largest(allowed, sizes.bought[name]) and (sizes.built or not allowed.max)
        ]
        if full:
            yield Bind(
                "largest_size",
                f"Site {site.name} stands at its largest size, {' and '.join(full)}: raise that max.",
            )


def _at_budget_or_max_sites(study: Study, sites: list[Site], design: Design) -> Iterator[Bind]:
    given = {sizes.name: sizes for sizes in design.sites}
    empty = [site for site in sites if not given[site.name].built]
    if (budget := study.economics.budget) is not None:
        left = budget - study.capital(design)
        if left <= (1 - _FULL) * budget or any(
            left < _next_step(site, given[site.name].built) for site in sites
        ):
            yield Bind("budget", f"The budget of {budget:,.0f} {study.currency} allows no more: raise it.")
    new, most = [site for site in study.sites if not site.existing], study.search.max_sites
    count = sum(given[site.name].built for site in new)
    # Where two limits are violated equally, no one site lowers the worst, and none is built.
    if empty and most is not None and most < len(new) and (count == most or len(empty) == len(sites)):
        names = listed([site.name for site in empty])
        yield Bind("max_sites", f"max_sites = {most} keeps {names} empty, which could help: raise it.")


def _next_step(site: Site, is_built: bool) -> float:
    """Returns the capital for a site's smallest design or, if it is built, for its dearest single step."""
    least = {name: size.min for name, size in site.ranges.items()}
    least["power_kw"] = least["power_kw"] or site.power_kw.step or 1e-3
    if not is_built:
        return site.capital(**least)
    steps = (
        site.capital(**least | {name: least[name] + size.step})
        for name, size in site.ranges.items()
        if size.step
    )
    return max(steps, default=site.capital(**least)) - site.capital(**least)

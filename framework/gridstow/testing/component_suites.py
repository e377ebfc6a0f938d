"""The suites for components: the fixed cases, then `examples` random ones, all under every law."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from random import Random
from typing import Any

import numpy as np
from attrs import evolve

from gridstow.errors import InputError
from gridstow.model.components import PCS, PV, Battery, Line, Load, Tariff
from gridstow.results.plan import Plan
from gridstow.study.study import Solver, VoltageRules
from gridstow.testing.bench import evening_peak, negative_prices, two_days_in_a_row, whole_life, with_room
from gridstow.testing.cases import Case, random_case
from gridstow.testing.companions import companions
from gridstow.testing.law import BrokenLaw, at_least, equal, require
from gridstow.testing.load_law import judge_load_energy
from gridstow.testing.money_laws import CENT, objective_tolerance, yearly_worth
from gridstow.testing.price_laws import judge_purchases, judge_tariff
from gridstow.testing.running_costs import judge_running_costs
from gridstow.testing.storage_laws import ConverterLoss, StandingLoss
from gridstow.testing.trial import check_dispatch, generators, trying

_EXAMPLES = 1
_LEAST_SWING, _LEAST_SWING_WITH_ROOM = 0.25, 0.05  # of the battery's window
_ROOMY_KW = (400, 4000)
# Most random cases are feasible, but a handful can all be infeasible by chance.
_MANY, _LEAST_FEASIBLE = 12, 1 / 4


def check_battery(
    battery: Battery,
    *,
    examples: int = _EXAMPLES,
    seed: int = 0,
    standing_loss_kw: StandingLoss | None = None,
) -> None:
    """`standing_loss_kw(sizes, stored_kwh)` states what the store loses besides its self-discharge."""
    _run_suite({"battery": battery}, examples, seed, standing_loss_kw=standing_loss_kw)


def check_pcs(
    pcs: PCS, *, examples: int = _EXAMPLES, seed: int = 0, loss_kw: ConverterLoss | None = None
) -> None:
    """`loss_kw(sizes, p_kw, q_kvar)` states all that it loses, where that is not what `efficiency` says."""
    _run_suite({"pcs": pcs}, examples, seed, converter_loss_kw=loss_kw)


def check_pv(pv: PV, *, examples: int = _EXAMPLES, seed: int = 0) -> None:
    _run_suite({"pv": pv}, examples, seed)


def check_load(load: Load, *, examples: int = _EXAMPLES, seed: int = 0) -> None:
    _run_suite({"load": load}, examples, seed)


def check_line(line: Line, *, examples: int = _EXAMPLES, seed: int = 0) -> None:
    """Results come from the exact flow whatever a line says, so its equations show in the bound."""

    def meets_its_bound(case: Case, plan: Plan) -> None:
        bound, objective = plan.summary["check"]["objective_bound"], plan.annual["operating_objective"]
        require(
            "relaxation", bound is not None, "the lines' equations give no bound, or are not the exact flow's"
        )
        equal("relaxation", "the bound", bound, objective, objective_tolerance(plan))

    parts = {"line": line, "solver": Solver(formulation="cone")}
    _run_suite(parts, examples, seed, on_the_peak=meets_its_bound)


def check_tariff(tariff: Tariff, *, examples: int = _EXAMPLES, seed: int = 0) -> None:
    """A tariff may refuse a case with InputError, but not one whose prices are all positive."""
    study, design = evening_peak(tariff=tariff, voltage=VoltageRules(voltage_limits=(0.9, 1.1)))
    site = evolve(study.sites[0], power_kw=4, energy_kwh=16)
    # A leak makes it buy something even where prices are flat.
    site = evolve(site, battery=evolve(site.battery, self_discharge_per_day=0.2))
    sizes = evolve(design.sites[0], power_kw=4, energy_kwh=16)
    small = Case(evolve(study, sites=[site]), evolve(design, sites=[sizes]))
    with trying("a small battery", small):
        judge_tariff(small)
        plan = check_dispatch(small)
        worth = yearly_worth(study, plan, plan.data.p_kw.values[0])
        # A bill may curve a little, even over 4 kW.
        equal("marginal_price", "the arbitrage", plan.annual["arbitrage"], worth, 0.01 * abs(worth) + CENT)
    _run_suite({"tariff": tariff}, examples, seed, refusal=(InputError,))


def check_bill(
    *,
    tariff: Tariff | None = None,
    pv: PV | None = None,
    load: Load | None = None,
    battery: Battery | None = None,
) -> None:
    """The given parts with every combination of the kit's own for the other kinds, under every law."""
    given: dict[str, Any] = {"tariff": tariff, "pv": pv, "load": load, "battery": battery}
    kinds = companions() | {kind: [part] for kind, part in given.items() if part is not None}
    for parts in itertools.product(*kinds.values()):
        case = evening_peak(**dict(zip(kinds, parts, strict=True)))
        with trying(", ".join(type(part).__name__ for part in parts), case):
            plan = check_dispatch(case)
            if not plan.feasible:
                _with_enough_room(case, plan.summary["message"].rstrip("."), {})


def _random_company(rng: Random, parts: dict[str, Any]) -> Case:
    drawn = {kind: rng.choice(own) for kind, own in companions().items() if kind != "battery"}
    return random_case(rng, **drawn | parts)


def _run_suite(
    parts: dict[str, Any],
    examples: int,
    seed: int,
    *,
    refusal: tuple[type[Exception], ...] = (),
    on_the_peak: Callable[[Case, Plan], None] | None = None,
    **losses: Any,
) -> None:
    """The first of `parts` is under test. By a `refusal` it may decline any case but the evening peak."""
    part, peak = next(iter(parts.values())), evening_peak(**parts)
    with trying("the evening peak", peak):
        if isinstance(part, Battery | PCS):
            judge_purchases(peak, part)
        plan = check_dispatch(peak, **losses)
        # Reading the costs takes three more models, so not for a part that has none.
        if plan.summary["annual"]["other_costs"] or plan.summary["bill"]["in_other_costs"]:
            judge_running_costs(peak.study, part)
        room_kw = None
        if complaint := _why_idle(peak, plan, _LEAST_SWING):
            room_kw, peak, plan = _with_enough_room(peak, complaint, losses)
        if on_the_peak:
            on_the_peak(peak, plan)

    def fitted(case: Case) -> Case:
        return with_room(case, room_kw) if room_kw else case

    others = {"negative prices": fitted(negative_prices(**parts))}
    others["one meter"] = fitted(
        evening_peak(**{kind: own[-1] for kind, own in companions().items()} | parts)
    )
    if "battery" in parts:
        others["a whole life"] = fitted(whole_life(**parts))
    others |= {name: _random_company(rng, parts) for name, rng in generators(examples, seed)}
    feasible = [(peak, plan)]
    for name, case in others.items():
        with trying(name, case):
            feasible += _if_feasible(case, refusal, losses)
    if isinstance(part, Load):
        judge_load_energy(feasible)
    if "battery" in parts:
        case = fitted(two_days_in_a_row(**parts))
        # A battery may refuse to carry energy on.
        with trying("two days in a row", case):
            _if_feasible(case, (InputError,), losses)
    # Random sizes seldom suit a part that needs room.
    if examples >= _MANY and not room_kw:
        share = (len(feasible) - 1) / len(others)
        at_least("exercised", "the share of feasible cases", share, _LEAST_FEASIBLE, 0)


def _why_idle(case: Case, plan: Plan, least_swing: float) -> str | None:
    """Why a case does not put the first site's battery to work, if it does not."""
    if not plan.feasible:
        return plan.summary["message"].rstrip(".")
    swing = np.ptp(plan.data.soc.values[0]) / np.ptp(case.study.sites[0].battery.soc_limits)
    return None if swing >= least_swing else f"the battery uses {swing:.0%} of its window"


def _with_enough_room(case: Case, complaint: str, losses: dict[str, Any]) -> tuple[float, Case, Plan]:
    """The first of the roomy cases in which the battery works, with its power in kW and its dispatch."""
    for power_kw in _ROOMY_KW:
        roomy = with_room(case, power_kw)
        plan = check_dispatch(roomy, **losses)
        if not _why_idle(roomy, plan, _LEAST_SWING_WITH_ROOM):
            return power_kw, roomy, plan
    raise BrokenLaw(
        "exercised",
        f"{complaint}. Nor does a store of twelve hours and up to {_ROOMY_KW[-1]:,} kW cycle on a stiff "
        "feeder. Look for a limit or a cost in the wrong unit",
    )


def _if_feasible(
    case: Case, refusal: tuple[type[Exception], ...], losses: dict[str, Any]
) -> list[tuple[Case, Plan]]:
    try:
        plan = check_dispatch(case, **losses)
    except refusal as error:
        if error.__cause__:  # a crash in the part, put into words
            raise
        return []
    return [(case, plan)] * plan.feasible

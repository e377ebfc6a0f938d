"""How much more load, or more sun, than the study foresees breaks a plan in some year of the project."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gridstow.days.year import Year
from gridstow.errors import InputError
from gridstow.evaluation.bearing import bears
from gridstow.evaluation.project import cells_of
from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import YEAR
from gridstow.operation.operator import Operator
from gridstow.planning.summary.hosting import hard_steps, power_of
from gridstow.reinforcement.probe import LimitRows, Probe
from gridstow.study.design import Design
from gridstow.study.study import Study

_PERCENTS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100)
_ON_A_SLOW_FLOW = (1, 10)
_WORDS = {"load": "load", "pv": "sun"}


def rests_on_one_year(studies: Sequence[Study]) -> bool:
    """Whether some futures have the load and sun of at most one year between them."""

    def weather(study: Study) -> list[np.ndarray]:
        names = sorted({unit.profile for _, unit in study.network.units if unit.profile})
        return [study.timeline.values(name) for name in names]

    first, *others = map(weather, studies)
    is_shared = all(len(own) == len(first) and all(map(np.array_equal, first, own)) for own in others)
    return is_shared and studies[0].timeline.periods <= 366


def headroom(year: Year, days: Operator, design: Design, lives: Sequence[float]) -> dict[str, Any]:
    """For "load" and "pv", the most per cent more that was seen to hold, and the least seen to break it.

    The storage is dispatched anew on the `days`, with its cells at their most worn. `lives` are by purchase.
    """
    study, economics, cells = year.study, year.study.economics, cells_of(year.study, design)
    rules, kinds = economics.rules, {kind: own for kind in _WORDS if (own := power_of(year, kind)).any()}
    states = [
        State(end, tuple(rules.follows_years * cells.oldest(lives, span.years)))
        for span in reversed(rules.horizon.spans(design.build_years))
        for end in reversed(span.ends)
    ]
    steps = list(dict.fromkeys(step for kind, own in kinds.items() for step in hard_steps(year, kind, own)))
    # The flow alone cannot say whether a required backup still lasts.
    probe = Probe(year.whole, LimitRows(study), steps) if steps and not study.required_services else None

    def holds(state: State, kind: str, percent: int) -> bool:
        factors = economics.growth(state.year)._asdict()
        factors[kind] *= 1 + percent / 100
        operator, standing = days.unchanged.in_state(state._replace(year=1), design.standing(state.year))
        try:
            if probe and probe.flow(standing.upgrades, factors).excess.max() <= 2 * YEAR.violation:
                return True
        except InputError:
            return False
        has_control = (
            any(sizes.built for sizes in standing.sites) or operator.matrices.injections.devices.names
        )
        return bool(has_control) and bears(operator, standing, factors["load"], factors["pv"])

    def bracket(kind: str) -> dict[str, int | None]:
        percents = _ON_A_SLOW_FLOW if days.has_slow_flow else _PERCENTS
        return _bracket(lambda percent: all(holds(state, kind, percent) for state in states), percents)

    return {kind: bracket(kind) for kind in kinds}


def _bracket(holds: Callable[[int], bool], percents: Sequence[int]) -> dict[str, int | None]:
    """The least is tried first, as a plan with storage sits right on a limit."""
    low, high, middle = -1, len(percents), 0
    while high - low > 1:
        low, high = (middle, high) if holds(percents[middle]) else (low, middle)
        middle = (low + high + 1) // 2
    return {
        "holds_percent": percents[low] if low >= 0 else 0,
        "breaks_percent": percents[high] if high < len(percents) else None,
    }


def tightest(found: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Of several futures."""
    kinds = dict.fromkeys(kind for own in found for kind in own)
    return {
        kind: min((own[kind] for own in found if kind in own), key=lambda each: each["holds_percent"])
        for kind in kinds
    }


def note_on(found: Mapping[str, Any], days: int) -> str:
    def clause(kind: str, holds_percent: int, breaks_percent: int | None) -> str:
        if breaks_percent is None:
            return f"It bears at least {holds_percent} % more {_WORDS[kind]}."
        borne = f", though it bears {holds_percent} %" if holds_percent else ""
        return f"{breaks_percent} % more {_WORDS[kind]} breaks it{borne}."

    data = "one year" if days > 300 else "one day" if days == 1 else f"{days} days"
    short = "" if days > 300 else ", less than one year"
    clauses = " ".join(clause(kind, **own) for kind, own in found.items())
    cure = "To hold other years too, add each as a [[future]]."
    return f"This plan rests on {data} of weather and load{short}. {clauses} {cure}"

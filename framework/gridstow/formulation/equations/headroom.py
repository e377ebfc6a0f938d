"""Makes room for all services' offers in each site's converter and store.

With the scheduled power p and q, the up offers u of duration τ, and the energy k that is kept for an outage:

    (p + Σ u)² + q² <= S²                          the converter, on a full call
    stored >= floor + (Σ τ u + Σ k) / η            at the start and at the end of each step
    stored >= floor + (Σ ∫ u dt + Σ k) / η         over the last τ, so that no kWh backs two steps of one call
    Σ k kVA / kWh <= S                             the converter, in an outage

Down is the mirror of up. The share α of an offer that is called on average passes through the cells on top of
the schedule, so a schedule in the other direction does not undo its losses or its wear.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from linopy import Constraint, LinearExpression, Variable

from gridstow.formulation.equations.services import Services
from gridstow.formulation.equations.year_cycle import DaySpan
from gridstow.model.components import Sizes, Terminals
from gridstow.model.equations import Model, Part
from gridstow.model.service import CALLS
from gridstow.study.site import Site

LABEL = "headroom"


class Headroom:
    """The offers summed by site, over all of the study's sites. The dicts are by the direction of a call.

    `offered` is the whole power, and `called` its mean share, in kW. A direction without offers is absent.
    `at_start` and `at_end` are the kWh that the store keeps clear of its floor ("up") and of its ceiling.
    """

    def __init__(self, model: Model, sites: Sequence[Site], sizes: Sizes, services: Services) -> None:
        self._part = part = model.part(LABEL, [site.name for site in sites], sites)
        self._sizes = sizes
        self._efficiency = {
            way: part.by_name([site.call_efficiencies[way] for site in sites]) for way in CALLS
        }
        self.offered, self.called = dict[str, LinearExpression](), dict[str, LinearExpression]()
        self.at_start, self.at_end = dict[str, LinearExpression](), dict[str, list[LinearExpression]]()
        backups = [each.offer for each in services if each.offer.kept_kwh is not None]
        for way in CALLS:
            calls = [
                (kw, each.offer) for each in services if (kw := getattr(each.offer, f"{way}_kw")) is not None
            ]
            self._add_way(way, calls, [offer.kept_kwh for offer in backups] * (way == "up"))
        if backups:
            kva = (
                own.kept_kwh * (own.needed_kva / own.needed_kwh.where(own.needed_kwh > 0)).fillna(0)
                for own in backups
            )
            part.constrain("outage_rating", self._total(kva) <= sizes.power_kw)

    def _total(self, terms: Iterable[LinearExpression]) -> LinearExpression:
        names = self._part.names
        first, *others = (
            own if own.indexes["name"].equals(names) else own.reindex(name=names).fillna(0) for own in terms
        )
        return sum(others, first)

    def _add_way(self, way: str, calls: Sequence[tuple[LinearExpression, Any]], kept: Sequence[Any]) -> None:
        if not (calls or kept):
            return
        per_kwh = self._efficiency[way] ** -CALLS[way]
        lasting = [kw * offer.duration_hours for kw, offer in calls]
        self.at_start[way], self.at_end[way] = self._total([*lasting, *kept]) * per_kwh, []
        if not calls:
            return
        self.offered[way] = self._total(kw for kw, _ in calls)
        if shares := [kw * offer.called_share for kw, offer in calls if offer.called_share]:
            self.called[way] = self._total(shares)
        hours, kept_next = self._part.timeline.step_hours, [_shifted(own, -1) for own in kept]
        self.at_end[way].append(self._total([*lasting, *kept_next]) * per_kwh)
        if any(offer.duration_hours > hours for _, offer in calls):
            spent = (
                _shifted(kw, back) * min(hours, offer.duration_hours - back * hours)
                for kw, offer in calls
                for back in range(math.ceil(offer.duration_hours / hours - 1e-9))
            )
            self.at_end[way].append(self._total([*spent, *kept_next]) * per_kwh)

    def scheduled(self, cells: Terminals) -> Terminals:
        """The cells' power without what is called, which is what the converters schedule."""
        part, sides = self._part, {"down": cells.charge_kw, "up": cells.discharge_kw}
        for way, name in (("down", "charge_kw"), ("up", "discharge_kw")):
            if way in self.called:
                own = part.variable(f"scheduled_{name}", lower=0)
                part.constrain(f"called_{way}", sides[way] == own + self.called[way] * self._at_cells(way))
                sides[way] = own
        return Terminals(sides["down"], sides["up"], cells.stored_kwh)

    def _at_cells(self, way: str) -> Any:
        """The kW at the cells' terminals for each kW that is called."""
        field = "discharge_efficiency" if way == "up" else "charge_efficiency"
        of_cells = self._part.by_name([getattr(site.battery, field) for site in self._part.instances])
        return (self._efficiency[way] / of_cells) ** -CALLS[way]

    def mean_call(self, names: pd.Index) -> LinearExpression | float:
        """What the called shares add to the mean power that some sites feed in."""
        return sum((CALLS[way] * kw.sel(name=names) for way, kw in self.called.items()), 0.0)

    def full_calls(self, names: pd.Index) -> dict[str, LinearExpression]:
        """What a full call adds to that mean power."""
        return {
            way: CALLS[way] * kw.sel(name=names) - self.mean_call(names) for way, kw in self.offered.items()
        }

    def fit_converters(self, part: Part, scheduled: Sequence[Any]) -> None:
        """`scheduled` is the power of the converters of `part`, as a whole or of each phase."""
        sites = pd.Series(self._part.instances, self._part.names)[part.names]
        rating, share = self._sizes.power_kw.sel(name=part.names), 1 / len(scheduled)
        room = rating * (share * part.by_name([site.active_share for site in sites]))
        has_q = part.by_name([site.pcs.reactive for site in sites])
        for way, kw in self.offered.items():
            for leg, (p, q) in enumerate(scheduled, 1):
                name = f"room_{way}" + f"_{leg}" * (share < 1)
                fed = kw.sel(name=part.names) * (CALLS[way] * share) + p
                if not has_q.all():
                    part.constrain(name, CALLS[way] * fed <= room, where=~has_q)
                if has_q.any():
                    among = part.names[has_q.values]
                    part.cone(name, [fed.sel(name=among), q.sel(name=among)], at_most=room.sel(name=among))

    def fit_stores(self, stored: Variable, midnights: Sequence[Variable], spans: Sequence[DaySpan]) -> None:
        """`midnights` start the days of the sites that carry energy on, and `spans` bound them."""
        part, before = self._part, 1 * _shifted(stored, 1)
        if midnights:
            is_first = part.timeline.labelled(np.arange(part.timeline.steps) == 0).astype(float)
            last = stored.isel(step=-1, drop=True)
            starts = self._total(own - last.sel(name=own.indexes["name"]) for own in midnights)
            before = before + starts * is_first
        for way, edge in (("up", self._sizes.floor_kwh), ("down", self._sizes.ceiling_kwh)):
            if way in self.at_start:
                levels = [(before, self.at_start[way]), *((1 * stored, kwh) for kwh in self.at_end[way])]
                for when, (level, kwh) in zip(("start", "end", "call"), levels, strict=False):
                    left = CALLS[way] * level - kwh
                    part.constrain(f"{way}_at_{when}", left >= CALLS[way] * edge)
                    for number, span in enumerate(spans, 1):
                        own = span.bottom if way == "up" else span.top
                        rule = left.sel(name=own.indexes["name"]) >= CALLS[way] * own
                        part.constrain(f"{way}_at_{when}_in_year_{number}", rule)

    def fit_cells(self, rules: Mapping[str, Any], cells: Terminals, scheduled: Terminals) -> None:
        """Repeats each of the batteries' own `rules` that limits the cells' power, under a full call."""
        through = {way: self._at_cells(way) for way in CALLS}
        by_step = {
            name: rule for name, rule in rules.items() if {"name", "period", "step"} <= set(rule.labels.dims)
        }
        for way, opposite, own, other in (("up", "down", 1, 0), ("down", "up", 0, 1)):
            for name, rule in by_step.items() if way in self.offered else ():
                names = rule.labels.indexes["name"]
                rate, back = (_rate(rule, cells[side].sel(name=names)) for side in (own, other))
                is_limit = (rule.sign == "<=") & (rate > 0) | (rule.sign == ">=") & (rate < 0)
                if (is_limit := is_limit & (rule.labels >= 0)).any():
                    # The schedule's power in the other direction is given up first.
                    called = (self.offered[way] - scheduled[other] / through[opposite]) * through[way]
                    added = (called + scheduled[own] - cells[own]).sel(name=names)
                    lhs = rule.lhs + added * rate - cells[other].sel(name=names) * back
                    self._part.constrain(f"{name}_{way}", lhs.to_constraint(rule.sign, rule.rhs), is_limit)


def _rate(rule: Constraint, variable: Variable) -> Any:
    """The coefficient in each of a constraint's rows of the variable at that row's own site and step."""
    return rule.coeffs.where(rule.vars == variable.labels, 0).sum("_term")


def _shifted(value: Any, steps: int) -> Any:
    """The value so many steps earlier. Each day is taken to follow one like itself."""
    return value.roll(step=steps) if steps else value

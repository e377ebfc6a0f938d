"""Builds each service, checks what it returns, and books its income. `headroom.py` makes room for it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable

from gridstow.errors import InputError, suggestion
from gridstow.formulation.dispatch import OFFERED
from gridstow.formulation.equations.billing import ENERGY_ACCOUNT, SHED_ACCOUNT
from gridstow.formulation.equations.mistakes import written_by
from gridstow.formulation.profiles import profiled
from gridstow.model.components import Sizes
from gridstow.model.equations import Model, Part
from gridstow.model.service import Service, ServiceOffer
from gridstow.study.services import providers
from gridstow.study.study import Study

NEEDED = "needed"  # the one constraint of a service that differs between years
_DIMS = {"name", "period", "step"}
LINEAR = ("income_per_hour", *OFFERED)  # the fields of an offer that hold variables


class Offered(NamedTuple):
    """One service in the model. Its offer's variables are expressions over the sites of `part`."""

    service: Service
    part: Part
    offer: Any  # a `ServiceOffer`
    grows: bool  # whether its need is of the loads


class Services:
    """The study's services in one year, in which the loads are `load_growth` times those of the first.

    `prices` names the profiles that they read.
    """

    def __init__(self, study: Study, model: Model, sizes: Sizes, load_growth: float) -> None:
        self._study, self._model, self._growth = study, model, load_growth
        self.prices: set[str] = set()
        self._reads_loads = False  # whether the service that is being built has asked for the demand
        self._each = [self._built(service, sizes) for service in study.services]

    def __iter__(self) -> Iterator[Offered]:
        return iter(self._each)

    def _built(self, service: Service, sizes: Sizes) -> Offered:
        names = [site.name for site in providers(service, self._study.sites)]
        part = self._model.part(type(service).__name__, names, [service] * len(names))
        part.timeline, self._reads_loads = part.timeline.noting(self.prices), False
        try:
            with written_by(f"{type(service).__name__}.build", self._model):
                own = Sizes(*(size.sel(name=names) for size in sizes))
                offer = _checked(service, part, service.build(part, own, self._demand))
        except InputError as error:
            cause = str(error).removeprefix(f"{type(service).__name__}.build: ")
            raise InputError(f"{self._study.source}, service '{service.name}': {cause}") from None
        part.timeline = self._study.timeline
        if not (offer.up_kw is None and offer.down_kw is None) and not self._study.line.projectable:
            raise InputError(
                f"{self._study.source}, service '{service.name}': a call cannot be checked against a line's "
                "own equations. Leave network.line out."
            )
        if offer.kept_kwh is not None:
            growth = self._growth if self._reads_loads else 1.0
            offer = offer._replace(needed_kwh=growth * offer.needed_kwh, needed_kva=growth * offer.needed_kva)
            kept, needed = offer.kept_kwh.sum("name"), offer.needed_kwh
            part.constrain(NEEDED, kept == needed if service.is_required else kept <= needed)
        return Offered(service, part, offer, self._reads_loads)

    def book(self) -> None:
        """Books each income under its service's name, once all other accounts are known."""
        own = {id(money) for each in self for money in each.part.booked}
        taken = {
            ENERGY_ACCOUNT,
            SHED_ACCOUNT,
            *(name for name, money in self._model.costs if id(money) not in own),
        }
        for service, part, offer, _ in self:
            place = f"{self._study.source}, service '{service.name}'"
            if service.name in taken:
                raise InputError(f"{place}: another account has that name. Rename it.")
            try:
                part.cost(service.name, offer.income_per_hour * -part.timeline.hours_per_year)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None

    def _demand(self, names: Sequence[str], hours: float) -> np.ndarray:
        self._reads_loads = True
        time, by_name = self._study.timeline, {load.name: load for load in self._study.network.loads}
        for name in (name for name in names if name not in by_name):
            raise InputError(f"there is no load '{name}'. {suggestion(name, by_name)}")
        loads = [by_name[name] for name in dict.fromkeys(names or by_name)]
        days = (profiled(loads, own, self._study.source).sum("name") for own in (time, time.next_days))
        today, tomorrow = (own.p_kw.values + 1j * own.q_kvar.values for own in days)
        ahead = np.add.outer(np.arange(time.steps), np.arange(math.ceil(hours / time.step_hours - 1e-9)))
        # Days after the next are taken to be like it.
        ahead = np.where(ahead < time.steps, ahead, time.steps + ahead % time.steps)
        return np.hstack([today, tomorrow])[:, ahead]


def _checked(service: Service, part: Part, offer: Any) -> Any:
    """Returns the offer with expressions in place of variables, and with an income even if that is zero."""
    author = f"{type(service).__name__}.build"
    if not isinstance(offer, ServiceOffer):
        raise InputError(f"{author} must end with `return ServiceOffer(...)`.")
    given = {name: value for name in LINEAR if (value := getattr(offer, name)) is not None}
    for name, value in given.items():
        is_linear = isinstance(value, Variable | LinearExpression)
        if (
            not is_linear
            or set(value.dims) - {"_term"} != _DIMS
            or not value.indexes["name"].equals(part.names)
        ):
            raise InputError(
                f"{author} must give {name} as linear in its variables, over name, period and step."
            )
        given[name] = 1 * value
        if given[name].const.any():
            raise InputError(f"{author} gives {name} a constant. Make it a variable, and constrain that.")
    if not (offered := [value for name, value in given.items() if name != "income_per_hour"]):
        raise InputError(f"{author} offers nothing. Give up_kw, down_kw or kept_kwh.")
    if given.keys() & {"up_kw", "down_kw"} and not (
        0 < offer.duration_hours <= 24 and 0 <= offer.called_share <= 1
    ):
        raise InputError(f"{author} must give a duration_hours of up to 24, and a called_share from 0 to 1.")
    if "kept_kwh" in given or service.is_required:
        needs = offer.needed_kwh, offer.needed_kva
        if "kept_kwh" not in given or not all(_is_by_step(need) for need in needs):
            raise InputError(
                f"{author} must give kept_kwh, with needed_kwh and needed_kva over period and step."
            )
    return offer._replace(**{"income_per_hour": 0 * offered[0]} | given)


def _is_by_step(need: Any) -> bool:
    return isinstance(need, xr.DataArray) and need.dims == ("period", "step") and bool((need >= 0).all())

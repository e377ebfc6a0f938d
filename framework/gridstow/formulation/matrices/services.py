"""The services' offers as functions of x, and what all of them together take of each site."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridstow.formulation.dispatch import Offers
from gridstow.formulation.equations.devices import Devices
from gridstow.formulation.equations.services import LINEAR, NEEDED, Offered
from gridstow.formulation.matrices.sizes import SizeColumns
from gridstow.formulation.program import Columns
from gridstow.model.service import CALLS, Service


class ServiceRows(NamedTuple):
    """One service. Its `matrices` give the fields of `Offers` from x, in the order site, period, step."""

    service: Service
    sites: np.ndarray  # the numbers of those that may provide it
    matrices: dict[str, sparse.csr_array]  # of the fields that it uses
    duration_hours: float
    called_share: float
    needed_kwh: np.ndarray  # (period, step), and zero unless it keeps energy for an outage
    needed_kva: np.ndarray
    growing: str | None  # the name of its constraint whose right-hand side grows with the loads

    @classmethod
    def of(cls, offered: Offered, names: list[str], columns: Columns) -> ServiceRows:
        service, part, offer, grows = offered
        given = {
            name: columns.lower(own).matrix for name in LINEAR if (own := getattr(offer, name)) is not None
        }
        kwh, kva = (
            np.array(part.timeline.labelled(0.0) if own is None else own)
            for own in (offer.needed_kwh, offer.needed_kva)
        )
        sites = np.array([names.index(name) for name in part.names])
        growing = f"{part.label}-{NEEDED}" if grows and "kept_kwh" in given else None
        return cls(service, sites, given, offer.duration_hours, offer.called_share, kwh, kva, growing)

    @property
    def ways(self) -> list[str]:
        """The directions in which it may be called."""
        return [way for way in CALLS if f"{way}_kw" in self.matrices]

    @property
    def price(self) -> np.ndarray:
        """(period, step): roughly what it pays in an hour for a kW, or for a kWh that is kept."""
        sums = [
            np.reshape(own.sum(axis=1), (-1, *self.needed_kwh.shape)).sum(axis=0)
            for own in self.matrices.values()
        ]
        return sums[0] / np.where(sums[1], sums[1], np.inf)


class ServiceColumns:
    """Iterates over the `ServiceRows` of a model. `prices` names the profiles that its services read."""

    def __init__(self, devices: Devices, columns: Columns, sizes: SizeColumns) -> None:
        study, self._sizes, self._scale = devices.study, sizes, columns.scale
        self._study, names = study, [site.name for site in study.sites]
        self._shape = (len(names), study.timeline.periods, study.timeline.steps)
        self._each = [ServiceRows.of(offered, names, columns) for offered in devices.services or ()]
        self.prices = devices.services.prices if devices.services else set()
        self._clear: dict[str, list[sparse.csr_array]] = {}
        if room := devices.headroom:
            for way, start in room.at_start.items():
                self._clear[way] = [columns.lower(kwh).matrix for kwh in (start, *room.at_end[way])]

    def __iter__(self) -> Iterator[ServiceRows]:
        return iter(self._each)

    def grown(self, factor: float) -> ServiceColumns:
        """A copy for so many times the loads."""
        twin = copy.copy(self)
        twin._each = [
            rows._replace(needed_kwh=factor * rows.needed_kwh, needed_kva=factor * rows.needed_kva)
            if rows.growing
            else rows
            for rows in self
        ]
        return twin

    def offers(self, x: np.ndarray) -> dict[str, Offers]:
        """By the service's name."""
        found = {}
        for rows in self:
            arrays: dict[str, Any] = {name: np.zeros(self._shape) for name in LINEAR}
            for name, matrix in rows.matrices.items():
                arrays[name][rows.sites] = (matrix @ x).reshape(-1, *self._shape[1:])
            found[rows.service.name] = Offers(**arrays, called_share=rows.called_share)
        return found

    def clear_by_step(self, x: np.ndarray) -> np.ndarray:
        """The kWh that the stores keep clear, as (start or end of a step, up or down, site, period, step)."""
        clear = np.zeros((2, 2, *self._shape))
        for side, way in enumerate(CALLS):
            for number, matrix in enumerate(self._clear.get(way, ())):
                own = clear[min(number, 1), side]
                np.maximum(own, (matrix @ x).reshape(self._shape), out=own)
        return clear

    def kept_clear(self, x: np.ndarray) -> np.ndarray:
        """The same at midnight and after each step, as (up or down, site, period, step + 1)."""
        start, end = self.clear_by_step(x)
        between = np.maximum(start[..., 1:], end[..., :-1])
        return np.concatenate([start[..., :1], between, end[..., -1:]], axis=-1)

    @property
    def by_day(self) -> list[np.ndarray]:
        """The series (period, step) in which days differ for the services: their prices and their needs."""
        return [own for rows in self for own in (rows.price, rows.needed_kwh) if np.ptp(own, axis=0).any()]

    @property
    def hardest_days(self) -> list[int]:
        """Those on which a requirement needs the most energy, the most at midnight, and the most power."""
        required = (rows for rows in self if rows.service.is_required)
        needs = (
            own for rows in required for own in (rows.needed_kwh, rows.needed_kwh[:, :1], rows.needed_kva)
        )
        return [int(own.max(axis=1).argmax()) for own in needs]

    def shortfall(self, fixed: np.ndarray, periods: np.ndarray) -> tuple[float, str] | None:
        """The largest share of a requirement that the `fixed` sizes miss on some days, with a clause."""
        sizes, sites, found = self._sizes, self._study.sites, []
        for rows in (rows for rows in self if rows.service.is_required):
            power, initial, floor, ceiling = (
                fixed[sizes.place(sizes[name])] * self._scale[sizes[name]]
                for name in ("power_kw", "initial_kwh", "floor_kwh", "ceiling_kwh")
            )
            out = np.array([site.call_efficiencies["up"] for site in sites])
            initial = np.where([site.cycle == "day" for site in sites], initial, ceiling)
            for needed, has, unit, cure in (
                (rows.needed_kwh, out * (ceiling - floor), "kWh", "the cells can deliver"),
                (rows.needed_kva, power, "kVA", "the converters have"),
                (rows.needed_kwh[:, :1], out * (initial - floor), "kWh at midnight", "initial_soc leaves"),
            ):
                most, total = needed[periods].max(initial=0), has[rows.sites].sum()
                if total < most * (1 - 1e-9):
                    clause = f"'{rows.service.name}' needs {most:,.1f} {unit}, but {cure} {total:,.1f}"
                    found.append((float(1 - total / most), f"the service {clause}"))
        return (max(share for share, _ in found), found[0][1]) if found else None

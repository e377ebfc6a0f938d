"""The services in a backtest: offered each midnight, and paid for as far as they could be delivered."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridstow.backtesting.correction import TOLERANCE
from gridstow.backtesting.day_ahead import service_columns
from gridstow.backtesting.fleet import Fleet, Promised
from gridstow.evaluation.operated import OperatedDays
from gridstow.evaluation.replay import replay
from gridstow.formulation.dispatch import Dispatch, Offers
from gridstow.formulation.matrices.services import ServiceRows
from gridstow.grid.powerflow import Collapse
from gridstow.model.service import CALLS

_HALVINGS = 8  # of the share of a call that the network carries, which is then known to 0.4 %
_SHORT = 0.01  # of an offer; a step that lacks less is not counted as short
_NOISE = 1e-4  # of a site's rating


class Settled(NamedTuple):
    """One service over a run. Its `offers` have the income that is left once they are settled."""

    offers: Offers
    share: np.ndarray  # (site, period, step) of each offer that could have been delivered
    is_short: np.ndarray  # (period, step)
    offered_income: float  # a year, had all been deliverable


class Book:
    """The offers of one run. `days` is the operation with foresight, whose prices are the true ones."""

    def __init__(self, days: OperatedDays, fleet: Fleet) -> None:
        self._operator, self._matrices, self._fleet = days.operator, days.operator.matrices, fleet
        self._columns, self._x = service_columns(self._matrices), days.appraisal.run.x.copy()
        self._room_kw = np.zeros((2, len(self._matrices.sites), *self._matrices.meter.hours.shape))
        self._built = slice(len(fleet.sites))

    def bid(self, day: int, bids: np.ndarray) -> None:
        self._x[self._columns[day]] = bids
        services, fleet = self._matrices.services, self._fleet
        offers, clear = services.offers(self._x), services.kept_clear(self._x)[:, :, day]
        today = np.zeros((3, 2, *clear.shape[1:-1], clear.shape[-1] - 1))
        for rows, own in zip(services, offers.values(), strict=True):
            kw = np.array([own.up_kw[:, day], own.down_kw[:, day]])
            today[:2] += [kw, own.called_share * kw]
            if rows.service.is_required:  # tomorrow is taken to begin as today did
                out = [site.call_efficiencies["up"] for site in self._matrices.sites]
                today[2, 0, :, -1] += own.kept_kwh[:, day, 0] / out
        today[2] = np.maximum(today[2], clear[..., 1:])
        self._today = np.zeros((3, 2, len(fleet.units.names), today.shape[-1]))
        self._today[:, :, self._built] = today[:, :, fleet.site_rows].clip(min=0)

    def promised(self, step: int) -> Promised:
        return Promised(*self._today[..., step])

    def note(self, when: tuple[int, int], command: np.ndarray, imbalance: np.ndarray) -> None:
        """Keeps the room that a step's command leaves in the converters."""
        room_kw = self._fleet.room_kw(command, imbalance)
        self._room_kw[:, self._fleet.site_rows, *when] = room_kw[:, self._built]

    def settled(self, dispatch: Dispatch, stored_kwh: np.ndarray) -> dict[str, Settled]:
        """For the run with the controls of `dispatch`, and these stores as (unit, period, step + 1)."""
        services = self._matrices.services
        dispatch, stores = dispatch._replace(offers=services.offers(self._x)), self._stores(stored_kwh)
        shares = {}
        for side, way in enumerate(CALLS):
            offered = dispatch.offered_kw(way)
            of_sites = np.minimum(
                self._ratio(self._room_kw[side], offered), stores[:, side].min(axis=0)
            ).clip(0, 1)
            shares[way] = of_sites * self._carried(dispatch, CALLS[way] * of_sites * offered)
        return {
            name: self._of(rows, offers, shares, stores[0, 0])
            for rows, (name, offers) in zip(services, dispatch.offers.items(), strict=True)
        }

    def _ratio(self, has: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """1 where next to nothing is needed."""
        noise = _NOISE * self._fleet.units.rating_kva.max(initial=1)
        return np.where(needed > noise, has / needed.clip(min=noise), 1.0)

    def _stores(self, stored_kwh: np.ndarray) -> np.ndarray:
        """What each store has clear over what the offers need, laid out as `clear_by_step` is."""
        fleet, (_, room, charge) = self._fleet, self._fleet.margin[..., None, None]
        floor, ceiling = (own[:, None, None] for own in (fleet.units.floor_kwh, fleet.units.ceiling_kwh))
        clear = np.array([stored_kwh - floor + charge, ceiling + room - stored_kwh])[:, self._built]
        needed = self._matrices.services.clear_by_step(self._x)
        has = np.zeros(needed.shape)
        has[:, :, fleet.site_rows] = clear[..., :-1], clear[..., 1:]
        return self._ratio(has, needed).clip(min=0)

    def _carried(self, dispatch: Dispatch, call_kw: np.ndarray) -> np.ndarray:
        """(period, step): the largest share of a call (site, period, step) that keeps the limits."""
        fleet, units = self._fleet, np.zeros((len(self._fleet.units.names), *call_kw.shape[1:]))

        def holds(share: np.ndarray) -> np.ndarray:
            units[self._built] = (share * call_kw - dispatch.called_kw)[fleet.site_rows]
            legs = units[fleet.unit_of] * fleet.share[:, None, None]
            added = (np.tensordot(matrix, legs, 1).real for matrix in fleet.to_controls)
            controls = tuple(map(np.add, dispatch.controls, added))
            try:
                flow = replay(self._operator, dispatch._replace(controls=controls), TOLERANCE)
            except Collapse:
                return np.zeros(share.shape, bool)
            return flow.by_step.max(axis=0) <= TOLERANCE

        high = np.ones(call_kw.shape[1:])
        low = 1.0 * (holds(high) | ~call_kw.any(axis=0)) if call_kw.any() else high
        for _ in range(_HALVINGS * bool((low < high).any())):
            middle = (low + high) / 2
            low, high = np.where(holds(middle), [middle, high], [low, middle])
        return low

    def _of(
        self, rows: ServiceRows, offers: Offers, shares: dict[str, np.ndarray], in_store: np.ndarray
    ) -> Settled:
        share = np.min([np.ones(in_store.shape), *(shares[way] for way in rows.ways)], axis=0)
        offered, paid = offers.up_kw + offers.down_kw, share
        is_short = self._ratio((share * offered).sum(axis=0), offered.sum(axis=0)) < 1 - _SHORT
        if "kept_kwh" in rows.matrices:
            kept, in_hand = offers.kept_kwh.sum(axis=0), (in_store * offers.kept_kwh).sum(axis=0)
            owed = rows.needed_kwh if rows.service.is_required else np.minimum(kept, rows.needed_kwh)
            covered = self._ratio(in_hand, owed).clip(max=1)
            is_short |= covered < 1 - _SHORT
            share = share * covered
            paid = share * self._ratio(owed, kept).clip(max=1)
        offered_income = float((offers.income_per_hour * self._matrices.meter.hours).sum())
        return Settled(
            offers._replace(income_per_hour=paid * offers.income_per_hour), share, is_short, offered_income
        )

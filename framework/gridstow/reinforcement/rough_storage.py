"""Storage as the choice of upgrades sees it: linear, on a few hard days, earning by spreads and reserve.

It only ranks sets of upgrades. The study's own strategy then sizes the storage on those that promise most.
"""

import numpy as np

from gridstow.formulation.matrices.model import MatrixModel
from gridstow.model.ageing import greatest_age
from gridstow.model.converter_loss import coefficients_of
from gridstow.model.service import CALLS
from gridstow.reinforcement.programme import Programme
from gridstow.reinforcement.sample import Sample
from gridstow.study.site import Site
from gridstow.study.size_costs import linear_cost

_ROOM = 1.1  # on the largest sizes, so that the model's own error rules no set out
_ANGLES = np.radians([-78, -55, -33, -11, 11, 33, 55, 78])  # of the lines around a converter's half circle


class RoughStorage:
    """Adds the sites to a programme. `fed` are the columns of what each feeds in: (step, site, P or Q).

    Powers are in units of `unit_kw`. New storage has `share` of its prices, and at least one site is built.
    With no share, only the sites that exist are there. `calls` are the same columns on each full call.
    """

    def __init__(
        self, programme: Programme, matrices: MatrixModel, sample: Sample, share: float | None
    ) -> None:
        self._programme, self._study, self._sample = programme, matrices.study, sample
        self.unit_kw, sites = matrices.scale_kw, matrices.sites
        self.fed = programme.columns((sample.hard, len(sites), 2), low=-np.inf)
        programme.cost[self.fed[..., 0]] = -self.unit_kw * self._worth(matrices)[:, None]
        self.sizes = programme.columns((len(sites), 3))  # power, energy, and whether it is built
        self.yearly, self.capital = np.zeros(self.sizes.shape), np.zeros(self.sizes.shape)
        meter = matrices.meter
        self._idle_price = float((meter.price * meter.hours).sum())
        self.calls: list[np.ndarray] = []
        self._clear = self._add_services(matrices, share)
        for number, site in enumerate(sites):
            self._size(number, site, share)
            self._operate(number, site)
        new = [number for number, site in enumerate(sites) if not site.existing]
        if share is not None:
            built, most = self.sizes[new, 2], self._study.search.max_sites
            programme.rows(
                np.outer([-1, 1], np.ones(len(new))), built, [-1, len(new) if most is None else most]
            )

    def _worth(self, matrices: MatrixModel) -> np.ndarray:
        """Of a kW fed in at each hard step, a year. The hard days' spreads are scaled to the whole year's."""
        price = matrices.meter.price
        weights = self._study.timeline.weights
        worth = np.zeros(self._sample.hard)
        spread, days = price.std(axis=1), self._sample.days
        own = sum(spread[day.period] for day in days)
        for day in days:
            at = [self._sample.steps[number].step for number in day.steps]
            mean = price[day.period].mean()
            scaled = (price[day.period, at] - mean) * (weights @ spread / own if own else 0)
            worth[day.steps] = day.hours * (scaled + mean * weights.sum() / len(days))
        return worth * self._study.economics.rules.horizon.weights.sum()

    def _add_services(
        self, matrices: MatrixModel, share: float | None
    ) -> list[list[tuple[np.ndarray, np.ndarray]]]:
        """Returns the terms (factor by site, columns) of the energy kept clear of the floor and the ceiling.

        Reserve is offered step by step at its mean price for that hour. Only a required backup counts.
        """
        if not (self._study.services and self._sample.days):
            return [[], []]
        programme, sample, time, sites = self._programme, self._sample, self._study.timeline, matrices.sites
        periods, steps = np.array([(own.period, own.step) for own in sample.steps[: sample.hard]]).T
        hours = np.zeros(sample.hard)
        for day in sample.days:
            hours[day.steps] = (
                day.hours / len(sample.days) * self._study.economics.rules.horizon.weights.sum()
            )
        per_kwh = {
            way: np.array([site.call_efficiencies[way] ** -sign for site in sites])
            for way, sign in CALLS.items()
        }
        offered: dict[str, list[np.ndarray]] = {way: [] for way in CALLS}
        clear: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {way: [] for way in CALLS}
        for rows in matrices.services:
            may_offer = np.isin(np.arange(len(sites)), rows.sites)
            if rows.ways:
                worth = self.unit_kw * hours * (time.weights @ rows.price)[steps]
                own = programme.columns(
                    self.fed.shape[:2], -worth[:, None], high=np.where(may_offer, np.inf, 0)
                )
                for way in rows.ways:
                    offered[way].append(own)
                    clear[way].append((rows.duration_hours * per_kwh[way], own))
            elif rows.service.is_required and share is not None:
                own = programme.columns(self.fed.shape[:2], high=np.where(may_offer, np.inf, 0))
                programme.rows(-np.ones(own.shape), own, -rows.needed_kwh[periods, steps] / self.unit_kw)
                programme.rows(-1.0 * may_offer, self.sizes[:, 0], -rows.needed_kva.max() / self.unit_kw)
                clear["up"].append((per_kwh["up"], own))
        for way in (way for way in CALLS if offered[way]):
            p, q, sign = programme.columns(self.fed.shape[:2], low=-np.inf), self.fed[..., 1], CALLS[way]
            both = np.reshape([1, -1], (2, 1, 1))
            programme.at_most(
                [(both, p), (-both, self.fed[..., 0]), *((-sign * both, own) for own in offered[way])], 0
            )
            along, across = (own(np.append(_ANGLES, 0))[:, None, None] for own in (np.cos, np.sin))
            programme.at_most([(sign * along, p), (across, q), (-1, self.sizes[:, 0])], 0)
            self.calls.append(np.stack([p, q], axis=2))
        return list(clear.values())

    def _life(self, site: Site) -> float:
        economics = self._study.economics
        return min(economics.rules.calendar_life(site.battery.ageing), economics.project_years)

    def _size(self, number: int, site: Site, share: float | None) -> None:
        programme, (power, energy, built) = self._programme, self.sizes[number]
        programme.is_whole[built], programme.high[built] = True, site.existing or share is not None
        programme.low[built] = site.existing or (share is not None and not site.may_stay_empty)
        for size, allowed in ((power, site.power_kw), (energy, site.energy_kwh)):
            most = allowed.max * (1 if site.existing else _ROOM)
            programme.at_most([([1, -1], size), (np.array([-most, allowed.min]) / self.unit_kw, built)], 0)
        if site.existing:
            return
        for hours, sign in ((site.min_duration_hours, -1), (site.max_duration_hours, 1)):
            if hours:
                programme.at_most([(sign, energy), (-sign * hours, power)], 0)

        def rates(of_capital: bool) -> np.ndarray:
            def cost(sizes: np.ndarray) -> float:
                bought = site.purchase(dict(zip(site.ranges, sizes.tolist(), strict=True)), self._life(site))
                return bought.capital if of_capital else bought.life_cycle_cost(self._study.economics).total

            found = linear_cost(site, cost)
            # A size of its own, such as a fuel cell, is taken to grow with the power.
            own = sum(found[name] * allowed.max for name, allowed in site.own_ranges.items())
            per_kw = found["power_kw"] + own / (site.power_kw.max or 1)
            return np.array(
                [per_kw * self.unit_kw, found["energy_kwh"] * self.unit_kw, max(found["built"], 0)]
            )

        self.yearly[number], self.capital[number] = rates(False), rates(True)
        programme.cost[self.sizes[number]] = (share or 0) * self.yearly[number]
        programme.cost[power] += coefficients_of(site.pcs)[0] * self._idle_price * self.unit_kw

    def _operate(self, number: int, site: Site) -> None:
        programme, (power, energy, _) = self._programme, self.sizes[number]
        (p, q), battery, economics = self.fed[:, number].T, site.battery, self._study.economics
        charge, discharge = programme.columns((2, len(p)))
        sign = np.c_[[1, -1]]
        programme.at_most([(sign, p), (sign, charge), (-sign, discharge)], 0)
        programme.at_most([(1, charge), (1, discharge), (-1, power)], 0)
        if site.pcs.reactive:
            along, across = np.cos(_ANGLES)[:, None], np.sin(_ANGLES)[:, None]
            programme.at_most([(along, charge), (along, discharge), (across, q), (-1, power)], 0)
        else:
            programme.low[q] = programme.high[q] = 0
        age = greatest_age(self._life(site), economics.project_years) if economics.rules.follows_years else 0
        usable = float(np.ptp(battery.soc_limits)) * site.health(age)
        one_way = site.pcs.efficiency * (1 - sum(coefficients_of(site.pcs)[1:]))
        into, out = one_way * battery.charge_efficiency, one_way * battery.discharge_efficiency
        hours = self._study.timeline.step_hours
        programme.at_most([(hours, charge), (hours, discharge), (-usable, energy)], 0)
        for day in self._sample.days:
            stored = programme.columns(len(day.steps))
            below, above = (
                [(rate[number], at[day.steps, number]) for rate, at in terms] for terms in self._clear
            )
            programme.at_most([(1, stored), (-usable, energy), *above], 0)
            if below:
                programme.at_most([(-1, stored), *below], 0)
            moved = [
                (-sign * into * day.hours, charge[day.steps]),
                (sign / out * day.hours, discharge[day.steps]),
            ]
            programme.at_most([(sign, stored), (-sign, np.roll(stored, 1)), *moved], 0)

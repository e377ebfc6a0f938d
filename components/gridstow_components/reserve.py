"""Reserve: power that is held ready for the system operator, at a price."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from attrs import frozen

from gridstow import InputError, Part, Service, ServiceOffer, Sizes, Timeline
from gridstow.fields import number, one_of


@frozen(kw_only=True)
class Reserve(Service):
    """Power that sites hold ready to feed in or to draw when it is called, and are paid for.

    Its registered name is `reserve`. With the offer r of each site and block, and the called share α::

        0 <= r,   Σ r <= max_kw
        income per hour = r (price + α called_price), with 2 α for both directions

    Args:
        direction: `"up"` feeds in more and `"down"` draws more. `"both"` is one symmetric offer, paid once.
        price_per_kw_hour: The price for holding a kW ready for an hour, as a number or a profile's name.
        duration_hours: How long a full call must be able to last.
        block_hours: The hours from midnight on over which an offer is constant. None means each step.
        called_share: The fraction of an offer that is called on average, in each of its directions. That
            energy passes through the cells and the meter.
        called_price_per_kwh: What a called kWh earns on top of what it does to the bill, as a number or a
            profile's name.
        max_kw: The most that all sites together may offer. None means no limit.
    """

    direction: Literal["both", "up", "down"] = one_of("both", "up", "down")
    price_per_kw_hour: float | str
    duration_hours: float = number(0.25, above=0, at_most=24)
    block_hours: float | None = number(None, above=0, at_most=24)
    called_share: float = number(0.0, at_least=0, at_most=1)
    called_price_per_kwh: float | str = 0.0
    max_kw: float | None = number(None, at_least=0)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.direction == "both" and self.called_share > 0.5:
            raise InputError(
                f"called_share is {self.called_share:g}, but both directions cannot be called for more than "
                "half of the time each. Give at most 0.5."
            )

    def build(
        self, part: Part, sizes: Sizes, demand: Callable[[Sequence[str], float], np.ndarray]
    ) -> ServiceOffer:
        time = part.timeline
        block_of = np.arange(time.steps) // self._steps_in_a_block(time)
        blocks = pd.RangeIndex(block_of[-1] + 1, name=f"{part.label}-block")
        by_block = part.variable("offer_kw", lower=0, over=("name", "period", blocks))
        if self.max_kw is not None:
            part.constrain("most", by_block.sum("name") <= self.max_kw)
        offer = by_block.isel({blocks.name: block_of}).rename({blocks.name: "step"})
        offer = offer.assign_coords(step=time.coords[1])
        called = self.called_share * (2 if self.direction == "both" else 1)
        price = time.prices(self.price_per_kw_hour) + called * time.prices(self.called_price_per_kwh)
        return ServiceOffer(
            income_per_hour=offer * time.labelled(price),
            up_kw=None if self.direction == "down" else offer,
            down_kw=None if self.direction == "up" else offer,
            duration_hours=self.duration_hours,
            called_share=self.called_share,
        )

    def _steps_in_a_block(self, time: Timeline) -> int:
        steps = max((self.block_hours or 0) / time.step_hours, 1)
        if abs(steps - round(steps)) > 1e-6 or time.steps % round(steps):
            raise InputError(
                f"block_hours is {self.block_hours:g}, but must divide the day into blocks of whole steps, "
                f"which are {60 * time.step_hours:g} minutes long. Change it, or time.step_minutes."
            )
        return round(steps)

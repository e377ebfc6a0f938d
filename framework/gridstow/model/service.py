"""What storage can sell, or must provide, besides energy: the base class of services, and what they offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from attrs import field, frozen

from gridstow.errors import InputError
from gridstow.plugins import Plugin

if TYPE_CHECKING:
    from xarray import DataArray

    from gridstow.model.components import Sizes
    from gridstow.model.equations import Linear, Part

CALLS = {"up": 1, "down": -1}  # the directions in which reserve is called, with the sign of its power


class ServiceOffer(NamedTuple):
    """What a service takes from its sites, and what it pays. Leave out what it does not use.

    Offers and the income are linear in the service's variables, over (name, period, step), and are zero when
    those are. Powers and energies are on the grid side of the converter.

    Args:
        income_per_hour: What each site earns per hour. It is booked under the service's name.
        up_kw: The power that a site may be called to feed in, on top of its schedule.
        down_kw: The power that it may be called to draw.
        duration_hours: How long a full call must be able to last.
        called_share: The fraction of `up_kw`, and of `down_kw`, that is called on average.
        kept_kwh: The energy that a site has in hand for an outage that begins with the step.
        needed_kwh: The energy that such an outage takes, over (period, step). The sites together keep at most
            that, and just that if the service `is_required`.
        needed_kva: The highest apparent power in that outage, over (period, step). Each converter must carry
            its site's share.
    """

    income_per_hour: Linear | None = None
    up_kw: Linear | None = None
    down_kw: Linear | None = None
    duration_hours: float = 0.0
    called_share: float = 0.0
    kept_kwh: Linear | None = None
    needed_kwh: DataArray | None = None
    needed_kva: DataArray | None = None


def names_field() -> Any:
    """A field that holds some names. One name alone stands for a list of it."""
    return field(default=(), converter=lambda names: (names,) if isinstance(names, str) else tuple(names))


@frozen(kw_only=True)
class Service(Plugin, ABC):
    """The base class of what storage provides besides energy, such as reserve or backup.

    A subclass implements `build`. gridstow fits the offers of all services into each converter and each
    store, and keeps the network's limits with all of them fully called.

    Args:
        name: Its unique name, which is also that of its account.
        sites: The names of the sites that may provide it. Without any, all sites may.
    """

    group: ClassVar[str] = "services"

    name: str
    sites: tuple[str, ...] = names_field()

    def __attrs_post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("the name of a service is blank. Give it one.")

    @property
    def is_required(self) -> bool:
        """Whether a design fails unless it keeps all of `needed_kwh`. By default it is false."""
        return False

    @abstractmethod
    def build(
        self, part: Part, sizes: Sizes, demand: Callable[[Sequence[str], float], np.ndarray]
    ) -> ServiceOffer:
        """Add the service's variables and its own rules to the model, and return what it offers.

        Args:
            part: The service's share of the model, with its sites along the dimension `name`.
            sizes: Those sites' sizes in kW and kWh, as variables over `name`.
            demand: A function `demand(loads, hours)` of some loads' names, or of none for all loads. It
                returns their complex power in kVA through the `hours` that begin with each step, with the
                shape (period, step, steps ahead). That is of the first year. If it is called, the offer's
                `needed_kwh` and `needed_kva` grow with the loads.

        Returns:
            The offer.
        """

"""How storage is run without foresight: controllers, forecasts, and the settings of a backtest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from attrs import Factory, frozen

from gridstow.fields import number
from gridstow.plugins import Plugin, part_field


class Units(NamedTuple):
    """What a controller commands: each site that is built, and then each PV plant that can be controlled.

    Every array has the shape (unit,). A plant stores nothing, so its energies are 0.

    Args:
        names: Their names.
        is_storage: Whether each is a site.
        rating_kva: The rating of its converter.
        floor_kwh: The least energy that it may store.
        ceiling_kwh: The most energy that it may store.
        round_trip: The share of the energy from the grid that gets back to it.
    """

    names: tuple[str, ...]
    is_storage: np.ndarray
    rating_kva: np.ndarray
    floor_kwh: np.ndarray
    ceiling_kwh: np.ndarray
    round_trip: np.ndarray


class DaySchedule(NamedTuple):
    """The best operation of one day, if the forecast comes true.

    Args:
        kva: The complex power P + jQ that each unit feeds in, with the shape (unit, step). A plant that is
            not curtailed has its rating for P.
        stored_kwh: The stored energy from midnight on, with the shape (unit, step + 1).
    """

    kva: np.ndarray
    stored_kwh: np.ndarray


class Moment(ABC):
    """All that a controller knows at one step. Nothing in it depends on a later step's measurements.

    A command is the complex power P + jQ in kVA that each of the `units` feeds in, with the shape (unit,).

    Attributes:
        units: What it commands.
        day: The number of the day, from 0.
        step: The number of the step in that day, from 0.
        step_hours: The length of a step.
        stored_kwh: Each unit's energy at the start of the step.
        demand_kw: What the meter reads in this step if nothing is controlled.
        prices: The expected price per kWh at each step of today.
    """

    units: Units
    day: int
    step: int
    step_hours: float
    stored_kwh: np.ndarray
    demand_kw: float
    prices: np.ndarray

    @abstractmethod
    def schedule(self) -> DaySchedule:
        """Optimise today on the forecast, from the energy that was stored at midnight.

        The day ends with at least the design's energy at midnight if it can, and with more if that pays.

        Returns:
            The schedule, which is the same at every step of the day.
        """

    @abstractmethod
    def power_to_reach(self, stored_kwh: np.ndarray, command: np.ndarray) -> np.ndarray:
        """Calculate the active power that ends this step with a given energy, whatever the ratings.

        Args:
            stored_kwh: The energy of each unit at the end of the step.
            command: A command near that power, which sets the converters' losses.

        Returns:
            The power to feed in, in kW. A plant keeps that of `command`.
        """

    @abstractmethod
    def corrected(self, command: np.ndarray) -> np.ndarray:
        """Change a command as little as keeps the limits, in this step's exact power flow.

        Reactive power is used first, then the stores, and curtailment last. It also holds a charged peak to
        the higher of that so far and that of today's schedule, if the controller has asked for one. It leaves
        room in the converters and the stores for today's reserve and backup, unless the limits need it.

        Args:
            command: The command.

        Returns:
            The command that keeps the limits, or else the one that comes nearest.
        """


@frozen(kw_only=True)
class Controller(Plugin, ABC):
    """The base class of the controllers that run a design in a backtest. A subclass implements `start`."""

    group: ClassVar[str] = "controllers"

    @abstractmethod
    def start(self) -> Callable[[Moment], np.ndarray]:
        """Begin a run.

        Returns:
            A function from each `Moment` in turn to its command. It may remember what it has seen. A command
            beyond a unit's rating or its store is cut back.
        """


@frozen(kw_only=True)
class Forecast(Plugin, ABC):
    """The base class of forecasts of a day's profiles. A subclass implements `today`.

    Attributes:
        is_perfect: A class variable. If it is true, the true profiles are used and `today` is not called.
    """

    group: ClassVar[str] = "forecasts"
    is_perfect: ClassVar[bool] = False

    @abstractmethod
    def today(self, past: np.ndarray) -> np.ndarray:
        """Forecast one profile at midnight.

        Args:
            past: Its values on all days before today, with the shape (day, step). There is at least one.

        Returns:
            Its values today, with the shape (step,).
        """


@frozen(kw_only=True)
class Margin:
    """What a site has on top of its design in a backtest. No schedule uses it, but corrections do.

    Args:
        power_kw: More rating of the converter.
        room_kwh: More room to charge, above the window of the state of charge.
        charge_kwh: More energy to draw on, below that window.
    """

    power_kw: float = number(0.0, at_least=0)
    room_kwh: float = number(0.0, at_least=0)
    charge_kwh: float = number(0.0, at_least=0)


@frozen(kw_only=True)
class Backtest:
    """The settings of `backtest`. They have no effect on a plan.

    Args:
        controller: A controller, or its registered name. The default is `"predictive"`.
        forecast: A forecast, or its registered name. The default is `"yesterday"`.
        published_prices: Whether each day's prices are known at its start. If not, they are forecast too.
        year: The year of the project, with its growth, its wear and what is built by then.
        future: The name of the future. None takes the one that the result shows.
        margins: The margins of sites, by name.
    """

    controller: Controller = part_field("controllers", "predictive")
    forecast: Forecast = part_field("forecasts", "yesterday")
    published_prices: bool = True
    year: int = number(1, at_least=1)
    future: str | None = None
    margins: Mapping[str, Margin] = Factory(dict)

"""An upgrade: a change to the network that a plan can buy, in place of storage or beside it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import ClassVar, Self

from attrs import evolve, field, frozen

from gridstow.changes import Change
from gridstow.errors import InputError
from gridstow.fields import Range, number
from gridstow.grid.network import Network
from gridstow.model.economics import Asset, Installation
from gridstow.plugins import Plugin
from gridstow.study.catalogue import Catalogue
from gridstow.study.option import Option


@frozen
class UpgradeDesign:
    """The choice of one upgrade in a design.

    Args:
        name: The name of one of the study's upgrades.
        setting: One of that upgrade's `settings`, in its own unit. None if it has no choice.
        built: Whether it is built. A `Design` drops those that are not.
        upgrade: The `Upgrade` itself, which `Study.matched` fills in; leave it out.
    """

    name: str
    setting: float | None = number(None)
    built: bool = field(default=True, kw_only=True, repr=False)
    upgrade: Upgrade | None = field(default=None, kw_only=True, eq=False, repr=False)

    @property
    def bought(self) -> dict[str, float]:
        return {} if self.setting is None else {"setting": self.setting}

    @property
    def coordinates(self) -> list[float]:
        return [self.setting or 0.0]

    @property
    def option(self) -> Upgrade:
        assert self.upgrade, "the design has not been matched with its study"
        return self.upgrade

    @property
    def installation(self) -> Installation:
        return self.option.purchase(self.bought, 1)

    def bought_in(self, year: int) -> Installation:
        return evolve(self.installation, year=year)

    def changes(self, network: Network) -> list[Change]:
        """What it does to the unchanged network."""
        return list(self.option.changes(network, self.setting))


@frozen(kw_only=True)
class Upgrade(Plugin, Option[UpgradeDesign]):
    """The base class of network upgrades, which a plan can buy in place of storage or beside it.

    A subclass implements `changes`.

    Args:
        name: Its unique name, which is also that of its row in design.csv.
        cost: The installed cost in the study's currency, paid when it is built and at each replacement. It
            may be None only if `fitted` or `capital` supplies it.
        life_years: The years between purchases. With None it lasts the project.
        maintenance_per_year: The yearly maintenance cost.
        optional: Whether a plan may leave it out. False builds it in every plan.

    Attributes:
        setting_name: A class variable with the key of its setting in result.json, such as `"pu"`.
    """

    group: ClassVar[str] = "upgrades"
    setting_name: ClassVar[str] = "setting"
    existing = False

    name: str
    cost: float | None = number(None, at_least=0)
    life_years: float | None = number(None, at_least=1)
    maintenance_per_year: float = number(0.0, at_least=0)
    optional: bool = True

    @abstractmethod
    def changes(self, network: Network, setting: float | None) -> Sequence[Change]:
        """Describe what the upgrade does to the network.

        It is called on the result of `fitted`, and must give the same answer each time.

        Args:
            network: The network without any upgrade.
            setting: One of its `settings`, or None if it has none.

        Returns:
            One or more instances of the classes in `gridstow.changes`.
        """

    @property
    def settings(self) -> Range | None:
        """The range of a size or set point that the plan chooses, or by default None for no choice."""
        return None

    def capital(self, setting: float | None) -> float:
        """Calculate the installed cost at a setting.

        Args:
            setting: One of its `settings`, or None if it has none.

        Returns:
            The cost in the study's currency, by default `cost`.

        Raises:
            InputError: If `cost` is None.
        """
        if self.cost is None:
            raise InputError("'cost' is missing. Add it, as 0 if it costs nothing.")
        return self.cost

    def described(self, setting: float | None) -> str:
        """Describe what is built, for the result and the report.

        Args:
            setting: One of its `settings`, or None if it has none.

        Returns:
            A phrase such as "a capacitor of 300 kvar at bus 7".
        """
        return self.name if setting is None else f"{self.name} with {self.setting_name} {setting:g}"

    def fitted(self, network: Network, catalogue: Catalogue) -> Self:
        """Fill in what the upgrade looks up in the network or the catalogue, such as a length or a price.

        A study calls it when it is made. Calling it again on the result must change nothing.

        Args:
            network: The network without any upgrade.
            catalogue: The study's catalogue.

        Returns:
            The completed upgrade, by default this one.

        Raises:
            InputError: If the upgrade does not fit the network.
        """
        return self

    @classmethod
    def from_catalogue(cls, network: Network, catalogue: Catalogue) -> Iterator[Self]:
        """Propose every upgrade of this class that the catalogue allows on a network.

        An automatic plan considers those that lie where the network violates its limits.

        Args:
            network: The network without any upgrade.
            catalogue: The study's catalogue.

        Returns:
            An iterator of fitted upgrades, each with a unique name. By default it is empty.
        """
        return iter(())

    @property
    def ranges(self) -> dict[str, Range]:
        return {"setting": self.settings} if self.settings else {}

    @property
    def coordinates(self) -> dict[str, Range]:
        return {"setting": self.settings or Range(0, 0)}

    def at(self, coordinates: Sequence[float]) -> UpgradeDesign:
        return UpgradeDesign(self.name, coordinates[0] if self.settings else None, upgrade=self)

    @property
    def empty(self) -> UpgradeDesign:
        return UpgradeDesign(self.name, built=False, upgrade=self)

    @property
    def least(self) -> UpgradeDesign:
        """Built at its lowest setting."""
        return self.at([self.coordinates["setting"].min])

    def purchase(self, sizes: Mapping[str, float], life_years: float) -> Installation:
        capital = self.capital(sizes.get("setting"))
        return Installation([Asset(capital, self.life_years)], self.maintenance_per_year, 0.0)

    def objection(self, sizes: UpgradeDesign) -> str | None:
        allowed, setting = self.settings, sizes.setting
        if allowed is None:
            return None if setting is None else f"upgrade '{self.name}' has no setting, but is given one"
        if setting is None or abs(allowed.snap(setting) - setting) > 1e-9:
            steps = f" in steps of {allowed.step:g}" if allowed.step else ""
            span = f"from {allowed.min:g} to {allowed.max:g}{steps}"
            return f"upgrade '{self.name}' needs a {self.setting_name} {span}"
        return None


UpgradeSet = tuple[UpgradeDesign, ...]


def by_name(upgrades: Iterable[UpgradeDesign]) -> UpgradeSet:
    """Those that are built, in the one order in which equal sets are equal tuples."""
    return tuple(sorted((each for each in upgrades if each.built), key=lambda each: each.name))


def changes_of(upgrades: Iterable[UpgradeDesign], network: Network) -> list[Change]:
    return [change for upgrade in upgrades for change in upgrade.changes(network)]


def conflict(upgrades: Iterable[UpgradeDesign], network: Network) -> str | None:
    """Says which two of some upgrades exclude each other, as a clause."""
    taken: dict[str, str] = {}
    for upgrade in upgrades:
        for claim in filter(None, (change.claim for change in upgrade.changes(network))):
            if (other := taken.setdefault(claim, upgrade.name)) != upgrade.name:
                return f"the upgrades '{other}' and '{upgrade.name}' exclude each other, as both {claim}"
    return None

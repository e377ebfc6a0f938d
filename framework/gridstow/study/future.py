"""A future: one way in which the weather, the prices, the growth or the costs of a study may turn out."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from attrs import Factory, evolve, frozen

from gridstow.errors import InputError
from gridstow.fields import number, size_ranges
from gridstow.grid.network import Network
from gridstow.study.site import Site

_SHARED = {
    "currency": "the futures' money is added up",
    "search": "one search plans all futures",
    "constraints": "one function holds for all futures",
    "futures": "a future cannot have futures of its own",
}
_SHARED_TERMS = {
    "project_years": "the futures' money is added up",
    "discount_rate": "the futures' money is added up",
    "accounting": "the futures' money is added up",
    "build_years": "all futures have the same stages",
    "budget": "it limits the first stage, which all futures share",
}
_FIRST_STAGE = "one first stage must serve all futures"


@frozen(kw_only=True, eq=False)
class Future:
    """One way in which the weather, the prices, the growth or the costs of a study may turn out.

    Args:
        name: Its unique name.
        weight: How likely it is. The weights are scaled to sum to 1. Limits also hold in one of weight 0.
        changes: The values that differ from the study's, by the name of the `Study` argument. A key such as
            `"economics.pv_growth"` changes one field of an argument.
    """

    name: str
    weight: float = number(1.0, at_least=0)
    changes: Mapping[str, Any] = Factory(dict)

    def applied_to(self, study: Any) -> Any:
        """The study of this future alone. Raises `InputError` if it differs in what all futures share."""
        whole = {key: value for key, value in self.changes.items() if "." not in key}
        parts: dict[str, dict[str, Any]] = {}
        for key in self.changes.keys() - whole.keys():
            name, _, inner = key.partition(".")
            parts.setdefault(name, {})[inner] = self.changes[key]
        source = f"{study.source}, future '{self.name}'"
        try:
            whole |= {
                name: evolve(whole.get(name, getattr(study, name)), **own) for name, own in parts.items()
            }
        except (InputError, TypeError, AttributeError) as error:
            raise InputError(f"{source}: {error}") from None
        for what, why in _unshared(study, whole):
            raise InputError(f"{source}: it changes {what}, but {why}. Take that out, or use `compare`.")
        try:
            return evolve(study, **whole | {"futures": (), "source": source})
        except TypeError as error:
            raise InputError(f"{source}: {error}. Name arguments of Study.") from None


def check_futures(futures: Sequence[Future]) -> None:
    for name, count in Counter(future.name for future in futures).items():
        if count > 1 or not name.strip() or name != name.strip():
            raise InputError(
                f"the name '{name}' does not tell one future from the others. Give each its own."
            )
    if futures and not any(future.weight for future in futures):
        raise InputError("all futures have a weight of 0. Give at least one a weight above 0.")


def _unshared(study: Any, changes: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yields what a future must not change and does, each with the reason."""

    def changed(name: str) -> Any:
        return changes.get(name, getattr(study, name))

    yield from ((name, why) for name, why in _SHARED.items() if changed(name) != getattr(study, name))
    for name, why in _SHARED_TERMS.items():
        if getattr(changed("economics"), name) != getattr(study.economics, name):
            yield f"economics.{name}", why
    if [site.name for site in changed("sites")] != [site.name for site in study.sites]:
        yield "which sites there are", _FIRST_STAGE
    for site, other in zip(study.sites, changed("sites"), strict=True):
        terms = _terms(site)
        for key in (key for key, value in _terms(other).items() if value != terms[key]):
            yield f"the {key} of site '{site.name}'", _FIRST_STAGE
    layout = _layout(study.network)
    for kind, own in _layout(changed("network")).items():
        for name in sorted(own ^ layout[kind]):
            yield f"the network's layout at {kind} {name}", _FIRST_STAGE
    if [each.name for each in changed("upgrades")] != [each.name for each in study.upgrades]:
        yield "which upgrades there are", _FIRST_STAGE
    kinds = (
        [(own.name, type(own), own.is_required) for own in each]
        for each in (study.services, changed("services"))
    )
    if next(kinds) != next(kinds):
        yield "which services there are, or which are required", "the futures' accounts are added up"


def _terms(site: Site) -> dict[str, Any]:
    """What decides which designs a site can take."""
    keys = ("bus", "power_kw", "energy_kwh", "initial_soc", "optional", "existing", "cycle")
    return {
        "technology": type(site.battery),
        "converter": type(site.pcs),
        "soc_limits": site.battery.soc_limits,
        **{key: getattr(site, key) for key in (*keys, "min_duration_hours", "max_duration_hours")},
        "own sizes": size_ranges(site.battery) | size_ranges(site.pcs),
    }


def _layout(network: Network) -> dict[str, set[str]]:
    closed = (branch for branch in network.branches if not branch.open_end)
    return {
        "branch": {f"'{branch.name}' from {branch.from_bus} to {branch.to_bus}" for branch in closed},
        "bus": {f"'{bus.name}' of {bus.base_kv:g} kV" for bus in network.buses},
        "source": {f"'{name}'" for name in network.sources},
    }

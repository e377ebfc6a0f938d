"""Variants of a study that a plan is set against, or is sized with."""

from attrs import evolve

from gridstow import plugins
from gridstow.study.services import of_existing_sites
from gridstow.study.sizing import SizingStrategy
from gridstow.study.study import Search, Study


def money_search(study: Study) -> Search:
    """Returns a search by the built-in sizing strategy that minimises money, whichever the study uses."""
    kinds = plugins.built_in("strategies")
    strategy = next(
        kind() for kind in kinds if issubclass(kind, SizingStrategy) and kind.operation == "money"
    )
    return Search(strategy=strategy, max_sites=study.search.max_sites)


def sizes_for_money(study: Study) -> bool:
    """Whether the study's own strategy is of that kind."""
    strategy = study.search.strategy
    return isinstance(strategy, SizingStrategy) and strategy.operation == "money"


def without_new_sites(study: Study) -> Study:
    """With the sites that exist, whose settings `money_search` finds."""
    sites = [site for site in study.sites if site.existing]
    if study.constraints:
        # The user's function may name the variables of any site.
        loose = {"optional": True, "min_duration_hours": None, "max_duration_hours": None}
        sites = [site if site.existing else evolve(site, **loose).barred() for site in study.sites]  # type: ignore[arg-type]
    services = of_existing_sites(study.services, study.sites)
    return evolve(study, sites=sites, services=services, search=evolve(money_search(study), max_sites=None))

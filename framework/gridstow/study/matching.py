"""Checks a given design against what a study offers, and completes it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from attrs import evolve

from gridstow.errors import InputError, suggestion
from gridstow.grid.network import Network
from gridstow.model.economics import Economics
from gridstow.study import offers
from gridstow.study.catalogue import Catalogue
from gridstow.study.design import Design, SiteDesign, Stage
from gridstow.study.site import Site
from gridstow.study.upgrade import Upgrade, UpgradeDesign, UpgradeSet, conflict


class Offer(NamedTuple):
    """The parts of a study that a design refers to."""

    sites: Sequence[Site]
    upgrades: Sequence[Upgrade]
    network: Network
    catalogue: Catalogue
    economics: Economics

    @classmethod
    def of(cls, study: Any) -> "Offer":
        return cls(*(getattr(study, name) for name in cls._fields))

    def matched(self, design: Design) -> Design:
        """With every site in the study's order, and with its upgrades looked up."""
        given = self._by_name(design.sites)
        for site in self.sites:
            if site.name not in given and site.is_required:
                raise InputError(f"site '{site.name}' is missing. For no storage, give it size 0.")
        named = {each.name for _, each in design.upgrades_by_year}
        left_out = [UpgradeDesign(u.name) for u in self.upgrades if not (u.optional or u.name in named)]
        design = evolve(
            design,
            sites=[site.completed(given.get(site.name, site.empty)) for site in self.sites],
            upgrades=self.looked_up([*design.upgrades, *left_out]),
            later=map(self._matched_stage, design.later),
        )
        for future in dict.fromkeys([None, *(stage.future for stage in design.later)]):
            built = design.in_future(future)
            for year in built.build_years:
                self._check(built.standing(year + 1), f"after year {year}, " * bool(year))
        return design

    def _by_name(self, sites: Sequence[SiteDesign]) -> dict[str, SiteDesign]:
        names = [site.name for site in self.sites]
        for name, count in Counter(sizes.name for sizes in sites).items():
            if name not in names:
                raise InputError(f"the study has no site '{name}'. {suggestion(name, names)}")
            if count > 1:
                raise InputError(f"site '{name}' stands {count} times. Keep one row for it in each year.")
        return {sizes.name: sizes for sizes in sites}

    def _matched_stage(self, stage: Stage) -> Stage:
        self.economics.check_build_year(stage.year)
        given, sites = self._by_name(stage.sites), []
        for site in (site for site in self.sites if site.name in given):
            if site.existing:
                raise InputError(
                    f"site '{site.name}' exists, so it cannot grow in year {stage.year}. "
                    "Add a new site on its bus."
                )
            sites.append(site.completed(given[site.name], is_added=True))
        return evolve(stage, sites=sites, upgrades=self.looked_up(stage.upgrades))

    def _check(self, standing: Design, when: str) -> None:
        for site, sizes in zip(self.sites, standing.sites, strict=True):
            if objection := site.objection(sizes):
                raise InputError(f"{when}{objection}. Change the sizes, or the site in the study.")
            (least, most), (low, high) = site.battery.soc_limits, site.window(sizes)
            if sizes.energy_kwh > 0 and not least <= low <= sizes.initial_soc <= high <= most:
                raise InputError(
                    f"{when}site '{site.name}' has initial_soc {sizes.initial_soc:g} in the window "
                    f"[{low:g}, {high:g}]. Keep it inside the window, and that inside [{least:g}, {most:g}]."
                )
        for name, count in Counter(each.name for each in standing.upgrades).items():
            if count > 1:
                raise InputError(f"upgrade '{name}' stands {count} times. Keep one row for it.")
        if clash := conflict(standing.upgrades, self.network):
            raise InputError(f"{clash}. Keep one of them.")

    def looked_up(self, given: UpgradeSet | list[UpgradeDesign]) -> list[UpgradeDesign]:
        """Each with the upgrade of its name. A setting of which there is no choice may be left out."""
        known, matched = {upgrade.name: upgrade for upgrade in self.upgrades}, []
        if {each.name for each in given} - known.keys():
            known = {each.name: each for each in offers.from_catalogue(self.network, self.catalogue)} | known
        for choice in given:
            if (upgrade := known.get(choice.name)) is None:
                cure = "For a site, fill in its sizes." if not known else suggestion(choice.name, known)
                raise InputError(f"the study has no upgrade '{choice.name}'. {cure}")
            is_settled = choice.setting is None and upgrade.settings and upgrade.settings.count == 1
            matched.append(upgrade.least if is_settled else evolve(choice, upgrade=upgrade))
            if objection := upgrade.objection(matched[-1]):
                raise InputError(f"{objection}. Correct its row, in the column upgrade_setting.")
        return matched

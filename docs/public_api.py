"""What the API reference shows, and on which page."""

import inspect
from collections.abc import Iterator
from functools import cache, cached_property
from pkgutil import resolve_name
from typing import Any


def _in(module: str, names: str) -> list[str]:
    return [f"{module}.{name}" for name in names.split()]


SECTIONS: dict[str, list[str]] = {
    "Running a study": _in(
        "gridstow",
        "read_study make_study plan dispatch backtest compare read_design inspect linopy_model export "
        "GridstowError InputError SolverError",
    ),
    "Describing a study": _in(
        "gridstow",
        "Study Network Bus Branch Injection Timeline Site Range VoltageRules Economics Objective Search "
        "Solver Backtest Margin Future Design Stage SiteDesign UpgradeDesign Operation",
    ),
    "Results": [
        *_in("gridstow", "Plan Comparison"),
        *_in("gridstow.report", "Plots ComparisonPlots plan_page comparison_page"),
    ],
    "Writing a component": _in(
        "gridstow",
        "Battery PCS PV Load Line Tariff Ageing InverterControl Service Part Sizes Terminals Power Branches "
        "Flows ServiceOffer Asset Duty",
    ),
    "Writing an upgrade": [
        *_in("gridstow", "Upgrade Catalogue Standard"),
        *_in(
            "gridstow.changes",
            "Change NewLine NewTransformer SourceSetting TapPosition TapControl LineRegulator Shunt "
            "InverterSetting",
        ),
    ],
    "Writing a strategy": _in(
        "gridstow",
        "SearchStrategy Space Point Scorer Score SizingStrategy Sizer Terms Wear WearSurrogate Appraisal "
        "SiteAppraisal Schedule Life",
    ),
    "Writing a controller": _in("gridstow", "Controller Moment Units DaySchedule Forecast"),
    "Fields and plug-ins": [
        *_in(
            "gridstow.fields",
            "number efficiency one_of interval size size_ranges as_range frozen_tuple check_interval",
        ),
        *_in("gridstow.plugins", "Plugin GROUPS load installed built_in name_of part_field"),
    ],
    "Testing": [
        *_in(
            "gridstow.testing",
            "check_battery check_pcs check_ageing check_pv check_load check_line check_tariff check_bill "
            "check_upgrade upgrade_bench check_control check_controller check_forecast "
            "check_service check_strategy check_dispatch Case LAWS BrokenLaw DoubtfulPart",
        ),
        *_in("gridstow.testing.strategies", "networks timelines economics studies designs cases spaces"),
    ],
    "Built-in parts": [
        *_in(
            "gridstow_components",
            "reservoir.Reservoir li_ion.LiIon lfp.LFP lead_acid.LeadAcid vanadium_flow.VanadiumFlow "
            "lam_bauer.LamBauer rainflow_ageing.RainflowAgeing fixed_life.FixedLife "
            "pcs.FourQuadrantPCS four_leg_pcs.FourLegPCS pv.UnityPV pv.FlexiblePV loads.ConstantPowerLoad "
            "distflow.DistFlowLine demand_charges.DemandChargedTariff tariffs.SeriesTariff "
            "tariffs.TimeOfUseTariff import_export.ImportExportTariff tariffs.Window tariffs.DemandCharge "
            "curves.VoltVar curves.VoltWatt curves.PowerFactor curves.Combined held_voltage.HeldVoltage "
            "reserve.Reserve backup.Backup",
        ),
        *_in(
            "gridstow_components.upgrades",
            "branches.ReplaceBranch branches.ParallelBranch set_points.SourceVoltage set_points.TapSetting "
            "regulators.TapChanger regulators.Regulator capacitor.Capacitor inverters.SwitchOnControl",
        ),
        *_in(
            "gridstow_strategies",
            "joint.Joint ga_sa.GeneticAnnealing nsga2.NSGA2 grid.Grid two_stage.TwoStage "
            "controllers.Predictive controllers.RuleBased forecasts.Yesterday forecasts.Perfect",
        ),
    ],
}

# The names in SECTIONS that are neither functions nor classes, with the module whose source describes each.
DATA: dict[str, str] = {
    "gridstow.Operation": "gridstow.study.design",
    "gridstow.Point": "gridstow.study.space",
    "gridstow.Scorer": "gridstow.study.strategy",
    "gridstow.plugins.GROUPS": "gridstow.plugins",
    "gridstow.testing.LAWS": "gridstow.testing.law",
}

# What only the framework uses, by class. It holds for subclasses too. With `__init__`, a user gets the
# instances from gridstow and makes none.
INTERNAL: dict[str, set[str]] = {
    name: set(members.split())
    for name, members in {
        "Appraisal": "installations purchases",
        "Change": "is_controlled",
        "ComparisonPlots": "__init__",
        "DemandCharge": "month_numbers on peaks share",
        "Economics": "check_build_year growth price_levels purchases replacements share_of year_shares years",
        "Future": "applied_to",
        "Network": "connection_limits unrated with_taps_acting",
        "Moment": "__init__",
        "Part": "__init__",
        "Plan": "first_upgrades",
        "Plots": "__init__",
        "Schedule": "over_a_life scaled",
        "Site": "active_share addition at capital_of completed coordinates cost_at faded installation "
        "call_efficiencies inverter objection_to_control purchase",
        "SiteDesign": "coordinates on_top_of",
        "Sizer": "__init__ lower_bound",
        "Study": "builds_new built_upgrades can_model choices design_of offers_upgrades options sites_for "
        "required_services size storage_alone storage_budget topology_of unchanged_network upgraded "
        "voltage_limits weights",
        "Timeline": "coords next_days noting",
        "Upgrade": "at capital_of coordinates cost_at empty is_required least may_stay_empty objection "
        "purchase ranges",
        "UpgradeDesign": "bought bought_in changes coordinates installation option",
        "WearSurrogate": "at",
        "Window": "month_numbers on share",
    }.items()
}


@cache
def _listed() -> dict[str, Any]:
    return {path: resolve_name(path) for paths in SECTIONS.values() for path in paths}


def listed_bases(cls: type) -> list[type]:
    """Return the base classes that have entries of their own in the reference."""
    return [base for base in cls.__mro__[1:] if any(base is other for other in _listed().values())]


def members(cls: type) -> dict[str, Any]:
    """Return the methods and properties that the reference shows under a class, in their source's order.

    Those of a base class without an entry count as the class's own. An override of a listed base's member
    is left to that base, unless it has a docstring.
    """
    bases = listed_bases(cls)
    covered = {ancestor for base in bases for ancestor in base.__mro__}
    hidden = {name for ancestor in cls.__mro__ for name in INTERNAL.get(ancestor.__name__, ())}
    found: dict[str, Any] = {}
    for owner in cls.__mro__:
        if owner.__module__.startswith("gridstow") and owner not in covered:
            for name, member in vars(owner).items():
                member = getattr(member, "__func__", member)
                if inspect.isfunction(member) or isinstance(member, property | cached_property):
                    found.setdefault(name, member)
    return {
        name: member
        for name, member in found.items()
        if not (name.startswith("_") or name in hidden)
        and (member.__doc__ or not any(hasattr(base, name) for base in bases))
    }


def shown(section: str | None = None) -> Iterator[tuple[str, Any]]:
    """Yield (qualified name, object) for all that one section shows, or that all do, members included."""
    for path in _listed() if section is None else SECTIONS[section]:
        yield path, (value := _listed()[path])
        if path not in DATA and inspect.isclass(value):
            yield from ((f"{path}.{name}", member) for name, member in members(value).items())

"""Every part that gridstow registers passes the suite of its kind."""

import pytest

from gridstow import plugins, testing
from gridstow_components.curves import VoltVar, VoltWatt
from gridstow_components.tariffs import DemandCharge, TimeOfUseTariff, Window

SUITES = {
    "batteries": testing.check_battery,
    "ageing": testing.check_ageing,
    "pcs": testing.check_pcs,
    "pv": testing.check_pv,
    "loads": testing.check_load,
    "lines": testing.check_line,
    "tariffs": testing.check_tariff,
    "strategies": testing.check_strategy,
    "controls": testing.check_control,
    "controllers": testing.check_controller,
    "forecasts": testing.check_forecast,
    "services": testing.check_service,
}
NEEDED = {
    "combined": {"parts": [VoltWatt(), VoltVar()]},
    "reserve": {"name": "reserve", "price_per_kw_hour": "service_price"},
    "backup": {"name": "backup", "hours": 2},
}
BUILT_INS = [
    (group, name)
    for group in SUITES
    for name, point in plugins.installed(group).items()
    if point.dist.name == "gridstow"
]
# Equations that the defaults leave out.
OPTIONS = [
    ("pv", "flexible", {"reactive": True, "max_curtailment": 0.5, "curtailment_cost_per_kwh": 0.05}),
    ("tariffs", "import_export", {"export_price": "export_price", "demand_charge_per_kw_year": 80}),
    ("services", "reserve", {"direction": "up", "duration_hours": 3, "block_hours": 2, "called_share": 0.2}),
    ("services", "backup", {"loads": "farm", "sites": "main", "hours": 1.5, "value_per_kwh_year": 100}),
]


def test_every_group_has_a_built_in():
    # An upgrade needs a place, so those are checked with their entries in a study.
    assert {group for group, _ in BUILT_INS} == set(plugins.GROUPS) - {"upgrades"}


@pytest.mark.deep
@pytest.mark.parametrize(("group", "name"), BUILT_INS)
def test_defaults_conform(group, name):
    # A seed of its own gives each part other random examples.
    SUITES[group](plugins.load(group, name)(**NEEDED.get(name, {})), seed=sum(name.encode()))


@pytest.mark.deep
@pytest.mark.parametrize(("group", "name", "fields"), OPTIONS)
def test_options_conform(group, name, fields):
    SUITES[group](plugins.load(group, name)(**NEEDED.get(name, {}) | fields))


@pytest.mark.deep
def test_every_combination_of_tariff_pv_and_load_keeps_the_bill():
    testing.check_bill(battery=plugins.load("batteries", "lfp")())


@pytest.mark.deep
def test_a_tariff_by_the_calendar_keeps_the_bill_with_every_companion():
    tariff = TimeOfUseTariff(
        windows=[
            Window(start=15, end=21, weekdays="mon-fri", price=0.4),
            Window(months="jul", end=6, price=-0.1),
        ],
        demand_charges=[DemandCharge(per_kw_month=9), DemandCharge(per_kw_month=5, start=18, weekdays="sat")],
    )
    testing.check_bill(tariff=tariff, battery=plugins.load("batteries", "vanadium_flow")())

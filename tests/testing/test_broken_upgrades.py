"""The built-in upgrades pass the kit, and broken ones do not."""

import pytest

from gridstow import plugins
from gridstow.testing import BrokenLaw, DoubtfulPart, check_upgrade
from gridstow_components.upgrades.capacitor import Capacitor

FIELDS = {
    "inverter_control": {"cost_per_plant": 150, "control": "power_factor"},
    "replace_branch": {"branch": "main", "r_ohm": 0.3, "x_ohm": 0.4, "max_current_a": 300, "cost": 1000},
    "parallel_branch": {"branch": "spur", "standard": "NA2XS2Y 3x1x300 10 kV"},
    "source_voltage": {"pu": {"min": 0.98, "max": 1.03}},
    "tap_setting": {"branch": "substation"},
    "tap_changer": {"branch": "substation", "cost": 9000, "life_years": 15},
    "regulator": {"branch": "spur", "band": (1.0, 1.02), "cost": 9000},
    "capacitor": {"bus": "farm", "kvar": {"min": 100, "max": 500}, "cost_per_kvar": 9, "band": (0.99, 1.05)},
}


@pytest.mark.parametrize("name", FIELDS)
def test_every_built_in_upgrade_conforms(name):
    check_upgrade(plugins.load("upgrades", name)(name="it", **FIELDS[name]))
    assert len(FIELDS) == len(plugins.built_in("upgrades"))


def test_the_kit_catches_a_broken_upgrade():
    def broken(**methods):
        return type("Broken", (Capacitor,), methods)(name="it", bus="farm", kvar=100, cost=5)

    def meddling(self, network, setting):
        object.__setattr__(network.bus("grid"), "slack_pu", 1.01)
        return Capacitor.changes(self, network, setting)

    sizes = iter(range(1, 99))
    for law, methods in (
        ("changes", {"changes": lambda self, network, setting: []}),
        (
            "repeatable",
            {"changes": lambda self, network, setting: Capacitor.changes(self, network, next(sizes))},
        ),
        ("unchanged", {"changes": meddling}),
        ("purchase_price", {"capital": lambda self, setting: -5.0}),
    ):
        with pytest.raises(BrokenLaw, match=f"^{law} "):
            check_upgrade(broken(**methods))
    with pytest.warns(DoubtfulPart, match="no voltage"):
        check_upgrade(broken(changes=lambda self, network, setting: Capacitor.changes(self, network, 1e-9)))

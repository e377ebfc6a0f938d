import numpy as np
import pandas as pd
import pytest
from gridstow_flywheel.hydrogen import Hydrogen

import gridstow
from gridstow.testing import check_battery


def test_hydrogen():
    check_battery(Hydrogen())


def never_import(model, timeline):
    model.add_constraints(model.expressions["metered_kw"] <= 0, name="island")


def test_summer_sun_carries_a_village_through_the_winter():
    """The sun is made up: it shines from April to September only."""
    stamps = pd.date_range("2025-01-01", "2025-12-31 23:00", freq="6h")
    sun = pd.Series(np.where(stamps.month.isin(range(4, 10)), 1.0, 0.0), stamps)
    study = gridstow.make_study(
        network={
            "lines": pd.DataFrame([{"from_bus": "grid", "to_bus": "village", "r_ohm": 0.1, "x_ohm": 0.1}]),
            "loads": pd.DataFrame([{"bus": "village", "p_kw": 50}]),
            "pv": pd.DataFrame([{"bus": "village", "p_kw": 400, "profile": "sun"}]),
            "base_kv": 10,
            "slack": "grid",
        },
        series={"sun": sun},
        time={"typical_days": 4},
        tariff={"price": 0.05},
        storage={"technology": "hydrogen", "cycle": "year", "energy_kwh": {"min": 0, "max": 1e6}},
        site=[{"name": "H2", "bus": "village", "pcs": {"efficiency": 1, "cost_per_kw": 20}}],
        search="joint",
        constraints=never_import,
    )
    plan = gridstow.plan(study)
    winter_kwh = 50 * 24 * 182 / 0.487
    sizes = plan.storage.loc["H2", ["energy_kwh", "electrolyser_kw", "fuel_cell_kw"]].tolist()
    assert plan.feasible
    assert sizes == pytest.approx([winter_kwh, winter_kwh / 0.696 / (24 * 183), 50], rel=1e-3)

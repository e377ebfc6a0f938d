# %% [markdown]
# # Storage for a village feeder, with no files
#
# Run this as a script, or cell by cell in an editor that knows `# %%`. All data are made up.

# %%
import numpy as np
import pandas as pd

import gridstow

lines = pd.DataFrame(
    {"from_bus": ["grid", "village"], "to_bus": ["village", "farm"], "r_ohm": [1.2, 2.5], "x_ohm": [0.9, 1.2]}
)
loads = pd.DataFrame({"bus": ["village"], "p_kw": [500], "q_kvar": [120], "profile": ["load"]})
plants = pd.DataFrame({"bus": ["farm"], "p_kw": [1900], "profile": ["sun"]})

# %% [markdown]
# Series keep their dates, and a unit in a name is understood. Here is one week, which stands for the year.

# %%
stamps = pd.date_range("2025-06-02", periods=7 * 12, freq="2h", tz="Europe/Berlin")
hour = stamps.hour.to_numpy() + 1
evening, clearness = np.exp(-(((hour - 19) / 3) ** 2)), np.repeat([0.9, 1, 1, 0.5, 0.3, 0.6, 0.8], 12)
series = pd.DataFrame(
    {
        "load": 0.4 + 0.6 * evening,
        "sun": clearness * np.cos((hour - 13) * np.pi / 14).clip(0) * (hour > 5),
        "price (EUR/MWh)": 40 + 200 * evening + 80 * (1 - clearness),
    },
    stamps,
)

# %% [markdown]
# The keywords are the tables of a study file. `cycle = "year"` lets a sunny day serve a dull one.

# %%
settings = {
    "currency": "EUR",
    "network": {"lines": lines, "loads": loads, "pv": plants, "base_kv": 10, "slack": "grid"},
    "series": series,
    "economics": {"accounting": "lifetime"},
    "storage": {"technology": "lfp", "cost_per_kwh": 353, "cycle": "year"},
    "site": [{"name": "Farm", "bus": "farm"}],
    "search": "joint",
}
study = gridstow.make_study(**settings)
plan = gridstow.plan(study)
print(plan)

# %% [markdown]
# The linopy model can be looked at, and a plain function adds to it. Say that the grid operator takes at most
# 1,200 kW on weekdays.

# %%
print(gridstow.linopy_model(study))


def limit_export(model, timeline):
    on_weekdays = timeline.times.dt.dayofweek < 5
    model.add_constraints(model.expressions["metered_kw"] >= -1200, name="export_limit", mask=on_weekdays)


limited = gridstow.plan(gridstow.make_study(**settings, constraints=limit_export))
print(limited.storage[["power_kw", "energy_kwh", "life_years"]])
print(f"The limit costs {limited.net_cost - plan.net_cost:,.0f} EUR a year.")

# %% [markdown]
# Results are pandas and xarray, with every variable of the model, and figures are plotly's.

# %%
metered = limited.data.metered_kw.sel(case="after").assign_coords(period=limited.data.date)
print(metered.min("step").to_series().round())
print(limited.data["LFP-stored_kwh"].max().item())
figure = limited.plot.operation()

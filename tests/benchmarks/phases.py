"""Multi-phase feeders: one design on IEEE 123 against distopf, which brings that feeder."""

import time

import numpy as np
import pandas as pd
from speed import projected

import gridstow
from gridstow import Design, SiteDesign
from gridstow.operation.operator import Operator

SCALES = (1.0, 0.6, 0.8, 1.2, 1.4)  # of the batteries in distopf's case


def like_distopf(case, master):
    """Its day, plants and sites, on the feeder's own script with acting regulators."""
    day = case.schedules
    plants = {"bus": case.gen_data.name.astype(str), "p_kw": 3e3 * case.gen_data.p_a, "profile": "pv"}
    profiles = {"hour": day.time, "load": day["default"], "pv": day.PV, "price": day.price / 1e3}
    return gridstow.make_study(
        network={"file": str(master), "pv": pd.DataFrame(plants), "voltage_limits": [0.95, 1.065]},
        time={"profiles": pd.DataFrame(profiles).reset_index(drop=True)},
        loads={"profile": "load"},
        tariff={"price": "price"},
        site=[{"name": bus, "bus": bus} for bus in case.bat_data.name.astype(str)],
    )


def against_distopf():
    import distopf
    from distopf.matrix_models.matrix_bess.objectives import cp_obj_energy_cost_min

    # With the case's regulators its model has no solution. Without them it needs wider limits than ours.
    case = distopf.create_case(distopf.CASES_DIR / "csv" / "ieee123_30der_bat", n_steps=24, ignore_reg=True)
    case.gen_data["control_variable"], case.bat_data["control_variable"] = "", "PQ"
    case.bus_data[["v_min", "v_max"]] = 0.9, 1.1
    prices = case.schedules.price.values
    study = like_distopf(case, distopf.CASES_DIR / "dss" / "ieee123_dss" / "IEEE123Master.dss")
    operator, stated, rows = Operator(study, "money", remember=False), case.bat_data.copy(), []
    for scale in (SCALES[0], *SCALES):
        sizes = ["s_max", "energy_capacity"]
        case.bat_data[sizes] = scale * stated[sizes]
        sites = case.bat_data[["name", *sizes]].itertuples(index=False)
        design = Design([SiteDesign(str(bus), 1e3 * mw, 1e3 * mwh, 0.5) for bus, mw, mwh in sites], "money")
        ours, objective = projected(operator, design)
        started = time.perf_counter()
        found = case.run_opf(
            cp_obj_energy_cost_min, wrapper="matrix_bess", cost_curve=prices, raw_result=True
        )
        assert found.success and np.isfinite(objective)
        rows.append((ours, time.perf_counter() - started, found.runtime))
    ours, whole, solving = np.mean(rows[1:], axis=0)  # the first warms both up
    print(
        f"IEEE 123: {ours * 1e3:.0f} ms a design; distopf {whole:.2f} s, {whole / ours:.0f} times, "
        f"or {solving:.2f} s without building its matrices, {solving / ours:.0f} times",
        flush=True,
    )


def main():
    against_distopf()

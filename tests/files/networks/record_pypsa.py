"""Writes pypsa_columns.jsonl: PyPSA's export and power flow, with each input of its schema changed in turn.

PyPSA and pandapower need different versions of pandas, so run this in an environment of its own.
"""

import json
import logging
import math
import tempfile
from pathlib import Path

import pypsa

TABLES = {"buses": "Bus", "lines": "Line", "loads": "Load", "generators": "Generator"}
WORDS = {"control": "PV", "carrier": "DC", "bus": "mid", "bus0": "sub", "bus1": "end"}
NUMBERS = {"v_mag_pu_set": 1.04, "v_mag_pu_max": 1.06, "g": 2e-5, "b": 3e-4, "num_parallel": 2}


def network():
    net = pypsa.Network()
    net.add("Bus", ["sub", "mid", "end"], v_nom=20.0)
    net.add("Line", "first", bus0="sub", bus1="mid", r=1.0, x=1.5, s_nom=10.0)
    net.add("Line", "x", bus0="mid", bus1="end", r=2.0, x=0.5, s_nom=8.0)
    net.add("Generator", "grid", bus="sub", control="Slack")
    net.add("Generator", "x", bus="end", p_set=0.7, q_set=0.1)
    net.add("Load", "x", bus="end", p_set=4.0, q_set=1.0)
    return net


def changed(table, column, now):
    if column == "type":
        return "NA2XS2Y 1x240 RM/25 12/20 kV" if table == "lines" else "other"
    if isinstance(now, str):
        return WORDS.get(column, "other")
    if now.dtype == bool:
        return not now
    if column == "sign":
        return -float(now)
    return NUMBERS.get(
        column, int(now) + 2 if now.dtype.kind == "i" else 0.9 * now if 0 < now < math.inf else 0.6
    )


def recorded(net):
    with tempfile.TemporaryDirectory() as folder:
        net.export_to_csv_folder(folder)
        tables = {table: (Path(folder) / f"{table}.csv").read_text() for table in TABLES}
    net.pf(x_tol=1e-10)
    losses_kw = 1e3 * float((net.lines_t.p0 + net.lines_t.p1).sum(axis=1).iloc[0])
    return {"tables": tables, "losses_kw": losses_kw, "voltage": net.buses_t.v_mag_pu.iloc[0].to_dict()}


def cases():
    yield (base := recorded(network())) | {"pypsa": pypsa.__version__}
    for table, component in TABLES.items():
        schema = network().components[component].defaults
        for column in schema.index[schema.status.str.startswith("Input")].drop("name"):
            net, name = network(), "sub" if table == "buses" else "x"
            frame = getattr(net, table)
            frame.loc[frame.index if column == "v_nom" else name, column] = changed(
                table, column, frame.at[name, column]
            )
            try:
                case = recorded(net)
            except (ValueError, LookupError, AttributeError):
                continue
            case["tables"] = {
                key: text for key, text in case["tables"].items() if text != base["tables"][key]
            }
            yield {"table": table, "name": name, "column": column, **case}


if __name__ == "__main__":
    logging.disable()
    Path(__file__).with_name("pypsa_columns.jsonl").write_text(
        "".join(json.dumps(own) + "\n" for own in cases())
    )

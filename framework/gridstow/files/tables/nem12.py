"""Australia's meter data format as an ordinary table: a row for each step, a column for each channel."""

from __future__ import annotations

import datetime as dt
import itertools
import re

from attrs import evolve

from gridstow.errors import InputError
from gridstow.files.tables.cells import Sheet

_WESTERN_AUSTRALIA = re.compile(r"80(0[1-9]|1\d|2[01])|WPNTKS")  # its meters' identifiers, and its network's


def is_nem(sheet: Sheet) -> bool:
    """By its header, or by its first records, as some distributors leave the header out."""
    head = [[cell.strip().upper() for cell in row] for row in sheet.rows[:20]]
    return any(row[:2] in (["100", "NEM12"], ["100", "NEM13"]) for row in head) or any(
        (row[0], after[0]) == ("200", "300") and len(row) in (9, 10) and len(after) > 24
        for row, after in itertools.pairwise(head)
    )


def nem12_table(sheet: Sheet) -> Sheet:
    days: dict[tuple[str, dt.datetime, str], tuple[int, list[str]]] = {}  # by meter, date and channel
    meter, channel, steps, replaced = "", "", 0, 0
    values: list[str] = []
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        row = [cell.strip() for cell in row]
        try:
            if row[0] == "200":
                meter, channel, steps = row[1], f"{row[4]} [{_unit(row[7])}]", 1440 // int(row[8])
            elif row[0] == "300":
                values, quality = row[2 : 2 + steps], row[2 + steps]
                if not steps or not quality[:1].isalpha() or any(cell[:1].isalpha() for cell in values):
                    raise ValueError
                if quality == "N":  # null data, which is written as zeros
                    values = [""] * steps
                day = (meter, dt.datetime.strptime(row[1], "%Y%m%d"), channel)
                replaced += day in days
                days[day] = line, values
            elif row[0] == "400" and row[3] == "N":
                for step in range(int(row[1]) - 1, int(row[2])):
                    values[step] = ""
            elif row[0] == "250":
                raise InputError(
                    f"{sheet.source} is NEM13, with a reading every few months. Ask for interval data: NEM12."
                )
            elif row[0][:1].isdigit() and row[0] not in ("100", "400", "500", "900"):
                raise ValueError
        except InputError:
            raise
        except (ValueError, IndexError, ZeroDivisionError):
            wanted = f" with a date, {steps} values and their quality" if row[0] == "300" and steps else ""
            raise InputError(
                f"{sheet.place(line)} is not a NEM12 record{wanted}. Download the file again."
            ) from None
    if not days:
        raise InputError(f"{sheet.source} has no NEM12 record 300, and so no values. Download it again.")

    channels = list(dict.fromkeys(channel for _, _, channel in days))
    rows: dict[tuple[str, dt.datetime], tuple[int, dict[str, str]]] = {}
    for (meter, date, channel), (line, values) in days.items():
        for step, value in enumerate(values):
            start = date + dt.timedelta(days=step / len(values))
            rows.setdefault((meter, start), (line, {}))[1][channel] = value
    western = any(_WESTERN_AUSTRALIA.match(name) for name in (meter, *sheet.rows[0][3:4]))
    zone = "UTC+08:00" if western else "UTC+10:00"
    notes = [f"{sheet.source} is NEM12, whose clock is {zone} all year."]
    if replaced:
        notes.append(f"{sheet.source} gives {replaced} days again. The later record holds.")
    return evolve(
        sheet,
        rows=[
            ["NMI", f"Start {zone}", *channels],
            *(
                [meter, start.isoformat(" ", "minutes"), *(own.get(channel, "") for channel in channels)]
                for (meter, start), (_, own) in rows.items()
            ),
        ],
        lines=[sheet.lines[0], *(line for line, _ in rows.values())],
        notes=[*sheet.notes, *notes],
    )


def _unit(written: str) -> str:
    return {"KWH": "kWh", "WH": "Wh", "MWH": "MWh", "KW": "kW", "KVARH": "kvarh"}.get(
        written.upper(), written
    )

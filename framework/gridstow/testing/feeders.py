"""Random radial networks. Their loads follow the profile "load", and their plants "pv"."""

from __future__ import annotations

import math
from random import Random

from attrs import evolve

from gridstow.grid.network import Branch, Bus, Injection, Network

_LEVELS_KV = (10.0, 20.0, 0.4)


def random_network(rng: Random, max_buses: int = 10, plain: bool = False) -> Network:
    """Unless `plain`, also with transformers, shunts, ratings, zero-impedance links and a second slack."""

    def sometimes() -> bool:
        return not plain and rng.randrange(6) == 5

    buses: list[Bus] = []
    branches, loads, plants = [], [], []
    for number in range(rng.randint(2, max_buses)):
        name = f"b{number}"
        if number == 0 or (number == 2 and (sometimes() or sometimes())):
            buses.append(Bus(name=name, base_kv=10.0, slack_pu=rng.choice((1.0, 1.01, 0.99))))
            continue
        # One of the last few, so that feeders grow deep enough for the voltage to matter.
        parent = rng.choice(buses[:-4:-1])
        is_transformer = sometimes()
        bus = Bus(name=name, base_kv=rng.choice(_LEVELS_KV) if is_transformer else parent.base_kv)
        if sometimes():
            bus = evolve(bus, shunt_kw=rng.randint(0, 20), shunt_kvar=rng.randint(-150, 50))
        start, end = (bus, parent) if sometimes() else (parent, bus)
        branch = _line(rng, f"line{number}", start, end)
        if is_transformer:
            branch = evolve(branch, ratio=rng.choice((1.0, 0.985, 1.015)), x_ohm=3 * branch.x_ohm)
        elif sometimes():
            branch = evolve(branch, r_ohm=0.0, x_ohm=0.0)
        if sometimes():
            siemens = complex(rng.randint(0, 3), rng.randint(-10, 30)) / 1000 / end.base_kv**2
            branch = evolve(branch, from_siemens=siemens, to_siemens=siemens)
        if sometimes():
            branch = evolve(branch, max_current_a=100 * rng.randint(4, 15) / (math.sqrt(3) * end.base_kv))
        buses.append(bus)
        branches.append(branch)
        p_kw, q_kvar = 10 * rng.randint(2, 35), 10 * rng.randint(-2, 15)
        loads.append(Injection(name=f"load{number}", bus=name, p_kw=p_kw, q_kvar=q_kvar, profile="load"))
        if rng.randrange(3) == 2:
            plants.append(
                Injection(name=f"pv{number}", bus=name, p_kw=100 * rng.randint(1, 12), profile="pv")
            )
    return Network(buses=buses, branches=branches, loads=loads, pv=plants)


def _line(rng: Random, name: str, start: Bus, end: Bus) -> Branch:
    """Up to 0.015 p.u. on 1 MVA, at whatever voltage."""
    r_ohm, x_ohm = (rng.randint(1, 15) / 1000 * end.base_kv**2 for _ in range(2))
    return Branch(name=name, from_bus=start.name, to_bus=end.name, r_ohm=r_ohm, x_ohm=x_ohm)

"""One battery on a stiff feeder with reserve and backup, as a plain mixed-integer programme."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def best_day(price, reserves, need, *, into, out, window, sizes=None, size_costs=(0, 0), most=(1000, 6000)):
    """Returns the most that a day of hourly steps earns, with (kW, kWh). Without `sizes` it chooses them.

    `reserves` are the keys of each, and `need` is the backup's (kWh, kVA) from each hour on.
    `sizes` are (kW, kWh, initial kWh), and `size_costs` are for a day.
    """
    hours, rows = len(price), []
    eye = np.eye(4 * hours + 3 + hours * len(reserves))
    draw, feed, level, is_drawing, *offers = eye[:-3].reshape(-1, hours, len(eye))
    kw, kwh, first = eye[-3:]

    def between(low, terms, high):
        rows.append(LinearConstraint(np.atleast_2d(terms), low, high))

    gain = price @ (feed - draw) - size_costs[0] * kw - size_costs[1] * kwh
    before, stored_in = np.vstack([first, level[:-1]]), into * draw - feed / out
    power, energy, lasting = ({way: np.zeros(draw.shape) for way in ("up", "down")} for _ in range(3))
    for own, offer in zip(reserves, offers, strict=True):
        share, block, duration = own["called_share"], own["block_hours"], own["duration_hours"]
        between(0, offer - offer[np.arange(hours) // block * block], 0)
        gain = gain + own["price"] @ offer
        for way in ("up", "down") if own["direction"] == "both" else [own["direction"]]:
            power[way] += offer
            energy[way] += duration * offer
            for back in range(int(np.ceil(duration))):
                lasting[way] += min(duration - back, 1) * np.roll(offer, back, axis=0)
            stored_in = stored_in + share * offer * (-1 / out if way == "up" else into)
            gain = gain + share * (1 if way == "up" else -1) * price @ offer
    between(0, level - before - stored_in, 0)
    between(0, level[-1] - first, 0)
    between(-np.inf, draw - most[0] * is_drawing, 0)
    between(-np.inf, feed + most[0] * is_drawing, most[0])
    for way, sign in (("up", 1), ("down", -1)):
        between(-np.inf, sign * (feed - draw) + power[way] - kw, 0)
    for at, needed, taken in (
        (before, need[0], energy),
        (level, np.roll(need[0], -1), energy),
        (level, np.roll(need[0], -1), lasting),
    ):
        between(needed / out, at - window[0] * kwh - taken["up"] / out, np.inf)
        between(-np.inf, at - window[1] * kwh + taken["down"] * into, 0)
    between(need[1].max(), kw, most[0])
    between(0, kwh, most[1])
    if sizes:
        between(sizes, eye[-3:], sizes)
    whole = is_drawing.sum(axis=0)
    found = milp(-gain, constraints=rows, integrality=whole, bounds=Bounds(0, np.where(whole, 1, np.inf)))
    return -found.fun, found.x[-3:-1]

import math

import numpy as np
from pytest import approx

from gridstow import Duty
from gridstow.model.ageing import Life
from gridstow_components.fixed_life import FixedLife
from gridstow_components.lam_bauer import LamBauer
from gridstow_components.rainflow_ageing import RainflowAgeing


def duty(*soc, c_rate=0.0):
    return Duty(
        np.array([soc], float), np.full((1, len(soc) - 1), c_rate), np.array([365.0]), 24 / (len(soc) - 1)
    )


def test_lam_bauer_on_a_plain_cycle():
    rate = -4.092e-4 * 0.4 * math.exp(-2.167 * 0.5) + 1.408e-5 * math.exp(6.13 * 0.4)
    wear = 365 * rate * 0.8 / 0.2
    assert LamBauer().wear_per_year(duty(0.1, 0.9, 0.1)) == approx(wear)
    assert LamBauer().wear_per_year(duty(0.1, 0.2, 0.9, 0.9, 0.4, 0.1)) == approx(wear)
    assert LamBauer(throughput="both").wear_per_year(duty(0.1, 0.9, 0.1)) == approx(2 * wear)
    warmer = math.exp(-78_060 / 8.314 * (1 / 304.15 - 1 / 298.15))
    assert LamBauer().wear_per_year(duty(0.1, 0.9, 0.1, c_rate=-0.5)) == approx(wear * warmer)


def test_lam_bauer_never_heals():
    assert LamBauer().wear_per_year(duty(0.0, 0.3, 0.0)) == 0
    assert LamBauer().life(duty(0.5, 0.5), project_years=20).years == 20
    assert LamBauer(calendar_life_years=12).life(duty(0.5, 0.5), project_years=20).years == 12


def test_rainflow_counts_the_small_cycle_inside_the_large_wherever_the_day_starts():
    model = RainflowAgeing(full_cycles=1000, depth_exponent=2, shelf_life_years=20, soc_stress=0)
    wear = 365 * (0.8**2 + 0.2**2) / 1000 + 1 / 20
    assert model.wear_per_year(duty(0.1, 0.6, 0.4, 0.9, 0.1)) == approx(wear)
    assert model.wear_per_year(duty(0.5, 0.4, 0.9, 0.1, 0.6, 0.5)) == approx(wear)
    assert model.wear_per_year(duty(0.1, 0.9, 0.1)) == approx(365 * 0.64 / 1000 + 1 / 20)


def test_life_is_rounded_to_whole_years_and_at_least_one():
    assert [Life(1 / years, 20).years for years in (0.2, 12.49, 12.51, 40)] == [1, 12, 13, 20]
    assert Life(1 / 21, 20).aged_faster(1.1).unrounded_years == approx(21 / 1.1)
    assert FixedLife(life_years=8).life(duty(0.1, 0.9, 0.1), project_years=20).years == 8

"""Conformance suites for plug-ins. `gridstow.testing.strategies` has the hypothesis strategies.

A suite raises `BrokenLaw` for what no sound part does, and warns with `DoubtfulPart` of what few do. The
laws judge a result from the outside, with arithmetic of their own.
"""

from gridstow.testing.ageing_suite import check_ageing
from gridstow.testing.cases import Case
from gridstow.testing.component_suites import (
    check_battery,
    check_bill,
    check_line,
    check_load,
    check_pcs,
    check_pv,
    check_tariff,
)
from gridstow.testing.control_suites import check_control, check_controller, check_forecast
from gridstow.testing.law import LAWS, BrokenLaw, DoubtfulPart
from gridstow.testing.service_suite import check_service
from gridstow.testing.strategy_suites import check_strategy
from gridstow.testing.trial import check_dispatch
from gridstow.testing.upgrade_suite import check_upgrade, upgrade_bench

__all__ = [
    "LAWS",
    "BrokenLaw",
    "Case",
    "DoubtfulPart",
    "check_ageing",
    "check_battery",
    "check_bill",
    "check_control",
    "check_controller",
    "check_dispatch",
    "check_forecast",
    "check_line",
    "check_load",
    "check_pcs",
    "check_pv",
    "check_service",
    "check_strategy",
    "check_tariff",
    "check_upgrade",
    "upgrade_bench",
]

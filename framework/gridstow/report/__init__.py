"""The public names of the report: its pages as HTML, and its figures."""

from gridstow.results.report.page import comparison_page, plan_page
from gridstow.results.report.plots import ComparisonPlots, Plots

__all__ = ["ComparisonPlots", "Plots", "comparison_page", "plan_page"]

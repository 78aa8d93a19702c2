"""Reports: tables as CSV and LaTeX, and one self-contained HTML page of tables and figures."""

from emd16.metrics.report.figures import plot_error_rates, plot_systems
from emd16.metrics.report.page import Section, render_page
from emd16.metrics.report.results import (
    capacity_table,
    comparison_table,
    evaluation_table,
    summary_table,
)
from emd16.metrics.report.tables import Departure, Number, Table

__all__ = [
    "Departure",
    "Number",
    "Section",
    "Table",
    "capacity_table",
    "comparison_table",
    "evaluation_table",
    "plot_error_rates",
    "plot_systems",
    "render_page",
    "summary_table",
]

"""Reports: tables as CSV and LaTeX, and one self-contained HTML page of tables and figures."""

from emd16.metrics.report.page import Section, render_page
from emd16.metrics.report.results import comparison_table, evaluation_table, summary_table
from emd16.metrics.report.tables import Departure, Number, Table

__all__ = [
    "Departure",
    "Number",
    "Section",
    "Table",
    "comparison_table",
    "evaluation_table",
    "render_page",
    "summary_table",
]

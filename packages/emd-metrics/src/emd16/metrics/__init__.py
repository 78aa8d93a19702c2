"""Metrics, confidence intervals, link budget and reports of the IEEE 802.16m EMD."""

from emd16.metrics.fairness import short_term_fairness
from emd16.metrics.plots import plot_results
from emd16.metrics.summary import compare, headline, notes, summarize

__all__ = ["compare", "headline", "notes", "plot_results", "short_term_fairness", "summarize"]

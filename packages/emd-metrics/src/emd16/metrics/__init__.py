"""Metrics, confidence intervals, link budget and reports of the IEEE 802.16m EMD."""

from emd16.metrics import report
from emd16.metrics.budget import Link, link_budget
from emd16.metrics.capacity import application_capacity, plot_coverage_capacity, plot_outage
from emd16.metrics.coverage import area_coverage, plot_coverage_map
from emd16.metrics.delay import delay_percentile, mean_delay, packet_loss
from emd16.metrics.fairness import short_term_fairness
from emd16.metrics.outage import throughput_outage, user_outage
from emd16.metrics.packet_log import tally_packets
from emd16.metrics.plots import plot_results
from emd16.metrics.relays import coverage_capacity_index
from emd16.metrics.summary import compare, headline, notes, summarize

__all__ = [
    "Link",
    "application_capacity",
    "area_coverage",
    "compare",
    "coverage_capacity_index",
    "delay_percentile",
    "headline",
    "link_budget",
    "mean_delay",
    "notes",
    "packet_loss",
    "plot_coverage_capacity",
    "plot_coverage_map",
    "plot_outage",
    "plot_results",
    "report",
    "short_term_fairness",
    "summarize",
    "tally_packets",
    "throughput_outage",
    "user_outage",
]

"""Metrics, confidence intervals, link budget and reports of the IEEE 802.16m EMD."""

"""Cellular system-level simulator of the IEEE 802.16m EMD."""

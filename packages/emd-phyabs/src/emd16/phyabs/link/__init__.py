"""A bit-level IEEE 802.16e link: turbo code, QAM, per-tone fading and MIMO detectors."""

from emd16.phyabs.link.coding import decode, encode
from emd16.phyabs.link.fading import multipath
from emd16.phyabs.link.simulation import simulate

__all__ = ["decode", "encode", "multipath", "simulate"]

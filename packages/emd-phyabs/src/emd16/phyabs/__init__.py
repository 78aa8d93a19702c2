"""PHY abstraction and bit-level link of the IEEE 802.16m EMD."""

from emd16.phyabs import link
from emd16.phyabs.amplifier import Amplifier, ofdm_symbols
from emd16.phyabs.combining import chase_combine, incremental_redundancy
from emd16.phyabs.curves import Curves, load_curves
from emd16.phyabs.mapping import eesm_beta
from emd16.phyabs.precoding import beamform, cyclic_delay
from emd16.phyabs.prediction import bler, effective_sinr, mutual_information, packet_error_rate
from emd16.phyabs.reception import ChannelEstimation, Interferer, Reception
from emd16.phyabs.schemes import Mcs, fec_blocks, parse_mcs

__all__ = [
    "Amplifier",
    "ChannelEstimation",
    "Curves",
    "Interferer",
    "Mcs",
    "Reception",
    "beamform",
    "bler",
    "chase_combine",
    "cyclic_delay",
    "eesm_beta",
    "effective_sinr",
    "fec_blocks",
    "incremental_redundancy",
    "link",
    "load_curves",
    "mutual_information",
    "ofdm_symbols",
    "packet_error_rate",
    "parse_mcs",
]

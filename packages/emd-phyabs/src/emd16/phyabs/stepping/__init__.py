"""The abstraction as a frame loop needs it: built once, then called on plain float32 arrays.

Powers are linear and relative to the receiver's thermal noise. Nothing here checks its input.
"""

from emd16.phyabs.stepping.decoder import Decoder
from emd16.phyabs.stepping.errors import Format, burst_errors
from emd16.phyabs.stepping.mapper import Mapper
from emd16.phyabs.stepping.receiver import COMBINED, FIRST, Receiver, Signals, whiten
from emd16.phyabs.stepping.weights import Beamforming, Codebook, CyclicDelay, precode

__all__ = [
    "COMBINED",
    "FIRST",
    "Beamforming",
    "Codebook",
    "CyclicDelay",
    "Decoder",
    "Format",
    "Mapper",
    "Receiver",
    "Signals",
    "burst_errors",
    "precode",
    "whiten",
]

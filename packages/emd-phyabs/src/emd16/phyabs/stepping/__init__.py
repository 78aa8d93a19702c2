"""The abstraction as a frame loop needs it: built once, then called on plain float32 arrays.

Powers are linear and relative to the receiver's thermal noise. Nothing here checks its input.
"""

from emd16.phyabs.stepping._kernels import CODEWORD, COMBINED, FIRST
from emd16.phyabs.stepping.decoder import Decoder
from emd16.phyabs.stepping.errors import Format, burst_errors
from emd16.phyabs.stepping.mapper import Mapper
from emd16.phyabs.stepping.receiver import Receiver, Signals, whiten, whiten_into
from emd16.phyabs.stepping.report_table import ReportTable
from emd16.phyabs.stepping.trial import FormatTrial
from emd16.phyabs.stepping.weights import Beamforming, Codebook, CyclicDelay, precode

__all__ = [
    "CODEWORD",
    "COMBINED",
    "FIRST",
    "Beamforming",
    "Codebook",
    "CyclicDelay",
    "Decoder",
    "Format",
    "FormatTrial",
    "Mapper",
    "Receiver",
    "ReportTable",
    "Signals",
    "burst_errors",
    "precode",
    "whiten",
    "whiten_into",
]

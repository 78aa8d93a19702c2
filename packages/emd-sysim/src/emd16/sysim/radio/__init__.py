"""The air interface of one zone: from bursts to SINRs and reports."""

from emd16.sysim.radio.air import Air, Radio
from emd16.sysim.radio.downlink import Downlink
from emd16.sysim.radio.uplink import Uplink

__all__ = ["Air", "Downlink", "Radio", "Uplink"]

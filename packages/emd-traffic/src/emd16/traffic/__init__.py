"""Traffic sources, mixes and TCP of the IEEE 802.16m EMD (section 10, appendices K, L and O)."""

from .dataset import generate
from .mixes import Mix
from .packets import Packets
from .renewal import ConstantRate, Gaming, Poisson
from .sources import Sources
from .tcp import TCP
from .traces import SYNTHETIC_TRACE
from .transfers import FTP, HTTP, Email
from .video import VideoStreaming, VideoTelephony, VideoTrace
from .voip import VoIP

__all__ = [
    "FTP",
    "HTTP",
    "SYNTHETIC_TRACE",
    "TCP",
    "ConstantRate",
    "Email",
    "Gaming",
    "Mix",
    "Packets",
    "Poisson",
    "Sources",
    "VideoStreaming",
    "VideoTelephony",
    "VideoTrace",
    "VoIP",
    "generate",
]

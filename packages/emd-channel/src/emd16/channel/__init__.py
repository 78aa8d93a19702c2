"""Layout, antennas, path loss, shadowing and fading of the IEEE 802.16m EMD."""

from . import fading, pathloss, relays
from .antenna import Antenna
from .fading import apply_channel, frequency_response, impulse_response
from .layout import Layout, hexagonal_layout
from .manhattan import manhattan_layout
from .mobility import StraightMotion, Trajectory, handover_trajectory
from .network import Links, Network, Propagation
from .shadowing import ShadowingField
from .users import Users, drop_users, geometry, noise_power

__all__ = [
    "Antenna",
    "Layout",
    "Links",
    "Network",
    "Propagation",
    "ShadowingField",
    "StraightMotion",
    "Trajectory",
    "Users",
    "apply_channel",
    "drop_users",
    "fading",
    "frequency_response",
    "geometry",
    "handover_trajectory",
    "hexagonal_layout",
    "impulse_response",
    "manhattan_layout",
    "noise_power",
    "pathloss",
    "relays",
]

"""Layout, antennas, path loss, shadowing and fading of the IEEE 802.16m EMD."""

from . import pathloss
from .antenna import Antenna
from .layout import Layout, hexagonal_layout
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
    "Users",
    "drop_users",
    "geometry",
    "hexagonal_layout",
    "noise_power",
    "pathloss",
]

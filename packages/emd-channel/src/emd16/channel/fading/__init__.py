"""Fast fading: EMD sections 3.2.5 to 3.3 and 14.3.2, and appendices A to D."""

from emd16.channel.fading.links import LinkEnds, LinkKind
from emd16.channel.fading.profiles import Profile, custom_profile, get_profile, profile_names
from emd16.channel.fading.responses import frequency_response, impulse_response
from emd16.channel.fading.signals import apply_channel
from emd16.channel.fading.spatial import AntennaArray, spatial_correlation
from emd16.channel.fading.stepping import FlatFading, LinkFading

__all__ = [
    "AntennaArray",
    "FlatFading",
    "LinkEnds",
    "LinkFading",
    "LinkKind",
    "Profile",
    "apply_channel",
    "custom_profile",
    "frequency_response",
    "get_profile",
    "impulse_response",
    "profile_names",
    "spatial_correlation",
]

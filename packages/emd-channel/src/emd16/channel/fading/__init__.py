"""Fast fading: EMD sections 3.2.5 to 3.3 and 14.3.2, and appendices A to D."""

from emd16.channel.fading.links import LinkEnds as LinkEnds
from emd16.channel.fading.links import LinkKind as LinkKind
from emd16.channel.fading.profiles import Profile, custom_profile, get_profile, profile_names
from emd16.channel.fading.responses import frequency_response, impulse_response
from emd16.channel.fading.signals import apply_channel
from emd16.channel.fading.spatial import AntennaArray, spatial_correlation
from emd16.channel.fading.stepping import FlatFading as FlatFading
from emd16.channel.fading.stepping import LinkFading as LinkFading

# The stepping level is left out: its arrays are laid out for speed, and may change.
__all__ = [
    "AntennaArray",
    "Profile",
    "apply_channel",
    "custom_profile",
    "frequency_response",
    "get_profile",
    "impulse_response",
    "profile_names",
    "spatial_correlation",
]

"""The scenario as each kind of link follows it, so that the usual stages can be built for it."""

from typing import Any, TypeVar

from emd16.sysim.settings.fading import ChannelShare
from emd16.sysim.settings.fields import Section
from emd16.sysim.settings.scenario import Scenario

Settings = TypeVar("Settings", bound=Section)

_MICROCELL_MIX = ((3, 0.6), (60, 0.3), (120, 0.1))  # km/h and share, Table 62


def for_relay_link(scenario: Scenario) -> Scenario:
    """The downlink's schemes both ways, the modes that the antennas allow, and a base station
    that knows what its relays hold."""
    phy, mac = scenario.phy, scenario.mac
    control = _amended(mac.control, persistent=False, request_delay=0, request_error=0.0)
    return _amended(
        scenario,
        phy=_amended(phy, ul_mcs=phy.dl_mcs, modes=None),
        mac=_amended(mac, control=control),
    )


def without_headers(scenario: Scenario) -> Scenario:
    """For full buffers, whose data travels the second hop as packets."""
    bare = _amended(scenario.mac, header_bytes=0, subheader_bytes=0, crc_bytes=0)
    return _amended(scenario, mac=bare)


def for_relay_access(scenario: Scenario) -> Scenario:
    """With a relay's antennas and channel mix in place of a base station's."""
    relay, mix = scenario.relay, scenario.channel.mix
    if relay.deployment == "below-rooftop":
        profiles = {"profile": "urban-micro-nlos", "los_profile": "urban-micro-los"}
        mix = tuple(
            ChannelShare.model_validate({**profiles, "speed": f"{speed} km/h", "share": share})
            for speed, share in _MICROCELL_MIX
        )
    spacing = relay.antenna_spacing or (4.0 if relay.deployment == "above-rooftop" else 2.0)
    return _amended(
        scenario,
        bs=_amended(scenario.bs, antenna_spacing=spacing),
        channel=_amended(scenario.channel, mix=relay.access_mix or mix),
    )


def _amended(section: Settings, **values: Any) -> Settings:
    return section.model_copy(update=values)

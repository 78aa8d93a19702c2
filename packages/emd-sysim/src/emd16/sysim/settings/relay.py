"""The `[relay]` table."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from emd16.sysim.settings.defaults import unset_by
from emd16.sysim.settings.fading import PROFILES, ChannelShare
from emd16.sysim.settings.fields import ANY_CASE, AS_TEXT, Quantity, Section, quantity, suggestion
from emd16.sysim.settings.stations import Antennas, Loss, Power, Spacing


def _known_profile(name: str) -> str:
    if name not in PROFILES:
        raise ValueError(
            f"got {name!r}{suggestion(name, PROFILES)}; allowed: {', '.join(PROFILES)}"
        )
    return name


Symbols = Annotated[int, Field(strict=True, ge=0, le=4096)]
Share = Annotated[float, Field(gt=0, le=1)]
Length = Annotated[Quantity, quantity("m", ge=1, le=1e5), AS_TEXT]
Angle = Annotated[Quantity, quantity("deg", gt=0, lt=60), AS_TEXT]
Name = Annotated[str, ANY_CASE]
Profile = Annotated[Name, AfterValidator(_known_profile)]

_UNSET = unset_by("default")
_RELAYS = {"above-rooftop": 2, "below-rooftop": 6, "manhattan": 1}


class ZoneSettings(Section):
    """One direction's relay zone, and the sub-zones of its access zone."""

    symbols: Annotated[Symbols | None, _UNSET] = None
    """OFDMA symbols of the relay zone, which the access zone gives up. Unset or "default": none
    without relays, otherwise the whole slots nearest to a third of the data symbols."""
    control_symbols: Symbols = 0
    """Those of them that carry control, such as a map for the relays."""
    partitions: Annotated[Annotated[int, Field(strict=True, ge=1, le=4096)] | None, _UNSET] = None
    """The longest burst in the relay zone is this fraction of it. Unset or "default": 5, or one
    for each band under "amc"."""
    bs_share: Share = 1.0
    """Distributed scheduling: the base station's sub-zone, as a share of the subchannels."""
    rs_share: Share = 1.0
    """The relays' sub-zone. The two overlap as far as they add to more than 1."""


class StreetSettings(Section):
    """The Manhattan grid, in place of the hexagons of `[layout]`. The EMD leaves it open."""

    sites: Annotated[int, Field(strict=True, ge=1, le=64)] = 9
    """A square number; each has four sectors, and the grid wraps around."""
    blocks: Annotated[Annotated[int, Field(strict=True, ge=1, le=100)] | None, _UNSET] = None
    """Between neighbouring sites. Unset or "default": twice the relays of a sector plus one, and
    at least 3."""
    block_length: Length = "200 m"
    """The side of a block of houses."""
    width: Length = "30 m"
    """Of a street."""


class RelaySettings(Section):
    """Relays (EMD section 14). A key left unset, or set to "default", takes the deployment's."""

    enabled: bool = False
    """Whether to simulate it."""
    deployment: Annotated[Literal["above-rooftop", "below-rooftop", "manhattan"], ANY_CASE] = (
        "above-rooftop"
    )
    """The test scenario of section 14.1."""
    per_sector: Annotated[Annotated[int, Field(strict=True, ge=0, le=12)] | None, _UNSET] = None
    """Relays in each sector: 2 above the roofs, 6 below, 1 in Manhattan. 0 for the reference.
    Each is fed by its base station, never by another relay."""
    distance: Annotated[Length | None, _UNSET] = None
    """Above the roofs: from the base station; 3/8 of the site distance."""
    angle: Annotated[Angle | None, _UNSET] = None
    """Above the roofs: of the outermost relays from the boresight; 26 degrees."""
    power_per_antenna: Annotated[Power | None, _UNSET] = None
    """Table 48: 36 dBm, or 27 dBm below the roofs. A relay sends to its users on `bs.antennas`
    antennas, and to its base station on one."""
    noise_figure: Loss = "5 dB"
    """Of a relay's receivers."""
    antenna_spacing: Annotated[Spacing | None, _UNSET] = None
    """In wavelengths: 4 above the roofs, otherwise 2."""
    access_pathloss: Annotated[Name | None, _UNSET] = None
    """From relays to users: a model that Tables 49 to 51 allow. That of `channel.pathloss`, or
    "walfisch-ikegami" below the roofs."""
    access_mix: Annotated[
        Annotated[tuple[ChannelShare, ...], Field(min_length=1)] | None, _UNSET
    ] = None
    """The fading from relays to users, as `channel.mix` gives it. That mix, or below the roofs
    the urban microcell at 3, 60 and 120 km/h (Table 62)."""

    link: Annotated[Annotated[Literal["static", "dynamic"], ANY_CASE] | None, _UNSET] = None
    """The link between base station and relay (section 14.5): "static" has one spectral efficiency
    throughout, and "dynamic" is simulated like an access link. Unset, it is dynamic below the
    roofs and static elsewhere."""
    link_efficiency: Annotated[Annotated[float, Field(ge=0.1, le=30)] | None, _UNSET] = None
    """Static link: in bit/s/Hz. Unset, the mean over a drop's relays of the fastest one-stream
    format that each one's SINR allows. Where a base station is to feed several relays at once by
    spatial multiplexing, give the sum of their efficiencies."""
    link_error_rate: float = Field(default=0.0, ge=0, lt=1)
    """Static link: the probability that a transmission fails, and HARQ sends it again."""
    link_antennas: Annotated[Antennas | None, _UNSET] = None
    """For receiving the base station: 1, or 2 below the roofs."""
    link_pathloss: Annotated[Name | None, _UNSET] = None
    """In Manhattan, from base stations to relays: "urban-micro" or "winner-b1"."""
    link_profile: Annotated[Profile | None, _UNSET] = None
    """Dynamic link: its fading. "relay-b5a" above the roofs, "ped-b" below, and in Manhattan
    "relay-micro-los" or "relay-micro-nlos"."""

    association: Annotated[Literal["snr", "capacity"], ANY_CASE] = "capacity"
    """The first step of section 14.6 alone, or the second too."""
    scheduling: Annotated[Literal["distributed", "centralised"], ANY_CASE] = "distributed"
    """Each station schedules its own users, or the base station all of its sector's (14.7)."""
    control_delay: Annotated[int, Field(strict=True, ge=0, le=100)] = 2
    """Centralised: further frames that a relayed user's reports and HARQ round trips take."""
    scheduling_margin: Annotated[Quantity, quantity("dB", ge=0, le=20), AS_TEXT] = "2 dB"
    """Centralised: the least back-off of a relayed user's link adaptation."""
    buffer_bytes: Annotated[int, Field(strict=True, ge=1, le=10**8)] = 4000
    """A full buffer's first hop pauses while the relay has this much of it queued."""

    target_rate: Annotated[Quantity, quantity("kbit/s", gt=0), AS_TEXT] = "128 kbit/s"
    """The throughput that the coverage and capacity index is for (section 14.8.1.2)."""
    target_coverage: Share = 0.95
    """The share of the users who must be able to get it."""

    dl: ZoneSettings = ZoneSettings()
    """The downlink's zones."""
    ul: ZoneSettings = ZoneSettings()
    """The uplink's zones."""
    streets: StreetSettings = StreetSettings()
    """The Manhattan grid."""

    @property
    def count(self) -> int:
        """The relays in each sector."""
        given = _RELAYS[self.deployment] if self.per_sector is None else self.per_sector
        return given * self.enabled

    @property
    def is_static(self) -> bool:
        """Whether the relay link is."""
        return self.link == "static" if self.link else self.deployment != "below-rooftop"

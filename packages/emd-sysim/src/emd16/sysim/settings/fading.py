"""The fast-fading keys of `[channel]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from emd16.sysim.settings.defaults import unset_by
from emd16.sysim.settings.fields import ANY_CASE, AS_TEXT, Quantity, Section, quantity, suggestion

# Listed here so that reading a scenario need not import the channel package.
PROFILES = (
    "ped-b",
    "veh-a",
    "ped-b-6tap",
    "veh-a-6tap",
    "urban-macro",
    "bad-urban-macro",
    "suburban-macro",
    "urban-micro-los",
    "urban-micro-nlos",
    "bad-urban-micro",
    "indoor-office",
    "indoor-hotspot-los",
    "indoor-hotspot-nlos",
    "outdoor-to-indoor",
    "rural-los",
    "rural-nlos",
    "relay-b5a",
    "scm-c",
    "typical-urban",
    "flat",
    "relay-micro-los",
    "relay-micro-nlos",
    "awgn",
)

_Delay = Annotated[Quantity, quantity("ns", ge=0), AS_TEXT]
_Level = Annotated[Quantity, quantity("dB", ge=-200, le=200), AS_TEXT]
_Angle = Annotated[Quantity, quantity("degree"), AS_TEXT]
_Spread = Annotated[Quantity, quantity("degree", ge=0, le=180), AS_TEXT]


class OwnProfile(Section):
    """A delay line of your own, in place of a profile's name."""

    delay: tuple[_Delay, ...] = Field(min_length=1)
    """Each tap's delay."""
    power: tuple[_Level, ...]
    """Each tap's power; they are scaled to add to 1."""
    k_factor: _Level | None = None
    """Adds a direct ray to the first tap, this much stronger than all the rest (appendix C)."""
    aod: tuple[_Angle, ...] | None = None
    """Each tap's mean angle from the line of sight, at the base station."""
    asd: _Spread | None = None
    """The rms angle spread within a tap at the base station; goes with `aod`."""
    aoa: tuple[_Angle, ...] | None = None
    """Each tap's mean angle from the line of sight, at the mobile."""
    asa: _Spread | None = None
    """The rms angle spread within a tap at the mobile; goes with `aoa`."""

    @model_validator(mode="after")
    def _describes_every_tap(self) -> Self:
        for name in ("power", "aod", "aoa"):
            values = getattr(self, name)
            if values is not None and len(values) != len(self.delay):
                raise ValueError(
                    f"{name} needs {len(self.delay)} values, as delay has; got {len(values)}"
                )
        for mean, spread in (("aod", "asd"), ("aoa", "asa")):
            if (getattr(self, mean) is None) != (getattr(self, spread) is None):
                raise ValueError(f"give both {mean} and {spread}, or neither")
        return self


def _name_or_table(value: Any) -> Any:
    if isinstance(value, dict | OwnProfile):
        return OwnProfile.model_validate(value)
    name = str(value).strip().lower()
    if name not in PROFILES:
        raise ValueError(
            f"got {value!r}{suggestion(name, PROFILES)}; allowed: {', '.join(PROFILES)},"
            " or a table with delay and power"
        )
    return name


ProfileChoice = Annotated[str | OwnProfile, BeforeValidator(_name_or_table)]


class ChannelShare(Section):
    """One entry of `channel.mix`: a share of the users, and the fading of all their links."""

    profile: ProfileChoice
    """A profile's name, or a table with your own. "flat" is one Rayleigh tap; "awgn" is none."""
    speed: Annotated[Quantity, quantity("km/h", ge=0, le=2000), AS_TEXT]
    """The users' speed. At 0 each link keeps one draw, unless `doppler` is given."""
    share: float = Field(default=1.0, ge=0, le=1)
    """The probability that a user belongs to this entry. The shares add to 1."""
    los_profile: ProfileChoice | None = None
    """Takes the place of `profile` on links with a line of sight."""
    uplink_profile: ProfileChoice | None = None
    """Takes the place of `profile` in the uplink."""
    doppler: Annotated[Quantity, quantity("Hz", gt=0, le=10_000), AS_TEXT] | None = None
    """For speed 0: the largest shift that moving scatterers cause. Section 3.2.7 suggests 2 Hz."""
    spectrum: Annotated[Literal["jakes", "bell"], ANY_CASE] = "jakes"
    """The Doppler spectrum; "bell" is equation (26)."""

    @model_validator(mode="after")
    def _has_one_cause_of_change(self) -> Self:
        if self.doppler is not None and self.speed.magnitude > 0:
            raise ValueError(
                "doppler is for stationary users: set speed to 0 km/h, or leave it out"
            )
        if self.spectrum != "jakes" and self.doppler is None and self.speed.magnitude == 0:
            raise ValueError(f"spectrum {self.spectrum!r} at speed 0 needs doppler, such as '2 Hz'")
        return self


_BASELINE_MIX: Any = (
    {"profile": "ped-b", "speed": "3 km/h", "share": 0.6},
    {"profile": "veh-a", "speed": "30 km/h", "share": 0.3},
    {"profile": "veh-a", "speed": "120 km/h", "share": 0.1},
)


class FadingSettings(Section):
    """Fast fading (sections 3.2.5 to 3.2.9)."""

    mix: tuple[ChannelShare, ...] = Field(default=_BASELINE_MIX, min_length=1)
    """The profiles and speeds of the users, each of whom draws one entry (Table 3)."""
    correlation: Annotated[Literal["auto", "case1", "case2"], ANY_CASE] = "auto"
    """Between antennas. "case1": none. "case2": at the base station only, about the line of sight.
    "auto": from a profile's own angles where it has them (the CDL tables), and otherwise Case 1."""
    angle_spread: Annotated[_Spread | None, unset_by("default")] = None
    """The rms spread at the base station in Case 2; unset or "default", 3 degrees."""
    xpr: _Level | None = None
    """For cross-polarised antennas: the cross-polarisation ratio. If not given, the profile's own,
    or 8 dB where it has none (appendix B)."""
    gain_imbalance: _Level | None = None
    """The gain of a mobile's second receive antenna over its first (appendix D)."""
    antenna_coupling: Annotated[Quantity, quantity("dB", le=0), AS_TEXT] | None = None
    """The power that leaks between a mobile's two receive antennas (appendix D)."""
    generator: Annotated[Literal["auto", "shared", "exact", "rays"], ANY_CASE] = "auto"
    """With "shared", links read one long process at their own offsets, which is fastest. "exact":
    independent links, by correlation matrices. "rays": independent links, ray by ray, for CDL
    profiles. "auto": "shared" where the profiles allow it, and otherwise "exact"."""

    @model_validator(mode="after")
    def _fading_keys_agree(self) -> Self:
        total = sum(entry.share for entry in self.mix)
        if abs(total - 1) > 1e-6:
            raise ValueError(f"the shares of mix must add to 1, got {total:g}")
        if self.angle_spread is not None and self.correlation != "case2":
            raise ValueError(
                f"angle_spread needs correlation 'case2', got {self.correlation!r};"
                " 'default' unsets it"
            )
        return self

"""Tapped and clustered delay lines: EMD Tables 9 to 23 and 54, and a user's own."""

import csv
import dataclasses
import functools
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.channel._arguments import Q, Quantity, choice, scalar
from emd16.channel.fading._inputs import vector

_APPENDIX_B_LEAKAGE = 10**-0.8


@dataclasses.dataclass(frozen=True, eq=False)
class Profile:
    """A delay line in SI units and linear scale. `get_profile` and `custom_profile` make one.

    An end that has no angles has uncorrelated antennas.
    """

    name: str
    delay: NDArray[np.float64]
    """Seconds, for each tap."""
    power: NDArray[np.float64]
    """Each tap's share of the power, its direct ray included. The shares add to 1."""
    direct: NDArray[np.float64]
    """The part of `power` that is in a direct ray."""
    sub_cluster: NDArray[np.int64]
    """The row of Table 9 that a tap is, or 0 for a whole cluster."""
    aod: NDArray[np.float64] | None = None
    """Each tap's mean angle at the base station, in radians from the line of sight."""
    aoa: NDArray[np.float64] | None = None
    """The same at the mobile."""
    asd: float = 0.0
    """A tap's rms angle spread at the base station, in radians."""
    asa: float = 0.0
    """The same at the mobile."""
    leakage: float = _APPENDIX_B_LEAKAGE
    """The power that changes polarisation over the power that keeps it: 1 / XPR."""
    fades: bool = True
    """False for "awgn" alone."""

    def __post_init__(self) -> None:
        for values in (self.delay, self.power, self.direct, self.sub_cluster, self.aod, self.aoa):
            if values is not None:
                values.flags.writeable = False  # the named profiles are cached

    def case1(self) -> "Profile":
        """The same taps with uncorrelated antennas at both ends (section 3.2.9)."""
        return dataclasses.replace(self, aod=None, aoa=None, asd=0.0, asa=0.0)

    def case2(self, angle_spread: Quantity) -> "Profile":
        """The same taps, all leaving along the line of sight with this rms spread (3.2.9).

        The mobile's antennas are uncorrelated.
        """
        spread = scalar("angle_spread", angle_spread, "rad", ge=0)
        return dataclasses.replace(self.case1(), aod=np.zeros_like(self.delay), asd=spread)

    def with_xpr(self, xpr: Quantity) -> "Profile":
        """The same taps with another cross-polarisation ratio, in dB (appendix B)."""
        return dataclasses.replace(self, leakage=10 ** (-scalar("xpr", xpr, "dB") / 10))

    def to_dataset(self) -> xr.Dataset:
        """`delay`, `power` and `direct` over `tap`, with the angles and spreads that it has."""
        variables: dict[str, Any] = {
            "delay": ("tap", self.delay, {"units": "s"}),
            "power": ("tap", self.power, {"units": "1"}),
            "direct": ("tap", self.direct, {"units": "1"}),
            "xpr": ((), -10 * np.log10(self.leakage), {"units": "dB"}),
        }
        for mean, spread in (("aod", "asd"), ("aoa", "asa")):
            if getattr(self, mean) is not None:
                variables[mean] = ("tap", np.degrees(getattr(self, mean)), {"units": "degree"})
                variables[spread] = ((), np.degrees(getattr(self, spread)), {"units": "degree"})
        return xr.Dataset(variables, attrs={"profile": self.name})


def profile_names() -> list[str]:
    """The names that `get_profile` knows."""
    return list(_catalogue())


def get_profile(name: str | Profile) -> Profile:
    """The profile of this name, in any case. A `Profile` is returned as it is."""
    if isinstance(name, Profile):
        return name
    return _catalogue()[choice("profile", name, _catalogue())]


def custom_profile(
    delay: Quantity,
    power: Quantity,
    *,
    k_factor: Quantity | None = None,
    aod: Quantity | None = None,
    asd: Quantity | None = None,
    aoa: Quantity | None = None,
    asa: Quantity | None = None,
) -> Profile:
    """A delay line of your own.

    Parameters
    ----------
    delay, power : Quantity [time], Quantity [dB]
        One of each for every tap. The powers are scaled to add to 1.
    k_factor : Quantity [dB], optional
        Adds a direct ray to the first tap, this much stronger than all the rest (appendix C).
    aod, asd : Quantity [angle], optional
        Each tap's mean angle from the line of sight at the base station, and the rms spread
        within a tap. Without them the base station's antennas are uncorrelated.
    aoa, asa : Quantity [angle], optional
        The same at the mobile.
    """
    delays = vector("delay", delay, "s", ge=0)

    def for_each_tap(values: Quantity, unit: str, name: str) -> NDArray[np.float64]:
        numbers = vector(name, values, unit)
        if len(numbers) != len(delays):
            raise ValueError(f"{name} needs {len(delays)} values, as delay has; got {len(numbers)}")
        return numbers

    levels = for_each_tap(power, "dB", "power")
    shares = 10 ** ((levels - levels.max()) / 10)
    k = 0.0 if k_factor is None else 10 ** (scalar("k_factor", k_factor, "dB") / 10)
    direct = np.zeros_like(shares)
    direct[0] = k / (k + 1)
    angles: dict[str, Any] = {}
    for mean_name, mean, spread_name, spread in (
        ("aod", aod, "asd", asd),
        ("aoa", aoa, "asa", asa),
    ):
        if (mean is None) != (spread is None):
            raise ValueError(f"give both {mean_name} and {spread_name}, or neither")
        if mean is not None:
            angles[mean_name] = for_each_tap(mean, "rad", mean_name)
            angles[spread_name] = scalar(spread_name, spread, "rad", ge=0)
    scattered = shares / shares.sum() / (k + 1)
    whole = np.zeros(len(delays), np.int64)
    return Profile("custom", delays, scattered + direct, direct, whole, **angles)


@functools.cache
def _catalogue() -> dict[str, Profile]:
    taps = _read("taps.csv")
    known = {
        row["profile"]: _from_table(row, [tap for tap in taps if tap["profile"] == row["profile"]])
        for row in _read("profiles.csv")
    }
    # Between two relays below the roofs, both ends look alike (section 14.3.2.2.3).
    for state in ("los", "nlos"):
        micro, name = known[f"urban-micro-{state}"], f"relay-micro-{state}"
        known[name] = dataclasses.replace(micro, name=name, aoa=micro.aod, asa=micro.asd)
    # SCM-C's angles of departure lie about 85 degrees; ours count from the line of sight.
    scm = known["scm-c"]
    assert scm.aod is not None
    known["scm-c"] = dataclasses.replace(scm, aod=scm.aod - scm.power @ scm.aod)
    known["awgn"] = dataclasses.replace(known["flat"], name="awgn", fades=False)
    return known


def _read(name: str) -> list[dict[str, str]]:
    text = resources.files(__package__).joinpath("data", name).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


def _from_table(header: dict[str, str], taps: list[dict[str, str]]) -> Profile:
    def column(name: str, blank: float = np.nan) -> NDArray[np.float64]:
        return np.array([float(tap[name] or blank) for tap in taps])

    power = 10 ** (column("power_db") / 10)
    power /= power.sum()
    k = 10 ** (column("k_factor_db", -np.inf) / 10)  # within a cluster
    profile = Profile(
        header["profile"],
        column("delay_ns") * 1e-9,
        power,
        power * k / (k + 1),
        column("sub_cluster", 0).astype(np.int64),
    )
    if header["asd_deg"]:
        profile = dataclasses.replace(
            profile,
            aod=np.radians(column("aod_deg")),
            aoa=np.radians(column("aoa_deg")),
            asd=np.radians(float(header["asd_deg"])),
            asa=np.radians(float(header["asa_deg"])),
        )
    return profile.with_xpr(Q(float(header["xpr_db"]), "dB")) if header["xpr_db"] else profile

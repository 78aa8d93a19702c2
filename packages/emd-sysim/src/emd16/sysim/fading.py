"""Fast fading of a drop: from a scenario to the channel package's generators."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from emd16.channel import Antenna, fading, pathloss
from emd16.channel.fading.doppler import doppler_shift
from emd16.channel.fading.stepping import choose_generator
from emd16.sysim import streams
from emd16.sysim.deployment import Deployment, build_network
from emd16.sysim.mobility import routes
from emd16.sysim.settings.defaults import about, changed
from emd16.sysim.settings.fading import ChannelShare, OwnProfile
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario

Floats = NDArray[np.float32]
Ints = NDArray[np.int32]

_CASE2_SPREAD = Q(3, "degree")


class NetworkFading:
    """The fading of one direction of a drop. Link `user * sectors + sector` joins those two.

    A result is valid until the same method is called again, and is not to be written to.
    """

    def __init__(self, links: fading.LinkFading, flat: Callable[[], fading.FlatFading]) -> None:
        self.generator, self.fixed_rows = links.generator, links.fixed_rows
        self.response = links.response
        self.power = links.power
        self.wideband_power = links.wideband_power
        self._build_flat = flat

    def flat_power(self, frame: int, users: Ints) -> tuple[Floats, Ints]:
        """[row, sector]: flat Rayleigh power (section 12, step 4); and each user's row."""
        return self._flat.power(frame, users)

    @cached_property
    def _flat(self) -> fading.FlatFading:
        return self._build_flat()


def assign_channels(scenario: Scenario, drop: int, users: int) -> Ints:
    """Each user's entry of `channel.mix`, which is the same in both directions."""
    shares = np.array([entry.share for entry in scenario.channel.mix])
    rng = np.random.default_rng(streams.stream(scenario.seed, drop, "channel mix"))
    entries = rng.choice(len(shares), users, p=shares / shares.sum()).astype(np.int32)
    if scenario.handover.moving == "one":
        entries[0] = routes.mix_entry(scenario)
    return entries


def user_speeds(scenario: Scenario, drop: int, users: int) -> NDArray[np.float64]:
    """Each user's speed in m/s."""
    speeds = np.array([entry.speed.m_as("m/s") for entry in scenario.channel.mix], float)
    return speeds[assign_channels(scenario, drop, users)]


def build_fading(
    scenario: Scenario,
    drop: int,
    direction: str,
    deployment: Deployment,
    frequencies: NDArray[np.float64],
    *,
    name: str = "",
    flat_generator: str | None = None,
) -> NetworkFading:
    """The fading between all users and sectors, on tones at `frequencies` Hz from the carrier.

    Another `name` gives independent fading, for a second set of sectors.
    """
    users, sectors = deployment.azimuth.shape
    kinds, by_entry = _link_kinds(scenario, direction)
    entry = assign_channels(scenario, drop, users)
    ends = link_ends(scenario, direction, deployment.network.bs)
    frame_duration = scenario.frame.duration.m_as("s")
    links = fading.LinkFading(
        kinds,
        by_entry[entry[:, None], np.asarray(deployment.los, np.intp)],
        ends,
        frequencies,
        frame_duration,
        azimuth=deployment.azimuth,
        serving=deployment.serving,
        bearing=deployment.network.layout.bearing.ravel(),
        seed=streams.stream(scenario.seed, drop, f"{name}{direction} fading"),
        generator=scenario.channel.generator,
    )
    serving = np.array(deployment.serving)

    def flat() -> fading.FlatFading:
        return fading.FlatFading(
            [kinds[number] for number in by_entry[:, 0]],
            entry,
            sectors,
            frame_duration,
            serving=serving,
            seed=streams.stream(scenario.seed, drop, f"{name}{direction} flat fading"),
            generator=flat_generator or links.generator,
            receiver=ends.bs if ends.uplink else ends.ms,
        )

    return NetworkFading(links, flat)


def check_fading(scenario: Scenario) -> None:
    """Raise ValueError, with the key, for fading settings that cannot work or have no effect."""
    channel, profiles = scenario.channel, []
    for direction in ("dl", "ul"):
        kinds, _ = _link_kinds(scenario, direction)
        profiles += [kind.profile for kind in kinds if kind.profile.fades]
        ends = link_ends(scenario, direction)
        if direction in scenario.directions:
            with about("channel.generator"):
                frame_duration = scenario.frame.duration.m_as("s")
                choose_generator(channel.generator, kinds, ends, frame_duration)
    for end, angles, remedy in (
        ("bs", "aod", " or channel.correlation = 'case2'"),
        ("ms", "aoa", ""),
    ):
        matters = any(getattr(p, angles) is not None or p.direct.any() for p in profiles)
        if not matters and changed(getattr(scenario, end), "antenna_spacing"):
            raise ValueError(
                f"{end}.antenna_spacing has no effect on uncorrelated antennas; it needs a"
                f" profile with angles in channel.mix{remedy}"
            )
    if channel.xpr is not None and "cross" not in (
        scenario.bs.polarisation,
        scenario.ms.polarisation,
    ):
        raise ValueError("channel.xpr needs bs.polarisation or ms.polarisation = 'cross'")
    if any(entry.los_profile is not None for entry in channel.mix):
        model = type(build_network(scenario, 0).propagation.model)
        if model.los_probability is pathloss.Model.los_probability:
            raise ValueError(
                "los_profile in channel.mix needs a channel.pathloss with a line of sight,"
                " such as 'urban-micro'"
            )


def link_ends(
    scenario: Scenario, direction: str, antenna: Antenna | None = None
) -> fading.LinkEnds:
    """The arrays of a base station and a mobile, which sends from its first antenna alone."""
    bs, ms, channel = scenario.bs, scenario.ms, scenario.channel
    with about("bs.antennas and bs.polarisation"):
        station = fading.AntennaArray(bs.antennas, bs.antenna_spacing, bs.polarisation)
    with about("ms.antennas and ms.polarisation"):
        mobile = fading.AntennaArray(ms.antennas, ms.antenna_spacing, ms.polarisation)
    with about("ms.antennas, channel.gain_imbalance and channel.antenna_coupling"):
        mobile = replace(
            mobile, gain_imbalance=channel.gain_imbalance, coupling=channel.antenna_coupling
        )
    return fading.LinkEnds(
        station,
        fading.AntennaArray(1, ms.antenna_spacing) if direction == "ul" else mobile,
        uplink=direction == "ul",
        pattern=None if antenna is None else antenna.pattern,
    )


def link_kind(scenario: Scenario, entry: ChannelShare, choice: str | OwnProfile) -> fading.LinkKind:
    """A profile at an entry's speed, with the scenario's carrier and antenna correlation."""
    channel = scenario.channel
    profile = fading.get_profile(choice) if isinstance(choice, str) else _own_profile(choice)
    if channel.correlation == "case1":
        profile = profile.case1()
    elif channel.correlation == "case2":
        spread = channel.angle_spread
        profile = profile.case2(_CASE2_SPREAD if spread is None else spread)
    if channel.xpr is not None:
        profile = profile.with_xpr(channel.xpr)
    if entry.doppler is not None:
        return fading.LinkKind(profile, entry.doppler.m_as("Hz"), entry.spectrum, stationary=True)
    doppler = doppler_shift(entry.speed.m_as("m/s"), channel.carrier.m_as("Hz"))
    return fading.LinkKind(profile, doppler, entry.spectrum)


def _own_profile(own: OwnProfile) -> fading.Profile:
    given = {
        key: Q.from_sequence(value) if isinstance(value, tuple) else value for key, value in own
    }
    return fading.custom_profile(**given)


def _link_kinds(scenario: Scenario, direction: str) -> tuple[list[fading.LinkKind], Ints]:
    """The kinds of link, and their indices by [entry of the mix, line of sight]."""
    kinds: list[fading.LinkKind] = []
    by_entry = []
    for entry in scenario.channel.mix:
        choice = (entry.uplink_profile if direction == "ul" else None) or entry.profile
        first = len(kinds)
        kinds.append(link_kind(scenario, entry, choice))
        if entry.los_profile is not None:
            kinds.append(link_kind(scenario, entry, entry.los_profile))
        by_entry.append((first, len(kinds) - 1))
    return kinds, np.array(by_entry, np.int32)

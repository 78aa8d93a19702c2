"""One drop's sites, users and slow link gains."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from emd16 import channel
from emd16.sysim import plugins, streams
from emd16.sysim.mobility import routes
from emd16.sysim.settings.defaults import about, changed, with_keys

if TYPE_CHECKING:
    from emd16.sysim.settings.scenario import Scenario

_KEY_OF_ARGUMENT = {
    "bs_height": "bs.height",
    "ms_height": "ms.height",
    "the shadowing distance": "channel.shadowing_distance",
}


@dataclass(frozen=True, eq=False)
class Deployment(channel.Users):
    """Plain arrays, with the users in order of serving sector.

    From `channel.Users` come `gain`, `azimuth`, `distance` and `los`, each [user, sector],
    `position` [user, 2], `serving` [user] and `terminal` [user].
    """

    cochannel: NDArray[np.bool_]
    """[sector, sector]: which sectors share their subchannels."""
    geometry: NDArray[np.float64]
    """[user], linear: serving power over the other co-channel sectors' plus noise."""
    network: channel.Network
    """`network.links(position, terminal)` gives the links of these users at other positions."""

    @property
    def coupling_loss(self) -> NDArray[np.float64]:
        """[user] in dB, to the serving sector."""
        return -10 * np.log10(self.gain[np.arange(len(self.serving)), self.serving])


def deploy(scenario: Scenario, drop: int) -> Deployment:
    """Drop the users of one drop. Only drop 0 warns of a model outside its range."""
    network = build_network(scenario, drop)
    if drop == 0:
        network.warn_outside_range()
    layout = scenario.layout
    with about("layout.site_distance, layout.min_distance and channel.shadowing"):
        users = channel.drop_users(
            network,
            layout.users_per_sector,
            selection_margin=layout.selection_margin,
            seed=streams.stream(scenario.seed, drop, "users"),
        )
    if scenario.handover.moving == "one":
        users = routes.start_on_route(scenario, drop, network, users)
    cochannel = network.layout.cochannel(layout.reuse)
    geometry = downlink_geometry(scenario, users.gain, users.serving, cochannel)
    return Deployment(**vars(users), cochannel=cochannel, geometry=geometry, network=network)


def downlink_geometry(
    scenario: Scenario,
    gain: NDArray[np.float64],
    serving: NDArray[np.int32],
    cochannel: NDArray[np.bool_],
) -> NDArray[np.float64]:
    """The linear geometry of users with these slow gains, [user, sector]."""
    band = scenario.frame.occupied_bandwidth / scenario.layout.reuse
    return channel.geometry(
        gain,
        serving,
        power=scenario.bs.power,
        noise=channel.noise_power(band, scenario.ms.noise_figure),
        cochannel=cochannel,
    )


def build_network(scenario: Scenario, drop: int) -> channel.Network:
    """A drop's sites and surroundings, without users.

    It takes a millisecond, and raises ValueError for settings that do not fit together.
    """
    layout, ms = scenario.layout, scenario.ms
    sites = channel.hexagonal_layout(
        layout.site_distance,
        sites=layout.sites,
        sectors_per_site=layout.sectors_per_site,
        wrap_around=layout.wrap_around,
    )
    bs, propagation = _sector_antenna(scenario), _propagation(scenario)
    try:
        return channel.Network(
            sites,
            propagation,
            bs=bs,
            ms=channel.Antenna(gain=ms.gain, height=ms.height, cable_loss=ms.cable_loss),
            min_distance=layout.min_distance,
            seed=streams.stream(scenario.seed, drop, "surroundings"),
        )
    except ValueError as error:
        raise ValueError(with_keys(error, _KEY_OF_ARGUMENT)) from None


def _sector_antenna(scenario: Scenario) -> channel.Antenna:
    bs, omni = scenario.bs, scenario.layout.sectors_per_site == 1
    if omni:
        for key in changed(bs, "beamwidth", *(["front_to_back"] if bs.tilt is None else [])):
            raise ValueError(f"bs.{key} has no effect with layout.sectors_per_site = 1")
    return channel.Antenna(
        gain=bs.gain,
        height=bs.height,
        cable_loss=bs.cable_loss,
        beamwidth=None if omni else bs.beamwidth,
        front_to_back=bs.front_to_back,
        tilt=bs.tilt,
        elevation_beamwidth=bs.elevation_beamwidth,
        joint_limit=bs.joint_limit,
    )


def _propagation(scenario: Scenario) -> channel.Propagation:
    settings = scenario.channel
    model = settings.pathloss
    if model == "outdoor-to-indoor":
        model = channel.pathloss.OutdoorToIndoor(
            depth=settings.indoor_depth, incidence=settings.wall_incidence
        )
    elif model not in channel.pathloss.MODELS:
        model = _own_model(model)
    return channel.Propagation(
        model,
        carrier=settings.carrier,
        penetration_loss=settings.penetration_loss,
        shadowing=settings.shadowing,
        shadowing_distance=settings.shadowing_distance,
        site_correlation=settings.site_correlation,
    )


def _own_model(spec: str | type) -> channel.pathloss.Model:
    try:
        kind = plugins.load(spec)
        if not issubclass(kind, channel.pathloss.Model):
            raise TypeError(f"{kind.__name__} must be a subclass of emd16.channel.pathloss.Model")
        return kind()
    except (TypeError, ValueError) as error:
        raise ValueError(f"channel.pathloss: {error}") from error

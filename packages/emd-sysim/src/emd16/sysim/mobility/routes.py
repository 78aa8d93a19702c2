"""The route of the single moving user, who is user 0 (EMD section 8.1.1)."""

import numpy as np

from emd16 import channel
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario


def trajectory_number(scenario: Scenario, drop: int) -> int:
    """Which of the EMD's trajectories this drop takes; 0 for the scenario's own waypoints."""
    settings = scenario.handover
    return 0 if settings.waypoints else settings.trajectories[drop % len(settings.trajectories)]


def build_route(scenario: Scenario, drop: int, layout: channel.Layout) -> channel.Trajectory:
    """This drop's route."""
    settings = scenario.handover
    if settings.waypoints:
        metres = [[each.m_as("m") for each in point] for point in settings.waypoints]
        with about("handover.waypoints"):
            return channel.Trajectory(layout, Q(np.array(metres), "m"))
    with about("handover.trajectories"):
        whole = channel.handover_trajectory(
            layout, trajectory_number(scenario, drop), clearance=scenario.layout.min_distance
        )
    return whole.around_boundary(settings.stretch)


def start_on_route(
    scenario: Scenario, drop: int, network: channel.Network, users: channel.Users
) -> channel.Users:
    """The same users, with the first moved to the route's start and its strongest sector."""
    position, serving = users.position.copy(), users.serving.copy()
    position[0] = build_route(scenario, drop, network.layout).position(0.0)[0]
    links = network.links(position, users.terminal)
    serving[0] = links.gain[0].argmax()
    return channel.Users(**vars(links), position=position, serving=serving, terminal=users.terminal)


def mix_entry(scenario: Scenario) -> int:
    """The moving user's entry of `channel.mix`."""
    speeds = np.array([entry.speed.m_as("km/h") for entry in scenario.channel.mix])
    chosen = scenario.handover.speed
    wanted = speeds.max() if chosen is None else chosen.m_as("km/h")
    if not (wanted > 0 and np.isclose(speeds, wanted).any()):
        raise ValueError(
            f"handover.speed: must be above 0 and one of the speeds in channel.mix "
            f"({', '.join(f'{speed:g}' for speed in speeds)} km/h), got {wanted:g} km/h"
        )
    return int(np.isclose(speeds, wanted).argmax())

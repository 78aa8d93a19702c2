"""Which channel estimator (EMD 4.4.7) serves each entry of the channel mix."""

import math

from emd16 import phyabs
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.fading import ChannelShare, OwnProfile
from emd16.sysim.settings.scenario import Scenario


def estimators(scenario: Scenario, direction: str) -> list[phyabs.ChannelEstimation]:
    """One for each entry of the channel mix; none if estimation is ideal."""
    if scenario.phy.channel_estimation == "ideal":
        return []
    build = _table_32 if scenario.phy.channel_estimation == "table-32" else _custom
    return [build(scenario, direction, entry) for entry in scenario.channel.mix]


def check_estimation(scenario: Scenario) -> None:
    """Refuse users without an estimator, and an estimator without users."""
    for direction in scenario.directions:
        estimators(scenario, direction)
    if scenario.phy.estimators and scenario.phy.channel_estimation != "custom":
        raise ValueError('phy.estimators: has no effect without phy.channel_estimation = "custom"')
    mix = scenario.channel.mix
    used = {_row(scenario, direction, entry) for direction in ("dl", "ul") for entry in mix}
    if idle := set(range(len(scenario.phy.estimators))) - used:
        raise ValueError(
            f"phy.estimators.{min(idle)}: has no effect; it covers nothing in "
            "channel.mix that an earlier entry leaves"
        )


def _table_32(scenario: Scenario, direction: str, entry: ChannelShare) -> phyabs.ChannelEstimation:
    stc = direction == "dl" and scenario.bs.antennas > 1
    with about("phy.channel_estimation"):
        try:
            if scenario.frame.permutation != "pusc":
                raise ValueError('EMD Table 32 covers only frame.permutation = "pusc"')
            profile = _profile(direction, entry)
            return phyabs.ChannelEstimation.table_32(profile, speed=entry.speed, stc=stc)
        except ValueError as error:
            raise ValueError(f'{error}; "custom" takes your own from phy.estimators') from None


def _custom(scenario: Scenario, direction: str, entry: ChannelShare) -> phyabs.ChannelEstimation:
    if (row := _row(scenario, direction, entry)) is None:
        raise ValueError(
            f"phy.estimators: no entry covers {_profile(direction, entry)} at "
            f"{entry.speed.m_as('km/h'):g} km/h in direction {direction!r}"
        )
    return phyabs.ChannelEstimation(scenario.phy.estimators[row].filters)


def _row(scenario: Scenario, direction: str, entry: ChannelShare) -> int | None:
    """The first of `phy.estimators` that covers these users."""
    km_h = entry.speed.m_as("km/h")
    for number, row in enumerate(scenario.phy.estimators):
        if (
            row.direction in (None, direction)
            and row.profile in (None, _profile(direction, entry))
            and (row.speed is None or math.isclose(row.speed.m_as("km/h"), km_h, rel_tol=1e-3))
        ):
            return number
    return None


def _profile(direction: str, entry: ChannelShare) -> str:
    """The name of the profile of all these users' links, or words that no row can match."""
    usual = (entry.uplink_profile if direction == "ul" else None) or entry.profile
    names = [
        "a profile of your own" if isinstance(choice, OwnProfile) else choice
        for choice in (usual, entry.los_profile or usual)
    ]
    return " with ".join(dict.fromkeys(names))

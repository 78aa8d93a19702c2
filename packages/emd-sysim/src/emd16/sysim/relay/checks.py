"""Relay settings that cannot work, or would do nothing."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from emd16.channel.fading.stepping import choose_generator
from emd16.mac import relay_zone
from emd16.sysim import features
from emd16.sysim.fading import link_ends, link_kind
from emd16.sysim.relay import variants
from emd16.sysim.relay.frame import split
from emd16.sysim.relay.stations import place, share
from emd16.sysim.settings.defaults import about, changed
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.sources import build_mix
from emd16.sysim.transmission import Transmission


def check(scenario: Scenario) -> None:
    """Raise ValueError, naming the key."""
    for setting in _unsupported(scenario):
        raise ValueError(f"relay.enabled: relays cannot be combined with {setting}")
    for table, keys, needs in _idle_settings(scenario):
        for key in changed(attrgetter(table)(scenario), *keys.split()):
            raise ValueError(f"{table}.{key}: has no effect without {needs}")
    place(scenario, 0, users_per_sector=1)
    _check_access_fading(scenario)
    for direction in scenario.directions:
        zones = split(scenario, direction)
        share(scenario, direction, np.zeros(1, np.int32))
        with about(f"the access zone that relay.{direction}.symbols leaves"):
            Transmission(scenario, direction, zones.access)
        if zones.link and not scenario.relay.is_static:
            with about(f"relay.{direction}.partitions"):
                Transmission(variants.for_relay_link(scenario), direction, zones.link)
        if zones.link and (efficiency := scenario.relay.link_efficiency):
            slot_bytes = relay_zone.slot_bytes(zones.whole, zones.dimensions, efficiency)
            _check_burst(scenario, direction, int(slot_bytes * zones.link.partition_slots))


def _check_burst(scenario: Scenario, direction: str, size: int) -> None:
    mac, packets = scenario.mac, scenario.traffic.mix != "full-buffer"
    if size <= (headers := packets * (mac.header_bytes + mac.subheader_bytes + mac.crc_bytes)):
        raise ValueError(
            f"relay.link_efficiency: the relay zone's longest burst holds {size} bytes, and needs "
            f"more than {headers}; raise it, or lower relay.{direction}.partitions"
        )


def _unsupported(scenario: Scenario) -> Iterator[str]:
    frame, relay = scenario.frame, scenario.relay
    yield from (f"{n}.enabled = true" for n in features.PROCEDURES if getattr(scenario, n).enabled)
    if scenario.mac.control.overhead != "fixed":
        yield 'mac.control.overhead = "dynamic"'
    if scenario.phy.channel_estimation != "ideal":
        yield 'phy.channel_estimation other than "ideal", which has no entry for their links'
    if frame.duplex != "tdd":
        yield 'frame.duplex = "fdd", in which they would send and receive at once'
    if any(min(zone.bs_share, zone.rs_share) < 1 for zone in (relay.dl, relay.ul)):
        # Sub-zones scale the mean interference, which says nothing of single subchannels.
        for setting, chosen in (
            ('frame.permutation = "amc"', frame.permutation != "pusc"),
            ('frame.permutation_base = "common"', frame.permutation_base != "distinct"),
            ('phy.interference = "aware"', scenario.phy.interference != "unaware"),
        ):
            if chosen:
                yield f"{setting} while a bs_share or rs_share is below 1"


def _idle_settings(scenario: Scenario) -> Iterator[tuple[str, str, str]]:
    """As in `feasibility`. With no relays their keys stay allowed, for a run to compare with."""
    relay = scenario.relay
    if relay.deployment == "manhattan":
        hexagons = "site_distance sites sectors_per_site wrap_around reuse"
        yield "layout", hexagons, "hexagonal cells; Manhattan's grid is in [relay.streets]"
    else:
        manhattan = 'relay.deployment = "manhattan"'
        yield "relay.streets", "sites blocks block_length width", manhattan
        yield "relay", "link_pathloss", manhattan
    if relay.deployment != "above-rooftop":
        yield "relay", "distance angle", 'relay.deployment = "above-rooftop"'
    if not relay.is_static:
        yield "relay", "link_efficiency link_error_rate", 'relay.link = "static"'
    else:
        unread = "link_profile" if relay.link_efficiency is None else "link_profile link_antennas"
        yield "relay", unread, 'relay.link = "dynamic"'
    if relay.scheduling == "distributed":
        yield "relay", "control_delay scheduling_margin", 'relay.scheduling = "centralised"'
    else:
        for table in ("relay.dl", "relay.ul"):
            yield table, "bs_share rs_share", 'relay.scheduling = "distributed"'
    for direction in scenario.directions:
        if split(scenario, direction).link is None:
            needs = f"relay.{direction}.symbols above 0"
            yield f"relay.{direction}", "control_symbols partitions", needs
    if all(model.name != "full-buffer" for model in build_mix(scenario.traffic).models):
        yield "relay", "buffer_bytes", "full buffers in traffic.mix"


def _check_access_fading(scenario: Scenario) -> None:
    access = variants.for_relay_access(scenario)
    mix = access.channel.mix
    if abs((total := sum(entry.share for entry in mix)) - 1) > 1e-6:
        raise ValueError(f"relay.access_mix: the shares must add to 1, got {total:g}")
    kinds = [
        link_kind(access, entry, choice)
        for entry in mix
        for choice in filter(None, (entry.profile, entry.los_profile, entry.uplink_profile))
    ]
    with about("channel.generator, on the links from relays to users"):
        duration = scenario.frame.duration.m_as("s")
        choose_generator(access.channel.generator, kinds, link_ends(access, "dl"), duration)
    angles = any(kind.profile.aod is not None or kind.profile.direct.any() for kind in kinds)
    if scenario.relay.antenna_spacing and not angles and scenario.relay.is_static:
        raise ValueError(
            "relay.antenna_spacing: has no effect on uncorrelated antennas; it needs a profile "
            "with angles in relay.access_mix, or channel.correlation = 'case2'"
        )

"""The memory that a scenario takes, estimated before any work. Sizes are in bytes."""

from collections.abc import Iterator

import numpy as np

from emd16 import traffic
from emd16.mac.tally import DELAY_EDGES
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.sources import build_mix
from emd16.sysim.transmission import build_subframe
from emd16.traffic.model import FullBuffer, Model, OpenLoop

_LIBRARIES = 450e6
_SHARED_FADING = 80e6
_LINK = 120
_QUEUED_PACKET = 128  # the pool doubles as it grows
_LOG_COPIES = 3  # as recorded, by direction, and joined

_DATASET = 50e3  # xarray's objects, and what does not grow with the users
_LOGGED_PACKET = 42
_EVENT = 140
_METRES_BETWEEN_HANDOVERS = 50
_UNKNOWN_PACKET_RATE = (
    60  # a second: about that of FTP, the busiest TCP model; a plug-in may differ
)
_MOST_BITS_PER_HERTZ = 4


def memory_needed(scenario: Scenario) -> int:
    """A generous estimate of one worker's memory."""
    tones, sectors, users = scenario.phy.tones, _sectors(scenario), _users(scenario)
    if relays := scenario.relay.count:  # they are sectors too, and a user may have two hops
        users, sectors = 2 * users, sectors * (1 + relays)
    idle = scenario.idle
    # Idle devices have radios of their own, with fading for the users as well.
    devices = (users + idle.devices) * idle.enabled
    fading_tables = 1 + (idle.enabled and idle.entry.message_error is None)
    total = _LIBRARIES + _LINK * (users + devices) * sectors
    if not scenario.frames:
        return int(total)
    response = 8 * tones * scenario.bs.antennas * scenario.ms.antennas
    links, reports = 1 + scenario.phy.strong_interferers, 2 + scenario.mac.sounding.delay
    soft = 4 * 6 * tones * scenario.mac.harq.processes
    for direction in scenario.directions:
        places = 6 * max(tones, 256) * build_subframe(scenario, direction).slots
        total += fading_tables * (_SHARED_FADING + sectors * places)
        total += users * (response * (links + reports) + soft) + devices * response * links
    total += _QUEUED_PACKET * _backlog(scenario)
    return int(total + _LOG_COPIES * _LOGGED_PACKET * _logged_packets(scenario))


def results_size(scenario: Scenario) -> int:
    """A generous estimate of one drop's results; docs/results.md lists them."""
    for_a_user = 8 * (6 + 2 * scenario.relay.enabled)
    if not scenario.frames:
        return int(_DATASET + for_a_user * _users(scenario))
    each_way = 8 * (7 + 13 * scenario.relay.enabled)
    if scenario.traffic.mix != "full-buffer":
        each_way += 8 * 18 + 4 * len(DELAY_EDGES)
        for_a_user += 64  # the name of its model
    for_a_user += each_way * len(scenario.directions) + 256 * scenario.mbs.enabled
    ragged = _EVENT * _events(scenario) + _LOGGED_PACKET * _logged_packets(scenario)
    return int(_DATASET + for_a_user * _users(scenario) + ragged)


def _sectors(scenario: Scenario) -> int:
    if scenario.relay.enabled and scenario.relay.deployment == "manhattan":
        return 4 * scenario.relay.streets.sites
    return scenario.layout.sectors


def _users(scenario: Scenario) -> int:
    return _sectors(scenario) * scenario.layout.users_per_sector


def _seconds(scenario: Scenario, frames: int) -> float:
    return float(frames * scenario.frame.duration.m_as("s"))


def _events(scenario: Scenario) -> float:
    rate = 0.0
    if scenario.idle.enabled:
        rate += scenario.idle.devices / scenario.idle.idle_time.m_as("s")
    if scenario.handover.enabled and scenario.handover.moving == "all":
        speed = sum(entry.share * entry.speed.m_as("m/s") for entry in scenario.channel.mix)
        rate += _users(scenario) * speed / _METRES_BETWEEN_HANDOVERS
    return rate * _seconds(scenario, scenario.frames)


def _packet_rates(scenario: Scenario) -> Iterator[tuple[Model, float]]:
    """The packets a second that each model offers in each direction, in all sectors."""
    mix, drawn = build_mix(scenario.traffic), 10_000
    fixed = mix.full_buffer_users
    chosen = mix.assign(np.zeros(fixed + drawn, int), np.random.SeedSequence(0))
    users = _sectors(scenario) * (scenario.layout.users_per_sector - fixed)
    for model, count in zip(mix.models, np.bincount(chosen), strict=False):
        for direction in scenario.directions:
            if direction in model.directions and not isinstance(model, FullBuffer):
                rate: float = _UNKNOWN_PACKET_RATE
                if isinstance(model, OpenLoop):
                    rate = model.packet_rate(direction)
                yield model, users * count / drawn * rate


def _logged_packets(scenario: Scenario) -> float:
    if not scenario.packet_log:
        return 0
    return sum(rate for _, rate in _packet_rates(scenario)) * _seconds(scenario, scenario.frames)


def _backlog(scenario: Scenario) -> float:
    """The packets left in the queues, if `traffic.rate` is more than any network could carry."""
    if scenario.traffic.mix == "full-buffer":
        return 0
    bits = _sectors(scenario) * scenario.frame.bandwidth.m_as("Hz") * _MOST_BITS_PER_HERTZ
    excess = sum(
        max(rate - bits / (8 * model.packet_bytes), 0)
        for model, rate in _packet_rates(scenario)
        if isinstance(model, traffic.Poisson | traffic.ConstantRate)
    )
    return float(excess * _seconds(scenario, scenario.warmup_frames + scenario.frames))

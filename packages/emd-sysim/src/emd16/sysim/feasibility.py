"""Whether a scenario can run: settings that clash or would do nothing."""

from collections.abc import Callable, Iterator
from operator import attrgetter

import numpy as np

from emd16.phyabs.ml import equivalent_sinr
from emd16.sysim import features
from emd16.sysim.control import map_errors
from emd16.sysim.deployment import build_network
from emd16.sysim.estimation import check_estimation
from emd16.sysim.fading import check_fading
from emd16.sysim.problems import listed
from emd16.sysim.settings.defaults import about, changed
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.sources import build_mix
from emd16.sysim.transmission import Transmission
from emd16.sysim.zone import build_link_adaptation, build_scheduler


def check(scenario: Scenario) -> None:
    """Raise ValueError, with a line for each key at fault, for what only the models can judge."""
    faults = [
        f"{table}.{key}: has no effect without {needs}"
        for table, keys, needs in _idle_settings(scenario)
        for key in changed(attrgetter(table)(scenario), *keys.split())
    ]
    if scenario.packet_log and scenario.traffic.mix == "full-buffer":
        faults.append('packet_log: has no effect with traffic.mix = "full-buffer"')
    if scenario.mac.fairness_window < 2 * scenario.frame.duration:
        faults.append("mac.fairness_window: must be at least two frames")
    parts = (_check_network, _check_traffic, build_scheduler, build_link_adaptation, _check_link)
    broken = [fault for part in parts for fault in _fault_of(part, scenario)]
    # The chapters build on those parts.
    for chapter in () if broken else features.enabled(scenario, *features.PROCEDURES, "relay"):
        faults += _fault_of(chapter.check, scenario)
    if found := list(dict.fromkeys(broken + faults)):
        raise ValueError(listed(found))


def _fault_of(part: Callable[[Scenario], object], scenario: Scenario) -> list[str]:
    try:
        part(scenario)
    except ValueError as error:
        return [str(error)]
    return []


def _check_network(scenario: Scenario) -> None:
    build_network(scenario, 0)
    check_fading(scenario)


def _check_traffic(scenario: Scenario) -> None:
    with about("traffic"):
        fixed = build_mix(scenario.traffic).full_buffer_users
    if fixed >= scenario.layout.users_per_sector:
        raise ValueError(
            f"layout.users_per_sector: must be more than the {fixed} with a full buffer "
            f"(traffic.full_buffer_users), got {scenario.layout.users_per_sector}"
        )


def _check_link(scenario: Scenario) -> None:
    _check_receivers(scenario, [Transmission(scenario, each) for each in scenario.directions])
    if scenario.mac.control.overhead == "dynamic":
        map_errors(scenario, Transmission(scenario, "dl").subframe)


def _idle_settings(scenario: Scenario) -> Iterator[tuple[str, str, str]]:
    """A table, those of its keys that nothing reads in this scenario, and what they need.

    The keys of a direction that is left out are not among them: `directions` is for running half
    of a scenario that is complete. Nor are `mac.header_bytes` and `mac.control.request_delay`,
    by which a preset describes an air interface for whatever traffic it is given.
    """
    mac = scenario.mac
    for name in (*features.PROCEDURES, "relay"):
        if not (table := getattr(scenario, name)).enabled:
            yield name, " ".join(type(table).model_fields), f"{name}.enabled = true"
    if mac.power.loop == "open":
        yield "mac.power", "target_sinr step", 'mac.power.loop = "closed"'
    if mac.control.overhead == "fixed":
        yield "mac.control", "map_mcs map_margin", 'mac.control.overhead = "dynamic"'
    else:
        for table in ("frame.dl", "frame.ul"):
            yield table, "control_symbols", 'mac.control.overhead = "fixed"'
    if scenario.traffic.mix == "full-buffer":
        packets = "packet traffic in traffic.mix"
        yield "mac", "subheader_bytes crc_bytes", packets
        yield "mac.control", "persistent request_error", packets
    if mac.scheduler not in ("proportional-fair", "delay-aware"):
        yield "mac", "fairness_exponent", 'mac.scheduler = "proportional-fair" or "delay-aware"'
    if mac.scheduler == "round-robin":
        yield "mac", "fairness_window", "a mac.scheduler that reads the average throughput"
    if mac.link_adaptation != "outer-loop":
        yield "mac", "outer_loop_step", 'mac.link_adaptation = "outer-loop"'
    if not mac.harq.retransmissions:
        yield "mac.harq", "combining synchronous adaptive", "mac.harq.retransmissions above 0"
    if "cdd" not in (scenario.phy.modes or ()):
        yield "phy", "cyclic_delay", '"cdd" in phy.modes'
    if scenario.bs.antennas == 1:
        yield "mac", "pairing_candidates", "bs.antennas of 2 or more"


def _check_receivers(scenario: Scenario, transmissions: list[Transmission]) -> None:
    phy = scenario.phy
    pairs = (
        "ul" in scenario.directions
        and min(scenario.bs.antennas, scenario.mac.pairing_candidates) > 1
    )
    two_streams = any(mode.streams == 2 for each in transmissions for mode in each.modes)
    if phy.receiver != "mmse" and not (pairs or two_streams):
        raise ValueError("phy.receiver: has no effect without two streams, or uplink pairs")
    if phy.receiver == "printed-mmib" and pairs:
        raise ValueError(
            'phy.receiver: "printed-mmib" covers only one codeword on both streams, not uplink '
            'pairs; set directions = ["dl"], or use "ml"'
        )
    for each in transmissions if phy.receiver == "printed-rbir" else ():
        with about(f"phy.receiver, with phy.{each.subframe.direction}_mcs"):
            for mcs in each.schemes:
                equivalent_sinr(np.ones((1, 4, 1), np.float32), mcs, phy.receiver)
    check_estimation(scenario)

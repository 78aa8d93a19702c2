"""A scenario in the form of the EMD's Tables 1 to 3, with each departure marked."""

from collections.abc import Callable, Mapping
from functools import partial

from emd16.metrics.report import Departure, Table
from emd16.phyabs.schemes import parse_mcs
from emd16.sysim import differences
from emd16.sysim.settings.defaults import changed
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import build_subframe, mode_names

_SAME = "As the baseline"
_TIMING = ("delay", "period")
_OWN = "the path-loss model's own"
_BASELINE_PROPAGATION = {
    "penetration_loss": "10 dB",
    "shadowing": "8 dB",
    "shadowing_distance": "50 m",
}


def assumption_tables(systems: Mapping[str, Scenario]) -> list[Table]:
    """Tables 1 to 3 with a column for each system, by its label, and every changed setting."""
    link = "System-level assumptions for the {} (Table {})"
    describers: dict[str, tuple[str, Callable[[Scenario], dict[str, str]]]] = {
        "table1-downlink": (link.format("downlink", 1), partial(_link, direction="dl")),
        "table2-uplink": (link.format("uplink", 2), partial(_link, direction="ul")),
        "table3-scenario": ("Test scenario (Table 3)", _test_scenario),
    }
    tables = []
    for name, (title, describe) in describers.items():
        columns = [describe(scenario) for scenario in systems.values()]
        rows = [
            [topic, usual, *(_SAME if c[topic] == usual else Departure(c[topic]) for c in columns)]
            for topic, usual in describe(Scenario()).items()
        ]
        tables.append(Table(name, title, ("Topic", "EMD baseline", *systems), rows))
    columns = [differences.settings(scenario) for scenario in systems.values()]
    rows = [
        [key, usual, *(_SAME if column[key] == usual else column[key] for column in columns)]
        for key, usual in differences.settings(Scenario()).items()
        if any(column[key] != usual for column in columns)
    ]
    header = ("Key", "Baseline preset", *systems)
    return tables + [Table("table-settings", "Every changed setting", header, rows)] * bool(rows)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _link(scenario: Scenario, direction: str) -> dict[str, str]:
    frame, phy, mac, layout = scenario.frame, scenario.phy, scenario.mac, scenario.layout
    text, down = differences.settings(scenario), direction == "dl"
    subframe, fixed = build_subframe(scenario, direction), mac.control.overhead == "fixed"
    slot, schemes = subframe.slot, [parse_mcs(name) for name in getattr(phy, f"{direction}_mcs")]
    spread = f"distributed in tiles of {slot.tile_subcarriers} subcarriers"
    if slot.tile_subcarriers == (None if down else 4):
        spread = "PUSC"
    if frame.permutation == "amc":
        spread = f"adjacent, in {_count(subframe.bands, 'band')}"
    open_loop = (
        f"{mac.power.loop.title()} loop: {text['mac.power.base']} + {mac.power.compensation:g} x "
        "coupling loss on each subcarrier"
    )
    return {
        "Basic modulation": ", ".join(dict.fromkeys(mcs.modulation.upper() for mcs in schemes)),
        "Duplexing scheme": (
            f"{frame.duplex.upper()}, {subframe.symbols} of {frame.symbols} symbols in "
            f"{text['frame.duration']}"
        ),
        "Subchannelization": (
            f"{subframe.subcarriers} subcarriers {text['frame.subcarrier_spacing']} apart, {spread}"
        ),
        "Resource allocation granularity": (
            f"A slot of {slot.subcarriers} subcarriers by {_count(slot.symbols, 'symbol')}"
        ),
        "Pilot structure": (
            f"{slot.subcarriers * slot.symbols - slot.data_symbols} pilots and "
            f"{slot.data_symbols} data symbols in a slot"
        ),
        "Multi-antenna transmission format": _antennas(scenario, down),
        "Receiver structure": (
            f"{phy.receiver.upper()} for two streams, MRC for one; {phy.channel_estimation} "
            "channel estimation"
        ),
        "Data channel coding": (
            "Convolutional turbo code"
            + f", with the curves of {phy.curves}" * (phy.curves != "ctc")
        ),
        "Control channel coding": (
            "Not simulated" if fixed or not down else ", ".join(mac.control.map_mcs)
        ),
        "Scheduling": (
            f"{text['mac.scheduler']}, time scale {text['mac.fairness_window']}; "
            f"{_count(layout.users_per_sector, 'user')} in a sector with {text['traffic.mix']} "
            f"traffic; {subframe.slots} data slots, in bursts of up to {subframe.partition_slots}"
        ),
        "Link adaptation": (
            f"{', '.join(mcs.name for mcs in schemes)}; {text['mac.link_adaptation']} for "
            f"{100 * mac.error_target:g} % errors; {_feedback(scenario, down)}"
        ),
        "Link-to-system mapping": phy.mapping.upper(),
        "HARQ": _harq(scenario, down),
        "Power control": "Equal power on each subcarrier" if down else open_loop,
        "Interference model": (
            f"{phy.strong_interferers} fading interferers; the receiver knows "
            + ("the mean over the used tones" if phy.interference == "unaware" else "each tone's")
        ),
        "Frequency reuse": f"{_count(layout.sectors_per_site, 'sector')}, reuse {layout.reuse}",
        "Control signaling": (
            f"{_count(subframe.control_symbols, 'symbol')} of fixed overhead"
            if fixed
            else "Dynamic: 802.16e's " + ("compressed maps" if down else "feedback channels")
        ),
    }


def _antennas(scenario: Scenario, down: bool) -> str:
    bs, ms = scenario.bs.antennas, scenario.ms.antennas
    if down:
        return f"{bs}x{ms}: {', '.join(mode_names(scenario))}"
    if min(bs, scenario.mac.pairing_candidates) > 1:
        return f"1x{bs}: collaborative multiplexing of two mobiles"
    return f"1x{bs}: one mobile at a time"


def _feedback(scenario: Scenario, down: bool) -> str:
    reports = scenario.mac.cqi if down else scenario.mac.sounding
    texts = reports.model_dump(mode="json")
    flaws = (f"{key} {texts[key]}" for key in changed(reports, *texts) if key not in _TIMING)
    return (
        f"feedback every {_count(reports.period, 'frame')}, {_count(reports.delay, 'frame')} late, "
        f"{', '.join(flaws) or 'free of errors'}"
    )


def _harq(scenario: Scenario, down: bool) -> str:
    harq = scenario.mac.harq
    parts = [
        "Chase combining" if harq.combining == "chase" else "Incremental redundancy",
        "synchronous" if harq.synchronous else "asynchronous",
        "adaptive" if harq.adaptive else "non-adaptive",
        *[f"acknowledged after {_count(harq.ack_delay, 'frame')}"] * down,
        f"{100 * harq.ack_error:g} % of acknowledgements misread",
        f"at most {_count(harq.retransmissions, 'retransmission')}",
        f"at least {_count(harq.round_trip, 'frame')} apart",
    ]
    return ", ".join(parts)


def _test_scenario(scenario: Scenario) -> dict[str, str]:
    text, layout, channel = differences.settings(scenario), scenario.layout, scenario.channel
    usual = _BASELINE_PROPAGATION if channel.pathloss == "baseline" else {}
    loss = {
        key: usual.get(key, _OWN) if getattr(channel, key) is None else text[f"channel.{key}"]
        for key in _BASELINE_PROPAGATION
    }
    speeds = [share.speed.m_as("km/h") for share in channel.mix]
    mix = (
        f"{share.profile if isinstance(share.profile, str) else 'own profile'} at {speed:g} km/h, "
        f"{100 * share.share:g} %"
        for share, speed in zip(channel.mix, speeds, strict=True)
    )
    wrapped = "with wrap-around" if layout.wrap_around else "without wrap-around"
    spatial = {
        "auto": "The profiles' own angles, or else Case 1 (uncorrelated)",
        "case1": "Case 1 (uncorrelated)",
        "case2": "Case 2 (correlated at the base station)",
    }
    return {
        "Layout": f"{_count(layout.sites, 'site')}, {wrapped}",
        "Site-to-site distance": text["layout.site_distance"],
        "Carrier frequency": text["channel.carrier"],
        "Operating bandwidth": text["frame.bandwidth"],
        "BS height": text["bs.height"],
        "BS transmit power per sector": text["bs.power"],
        "MS transmit power": text["ms.power"],
        "MS height": text["ms.height"],
        "Penetration loss": loss["penetration_loss"],
        "Path loss model": text["channel.pathloss"],
        "Lognormal shadowing": loss["shadowing"],
        "Correlation distance for shadowing": loss["shadowing_distance"],
        "Mobility": f"{min(speeds):g} to {max(speeds):g} km/h",
        "Channel mix": "; ".join(mix),
        "Spatial channel model": spatial[channel.correlation],
        "Error vector magnitude": text["phy.evm"],
    }

"""The 802.16m and 20 MHz presets, and that numerology is data."""

import numpy as np
import pytest

from emd16 import metrics, sysim
from emd16.phyabs.schemes import parse_mcs
from emd16.sysim.evaluation.running import peak_rate

TINY = {"layout.sites": 1, "drops": 1, "frames": 60, "warmup_frames": 20}
# One user beside its site, with nothing to fade or interfere, gets the fastest format.
IDEAL = TINY | {
    "layout.sectors_per_site": 1,
    "layout.wrap_around": False,
    "layout.users_per_sector": 1,
    "layout.site_distance": "100 m",
    "channel.shadowing": "0 dB",
    "channel.mix": [{"profile": "awgn", "speed": "0 km/h"}],
    "mac.harq.ack_error": 0.0,
    "mac.harq.processes": 64,
    "directions": "dl",
}
INVENTED = {
    "frame.duration": "2 ms",
    "frame.bandwidth": "5 MHz",
    "frame.subcarrier_spacing": "15 kHz",
    "frame.subcarriers": 300,
    "frame.cyclic_prefix": 0.07,
    "frame.symbols": 28,
    "frame.dl": {"symbols": 17, "control_symbols": 2, "slot_subcarriers": 12, "slot_symbols": 7},
    "frame.dl.slot_data_symbols": 72,
    "frame.dl.tile_subcarriers": 4,
    "phy.dl_mcs": ["qpsk-1/3", "16qam-2/3"],
    "bs.antennas": 1,
}


def summary(preset, changes):
    return metrics.summarize(sysim.run(sysim.load_scenario(preset, changes), workers=1))


@pytest.mark.parametrize(
    ("preset", "changes", "bits_a_second"),
    [
        ("baseline", {"phy.modes": ["matrix-a"]}, 330 * 48 * 5 / 5e-3),
        ("baseline-20mhz", {"phy.modes": ["matrix-a"]}, 660 * 48 * 5 / 5e-3),
        ("ieee80216m", {"phy.modes": ["codebook-1"]}, 48 * 4 * 96 * 6 * 237 / 256 / 5e-3),
        ("baseline", INVENTED, 25 * 2 * 72 * 4 * 2 / 3 / 2e-3),
    ],
)
def test_a_perfect_link_carries_what_the_numerology_holds(preset, changes, bits_a_second):
    found = summary(preset, IDEAL | changes)["dl.user_throughput"]["value"]
    assert found == pytest.approx(bits_a_second, rel=1e-3)  # bursts hold whole bytes


def test_peak_rates_follow_from_the_frame_structure():
    baseline, proposal = sysim.load_scenario("baseline"), sysim.load_scenario("ieee80216m")
    assert peak_rate(baseline, "dl") == pytest.approx(31.68 / (10 * 29 / 47))  # 330 x 48 x 5 x 2
    assert peak_rate(baseline, "ul") == pytest.approx(5.04 / (10 * 18 / 47))  # 175 x 48 x 3
    assert peak_rate(proposal, "dl") == pytest.approx(192 * 96 * 12 * 237 / 256 / (5e4 * 29 / 47))
    fdd = sysim.load_scenario(baseline, {"frame.duplex": "fdd"})
    assert peak_rate(fdd, "dl") == pytest.approx(600 * 480 / 5e4)


def test_the_802_16m_schemes_have_their_nominal_rates():
    phy = sysim.load_scenario("ieee80216m").phy
    rates = {2: (31, 48, 71, 101, 135, 171), 4: (102, 128, 155, 184)}
    rates[6] = (135, 157, 181, 205, 225, 237)
    nominal = [bits * rate for bits, some in rates.items() for rate in some]
    assert [256 * parse_mcs(name).efficiency for name in phy.dl_mcs] == nominal
    assert phy.ul_mcs == phy.dl_mcs


@pytest.mark.parametrize(("preset", "frames"), [("baseline", 3), ("ieee80216m", 1)])
def test_the_harq_round_trip_is_the_preset_s(preset, frames):
    simulation, sent, gaps = sysim.Simulation(sysim.load_scenario(preset, TINY)), {}, {}
    for frame in range(40):
        for direction, bursts in simulation.step().items():
            for process, attempt in zip(bursts["process"], bursts["attempt"], strict=True):
                if attempt:
                    gaps.setdefault(direction, []).append(frame - sent[direction, process])
                sent[direction, process] = frame
    assert {direction: min(each) for direction, each in gaps.items()} == {
        "dl": frames,
        "ul": frames,
    }


def test_the_codebook_gains_what_the_best_of_its_beams_does():
    """At low SNR in flat fading, the gain over one antenna is that of the best of 16 DFT beams."""
    rng = np.random.default_rng(1)
    h = (rng.normal(size=(4000, 2, 4)) + 1j * rng.normal(size=(4000, 2, 4))) / np.sqrt(2)
    beams = np.exp(2j * np.pi * np.outer(np.arange(4), np.arange(16)) / 16) / 2
    best, single = (np.abs(h @ beams) ** 2).sum(1).max(1), (np.abs(h[..., 0]) ** 2).sum(1)
    expected = 10 * np.log10(np.median(best) / np.median(single))
    slow = IDEAL | {
        "channel.mix": [{"profile": "flat", "speed": "3 km/h"}],
        "mac.cqi.delay": 1,
        "mac.harq.retransmissions": 0,
        "mac.harq.combining": None,
        "bs.power": "-12 dBm",
        "frames": 4000,
    }
    sinr = [
        summary("ieee80216m", slow | {"phy.modes": [mode]})["dl.effective_sinr.p50"]["value"]
        for mode in ("codebook-1", "single")
    ]
    # 20 s hold about 300 independent fades, so a median is good to 0.25 dB.
    assert sinr[0] - sinr[1] == pytest.approx(expected, abs=0.8)


def test_incremental_redundancy_loses_fewer_bursts_than_chase_combining():
    reckless = TINY | {
        "directions": "dl",
        "phy.dl_mcs": ["64qam-205/256"],
        "phy.modes": ["codebook-1"],
        "mac.scheduler": "round-robin",
    }
    chase, ir = (
        summary("ieee80216m", reckless | {"mac.harq.combining": kind})["dl.residual_error_rate"]
        for kind in ("chase", "ir")
    )
    assert ir["value"] < 0.8 * chase["value"]

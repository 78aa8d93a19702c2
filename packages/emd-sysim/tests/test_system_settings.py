"""Every key of `[frame]`, `[phy]` and `[mac]` has its effect, and random mixtures of them run."""

import json
import re
import warnings

import numpy as np
import pytest
from pydantic import BaseModel

from emd16 import metrics, sysim

DL, UL = {"directions": ["dl"]}, {"directions": ["ul"]}
SEVEN = {"layout.sites": 7, "layout.users_per_sector": 4}
SLOW = {"channel.mix": [{"profile": "ped-b", "speed": "3 km/h"}]}
FAST = {"channel.mix": [{"profile": "veh-a", "speed": "120 km/h"}]}
OTHER_UPLINK = {"channel.mix": [{"profile": "ped-b", "uplink_profile": "flat", "speed": "3 km/h"}]}
AMC = {"frame.permutation": "amc"}
DYNAMIC = {"mac.control.overhead": "dynamic"}
CLOSED = UL | {"mac.power.loop": "closed"}
PACKETS = {"traffic.mix": "poisson", "traffic.packet_bytes": 60, "traffic.rate": "10 kbit/s"}
VOIP = {"traffic.mix": "voip", "layout.users_per_sector": 60}
# Without the outer loop, about half of the first tries fail.
RASH = DL | FAST | {"mac.outer_loop_step": "0 dB", "mac.error_target": 0.9}
CUSTOM = {"phy.channel_estimation": "custom", "phy.estimators": [{"filters": [[0, 0]]}]}
STREAMS = DL | {"phy.modes": ["matrix-b"]}


class Cautious:
    def backoff(self, feedback):
        return np.full(feedback.users, 10.0)

    def update(self, users, acknowledged):
        pass


def simulate(overrides):
    settings = sysim.load_scenario("baseline", overrides)
    simulation = sysim.Simulation(settings)
    for _ in range(settings.warmup_frames + settings.frames):
        simulation.step()
    return simulation.results()


_FIGURES = {}


def figures(overrides):
    if (name := repr(overrides)) not in _FIGURES:
        _FIGURES[name] = measure(overrides)
    return _FIGURES[name]


def measure(overrides):
    usual = {"layout.sites": 1, "warmup_frames": 50, "frames": 150, "drops": 1}
    results = simulate(usual | overrides)
    total = {
        name: float(values.sum()) for name, values in results.items() if values.dtype.kind != "U"
    }
    return total | {
        "efficiency": total["throughput"] / results["bandwidth"].item(),
        "errors": total["first_try_errors"] / total["first_tries"],
        "lost": total["bursts_lost"] / total["bursts_ended"],
        "delay": total.get("delay_sum", 0) / total.get("packets_delivered", 1),
        "sinr_spread": float(results["sinr"].std()),
    }


# The key, its new value, the other settings, a figure, and whether that rises (1), falls (-1) or
# merely changes (0).
EFFECTS = [
    ("frame.duration", "10 ms", DL, "throughput", -1),
    ("frame.bandwidth", "12 MHz", DL, "efficiency", -1),
    ("frame.subcarrier_spacing", "11.5 kHz", UL, "sinr", -1),
    ("frame.subcarriers", 560, DL, "throughput", -1),
    ("frame.cyclic_prefix", 1 / 32, DL | PACKETS, "delay", -1),
    ("frame.symbols", 40, DL, "throughput", -1),
    ("frame.downlink_share", 0.5, DL, "throughput", -1),
    ("frame.duplex", "fdd", DL, "throughput", 1),
    ("frame.duplex", "fdd", UL, "throughput", 1),
    ("frame.permutation", "amc", DL | SLOW, "throughput", 1),
    ("frame.permutation", "amc", UL | SLOW, "throughput", 1),
    ("frame.permutation_base", "common", UL, "throughput", 0),
    ("frame.band_subchannels", 48, DL | SLOW | AMC, "throughput", -1),
    *(
        row
        for name, only, times in (("dl", DL, 4), ("ul", UL, 5))
        for row in (
            (f"frame.{name}.symbols", 15, only, "throughput", -1),
            (f"frame.{name}.control_symbols", 0, only, "throughput", 1),
            (f"frame.{name}.partitions", 10, only, "first_tries", 1),
            (f"frame.{name}.slot_subcarriers", 56, only, "throughput", -1),
            (f"frame.{name}.slot_symbols", times, only, "throughput", -1),
            (f"frame.{name}.slot_data_symbols", 32, only, "throughput", -1),
            (f"frame.{name}.tile_subcarriers", 2, only, "throughput", 0),
        )
    ),
    ("layout.reuse", 3, DL | SEVEN, "sinr", 1),
    ("layout.reuse", 3, DL | SEVEN, "throughput", -1),
    ("layout.reuse", 3, UL | SEVEN, "interference_over_thermal", -1),
    ("phy.mapping", "mmib", DL, "throughput", 0),
    ("phy.mapping", "eesm", UL, "throughput", 0),
    ("phy.curves", "table-29", DL, "throughput", 0),
    ("phy.dl_mcs", ["qpsk-1/2"], DL, "throughput", -1),
    ("phy.ul_mcs", ["qpsk-1/2-rep4"], UL, "throughput", -1),
    ("phy.modes", ["matrix-a"], DL, "throughput", -1),
    ("phy.modes", ["beamforming"], DL | SLOW | AMC | {"phy.modes": ["matrix-a"]}, "throughput", 1),
    ("phy.modes", ["codebook-1"], DL | SLOW | AMC | {"phy.modes": ["matrix-a"]}, "throughput", 1),
    ("phy.cyclic_delay", "0.1 us", DL | {"phy.modes": ["cdd"]}, "throughput", 0),
    ("phy.receiver", "ml", STREAMS, "throughput", 1),
    ("phy.receiver", "ml", UL, "throughput", 1),
    ("phy.interference", "aware", DL, "throughput", 1),
    ("phy.interference", "aware", UL, "throughput", 1),
    ("phy.strong_interferers", 0, DL | {"phy.interference": "aware"}, "throughput", -1),
    ("phy.channel_estimation", "table-32", DL, "throughput", -1),
    ("phy.channel_estimation", "table-32", UL, "throughput", -1),
    ("phy.estimators", [{"filters": [[0.1, 1]]}], DL | AMC | CUSTOM, "throughput", -1),
    ("phy.evm", "10 dB", DL, "throughput", -1),
    ("phy.evm", "5 dB", UL, "throughput", -1),
    ("phy.tones", 24, DL, "throughput", 0),
    ("phy.sounded_tones", 4, UL | SLOW, "throughput", -1),
    ("mac.scheduler", "max-rate", DL, "throughput", 1),
    ("mac.fairness_window", "10 ms", DL | SLOW, "throughput", -1),
    ("mac.fairness_exponent", 0.2, DL, "throughput", 1),
    ("mac.link_adaptation", Cautious, DL, "errors", -1),
    ("mac.error_target", 0.4, DL, "errors", 1),
    ("mac.outer_loop_step", "0 dB", DL | FAST, "errors", 1),
    ("mac.pairing_candidates", 1, UL, "throughput", -1),
    ("mac.header_bytes", 30, DL | PACKETS, "layer2_overhead", 1),
    ("mac.subheader_bytes", 30, DL | PACKETS | {"traffic.rate": "200 kbit/s"}, "load", 1),
    ("mac.crc_bytes", 30, UL | PACKETS, "layer2_overhead", 1),
    ("mac.cqi.delay", 20, DL | SLOW, "throughput", -1),
    ("mac.cqi.period", 30, DL | SLOW, "throughput", -1),
    ("mac.cqi.erasure", 0.95, DL | SLOW, "throughput", -1),
    ("mac.cqi.step", "10 dB", DL | SLOW, "throughput", -1),
    ("mac.cqi.error", "4 dB", DL | SLOW, "throughput", -1),
    ("mac.cqi.misread", 0.2, DL | SLOW, "throughput", -1),
    ("mac.sounding.delay", 20, UL | SLOW, "throughput", -1),
    ("mac.sounding.period", 30, UL | SLOW, "throughput", -1),
    ("mac.sounding.erasure", 0.95, UL | SLOW, "throughput", -1),
    ("mac.harq.combining", "ir", RASH | {"phy.dl_mcs": ["64qam-5/6"]}, "throughput", 1),
    ("mac.harq.synchronous", True, RASH | DYNAMIC, "layer2_overhead", -1),
    ("mac.harq.adaptive", True, RASH, "first_tries", 1),
    ("mac.harq.retransmissions", 0, DL, "lost", 1),
    ("mac.harq.round_trip", 10, DL | PACKETS, "delay", 1),
    ("mac.harq.ack_delay", 2, DL | {"mac.harq.processes": 1}, "throughput", -1),
    ("mac.harq.processes", 1, DL | {"layout.users_per_sector": 2}, "throughput", -1),
    ("mac.harq.ack_error", 0.2, UL, "lost", 1),
    ("mac.harq.ack_loss", 0.2, DL, "throughput", -1),
    ("mac.power.loop", "closed", UL, "sinr_spread", -1),
    ("mac.power.base", "-95 dBm", UL, "interference_over_thermal", -1),
    ("mac.power.compensation", 0.6, UL, "interference_over_thermal", -1),
    ("mac.power.target_sinr", "5 dB", CLOSED, "sinr", 1),
    ("mac.power.step", "0.01 dB", CLOSED, "sinr_spread", 1),
    ("mac.control.overhead", "dynamic", DL | PACKETS, "layer2_overhead", -1),
    ("mac.control.overhead", "dynamic", UL, "layer2_overhead", -1),
    ("mac.control.map_mcs", ["qpsk-1/2-rep6"], DL | DYNAMIC, "layer2_overhead", 1),
    ("mac.control.map_mcs", ["64qam-5/6"], DL | DYNAMIC, "lost", 1),
    ("mac.control.map_mcs", ["64qam-5/6"], UL | DYNAMIC, "lost", 1),
    ("mac.control.map_margin", "30 dB", DL | DYNAMIC, "layer2_overhead", 1),
    ("mac.control.persistent", True, DL | VOIP | DYNAMIC, "layer2_overhead", -1),
    ("mac.control.request_delay", 10, UL | PACKETS, "delay", 1),
    ("mac.control.request_error", 0.5, UL | PACKETS, "delay", 1),
]


def keys_of(section, prefix):
    for name, value in section:
        if isinstance(value, BaseModel):
            yield from keys_of(value, f"{prefix}{name}.")
        else:
            yield prefix + name


def test_every_key_of_frame_phy_and_mac_is_tried():
    keys = keys_of(sysim.Scenario(), "")
    ours = {key for key in keys if key.startswith(("frame.", "phy.", "mac."))}
    assert ours - {row[0] for row in EFFECTS} == set()


@pytest.mark.parametrize(
    ("key", "value", "others", "figure", "sign"), EFFECTS, ids=[row[0] for row in EFFECTS]
)
def test_a_setting_has_the_effect_that_physics_expects(key, value, others, figure, sign):
    before, after = figures(others)[figure], figures(others | {key: value})[figure]
    assert after != before
    assert sign * (after - before) >= 0


@pytest.mark.parametrize(
    ("key", "value", "others"),
    [
        ("frame.band_subchannels", 2, {}),
        ("frame.permutation_base", "common", AMC),
        ("frame.dl.control_symbols", 4, DYNAMIC),
        ("frame.dl.symbols", 47, {}),
        ("frame.duration", "4 ms", {}),
        ("phy.cyclic_delay", "2 us", {}),
        ("phy.tones", 50, AMC),
        ("phy.sounded_tones", 10, {}),
        ("layout.users_per_sector", 10, {"traffic.mix": "voip-full-buffer"}),
        ("phy.modes", ["matrix-b"], {"ms.antennas": 1}),
        ("phy.receiver", "ml", DL | {"phy.modes": ["matrix-a"]}),
        ("phy.receiver", "printed-rbir", {"phy.ul_mcs": ["16qam-2/3"]}),
        ("phy.channel_estimation", "table-32", AMC),
        ("phy.channel_estimation", "table-32", OTHER_UPLINK),
        ("phy.estimators", [{"filters": [[0, 1]]}], {}),
        ("phy.estimators", [], CUSTOM),
        ("phy.estimators", [{"filters": [[0, 1]], "speed": "3 km/h"}], CUSTOM),
        ("phy.estimators", [{"filters": [[0, 1]]}] * 2, CUSTOM),
        ("phy.estimators", [{"filters": [[-20, 1]]}], CUSTOM),
        ("phy.ul_mcs", ["qpsk-1/2", "QPSK-1/2"], {}),
        ("mac.fairness_exponent", 2.0, {"mac.scheduler": "max-rate"}),
        ("mac.fairness_window", "1 s", {"mac.scheduler": "round-robin"}),
        ("mac.outer_loop_step", "1 dB", {"mac.link_adaptation": Cautious}),
        ("mac.pairing_candidates", 4, {"bs.antennas": 1}),
        ("mac.crc_bytes", 4, {}),
        ("mac.harq.combining", "ir", {"mac.harq.retransmissions": 0}),
        ("mac.harq.ack_delay", 3, {}),
        ("mac.power.step", "1 dB", {}),
        ("mac.control.map_margin", "1 dB", {}),
        ("mac.control.map_mcs", ["qpsk-3/4", "qpsk-1/2"], DYNAMIC),
        ("mac.control.persistent", True, {}),
    ],
    ids=lambda each: each if isinstance(each, str) and "." in each else "",
)
def test_a_setting_that_cannot_act_is_refused_by_name(key, value, others):
    with pytest.raises(ValueError, match=re.escape(key)):
        sysim.Simulation(sysim.load_scenario("baseline", others | {key: value}))


def test_own_estimators_with_the_rows_of_table_32_give_its_results():
    rows = {
        ("dl", "3 km/h"): [[0.05, 0.16], [1.9e-3, 0.34], [1.7e-4, 0.47]],
        ("dl", "120 km/h"): [[0.054, 0.157], [5e-3, 0.38], [0.66e-3, 0.71]],
        ("ul", "3 km/h"): [[0.027, 0.1], [8.7e-4, 0.19], [7.5e-5, 0.26]],
        ("ul", "120 km/h"): [[0.03, 0.1], [2.1e-3, 0.23], [1.7e-4, 0.38]],
    }
    own = [{"direction": d, "speed": speed, "filters": row} for (d, speed), row in rows.items()]
    mix = [each["channel.mix"][0] | {"share": 0.5} for each in (FAST, SLOW)]
    small = {"layout.sites": 1, "warmup_frames": 0, "frames": 20, "channel.mix": mix}
    ideal, printed, custom = (
        simulate(small | settings)["throughput"]
        for settings in (
            {},
            {"phy.channel_estimation": "table-32"},
            CUSTOM | {"phy.estimators": own},
        )
    )
    assert custom.equals(printed)
    assert (custom != ideal).any(["drop_id", "user"]).all()


def test_a_downlink_only_ml_model_leaves_an_uplink_without_pairs_alone():
    unpaired = {"layout.sites": 1, "warmup_frames": 0, "frames": 10, "mac.pairing_candidates": 1}
    mmse, ml = (simulate(unpaired | {"phy.receiver": name}) for name in ("mmse", "printed-mmib"))
    same = (mmse["throughput"] == ml["throughput"]).all(["user", "drop_id"])
    assert same.values.tolist() == [False, True]


def choices():
    """Each entry is a few settings that go together."""
    rows = [others | {key: value} for key, value, others, _, _ in EFFECTS]
    rows = [{k: v for k, v in row.items() if k not in ("directions", *SEVEN)} for row in rows]
    values = {
        "directions": [["dl"], ["ul"]],
        "packet_log": [True],
        "layout.sites": [7],
        "layout.sectors_per_site": [1],
        "layout.site_distance": ["300 m", "30 km"],
        "bs.antennas": [1, 3, 4, 8],
        "ms.antennas": [1, 3, 4],
        "bs.power": ["-60 dBm", "90 dBm"],
        "ms.power": ["-60 dBm", "70 dBm"],
        "bs.polarisation": ["cross"],
        "bs.tilt": ["10 deg"],
        "channel.correlation": ["case2"],
        "channel.generator": ["exact"],
        "channel.pathloss": ["urban-micro", "free-space"],
        "channel.mix": [[{"profile": p, "speed": "0 km/h"}] for p in ("awgn", "flat", "scm-c")],
        "frame.band_subchannels": [1, 5],
        "frame.dl.partitions": [1, 24, 110],
        "frame.ul.partitions": [1, 24, 175],
        "frame.dl.slot_data_symbols": [1, 7],
        "frame.ul.slot_subcarriers": [28, 420],
        "phy.tones": [4, 13, 240],
        "phy.evm": ["none"],
        "phy.receiver": ["printed-rbir", "printed-mmib", "symbol-information"],
        "phy.modes": [["single", "codebook-2"], ["beamforming", "cdd", "matrix-b"]],
        "phy.dl_mcs": [["qpsk-1/2-rep6"], ["64qam-5/6", "qpsk-1/3"]],
        "phy.ul_mcs": [["16qam-2/3", "64qam-1/2"]],
        "mac.scheduler": ["round-robin", "delay-aware"],
        "mac.fairness_exponent": [0.0, 10.0],
        "mac.pairing_candidates": [2, 32],
        "mac.harq.combining": ["ir"],
        "mac.harq.synchronous": [True],
        "mac.harq.adaptive": [True],
        "mac.control.overhead": ["dynamic"] * 3,
        "traffic.mix": ["voip", "ngmn", "voip-full-buffer", "ftp", "gaming", "video-streaming"],
    }
    floods = [PACKETS | {"traffic.rate": rate} for rate in ("0 bit/s", "300 kbit/s", "9 Mbit/s")]
    return rows + [{key: v} for key, options in values.items() for v in options] + 3 * floods


def check_books(results):
    summary = metrics.summarize(results)
    json.dumps(summary, allow_nan=False)
    measured = results["sinr"].notnull().any("user")
    assert np.all((results["interference_over_thermal"] >= 0) | ~measured)
    for name in ("throughput", "load", "layer2_overhead"):
        assert np.all(np.isfinite(results[name]) & (results[name] >= 0)), name
    assert np.all(results["load"] <= 1 + 1e-9)
    assert np.all(results["layer1_overhead"] + results["layer2_overhead"] <= 1)
    assert not np.isinf(results["sinr"]).any()
    if "bytes_offered" in results:
        for parts in (
            ["bytes_offered", "bytes_delivered", "bytes_dropped", "bytes_queued", "bytes_in_harq"],
            ["packets_offered", "packets_delivered", "packets_dropped", "packets_pending"],
        ):
            counts = np.array([results[name] for name in parts])
            assert counts.min() >= 0
            assert np.array_equal(counts[0], counts[1:].sum(axis=0))
        assert results["delay_sum"].min() >= 0


def runs_or_is_refused(seed):
    rng, options = np.random.default_rng(seed), choices()
    overrides = {"seed": seed, "layout.sites": 1, "warmup_frames": int(rng.choice([0, 6]))}
    overrides |= {"frames": 12, "layout.users_per_sector": int(rng.choice([1, 3, 12]))}
    for index in rng.choice(len(options), 8):
        overrides |= options[index]
    print(overrides)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a path loss outside its range
        warnings.simplefilter("error", RuntimeWarning)
        try:
            simulation = sysim.Simulation(sysim.load_scenario("baseline", overrides))
        except ValueError as error:
            keys = [*keys_of(sysim.Scenario(), ""), "frame.dl", "frame.ul"]
            if not any(key in str(error) for key in keys if "_" in key or "." in key):
                raise
            return False
        for _ in range(overrides["warmup_frames"] + 12):
            simulation.step()
        check_books(simulation.results())
    return True


def test_random_settings_run_and_keep_their_books_or_are_refused_by_name():
    assert sum(runs_or_is_refused(seed) for seed in range(60)) >= 25

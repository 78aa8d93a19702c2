"""Whole simulations with relays (EMD section 14)."""

import json
import re

import numpy as np
import pytest
import xarray as xr

from emd16 import metrics, sysim
from emd16.mac.bursts import BURST
from emd16.sysim.relay.hops import CentralControl

SMALL = {"drops": 1, "warmup_frames": 20, "frames": 60, "layout.users_per_sector": 8}
ONE_SITE = {"layout.sites": 1}
SYMBOL = 1.125 / 10937.5  # seconds
NO_FADING = {"channel.mix": [{"profile": "awgn", "speed": "0 km/h"}]}
CENTRAL = {"relay.scheduling": "centralised"}
CASES = {
    "above": ("relay-art", {}),
    "above, dynamic": (
        "relay-art",
        {
            "relay.link": "dynamic",
            "frame.permutation": "amc",
            "frame.dl.partitions": 12,
            "frame.ul.partitions": 12,
        },
    ),
    "central": (
        "relay-art",
        CENTRAL | {"traffic.mix": "voip-full-buffer", "traffic.full_buffer_users": 3},
    ),
    "below": ("relay-brt", {"mac.harq.retransmissions": 1}),
    "below, packets": ("relay-brt", {"traffic.mix": "ngmn", "packet_log": True}),
    "manhattan": ("relay-manhattan", {"relay.link": "dynamic"}),
}


def scenario(preset="relay-art", changes=None):
    size = {"relay.streets.sites": 1} if preset == "relay-manhattan" else ONE_SITE
    return sysim.load_scenario(preset, SMALL | size | (changes or {}))


def simulate(preset="relay-art", changes=None):
    """The results, and each frame's bursts."""
    settings = scenario(preset, changes)
    simulation = sysim.Simulation(settings)
    frames = range(settings.warmup_frames + settings.frames)
    log = [{zone: each.copy() for zone, each in simulation.step().items()} for _ in frames]
    return simulation.results(), log


def values(results):
    return {name: entry["value"] for name, entry in metrics.summarize(results).items()}


@pytest.fixture(scope="module", params=CASES)
def run(request):
    return simulate(*CASES[request.param])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"relay.scheduling": "centralised", "layout.selection_margin": "3 dB"},
        {"relay.deployment": "below-rooftop", "traffic.mix": "ngmn", "layout.reuse": 3},
    ],
)
def test_no_relays_and_no_relay_zone_give_exactly_the_baseline(changes):
    plain = {key: value for key, value in changes.items() if not key.startswith("relay.")}
    baseline, _ = simulate("baseline", plain)
    relayed, _ = simulate("baseline", changes | {"relay.enabled": True, "relay.per_sector": 0})
    assert (baseline["throughput"].sum("user") > 0).all()
    for name in baseline.variables:
        assert relayed.variables[name].equals(baseline.variables[name]), name


def test_bytes_are_conserved_across_hops(run):
    results, _ = run
    parts = sum(results[f"relay_bytes_{name}"] for name in ("forwarded", "dropped", "held"))
    assert (parts == results["relay_bytes_received"]).all()
    assert (results["relay_bytes_forwarded"].sum("user") > 0).all()
    assert not results["relay_bytes_received"].where(results["serving_relay"] < 0, 0).any()
    if "bytes_offered" in results:
        parts = [results[f"bytes_{n}"] for n in ("delivered", "dropped", "queued", "in_harq")]
        assert (sum(parts) == results["bytes_offered"]).all()
        assert min(part.min() for part in parts) >= 0
        packets = sum(results[f"packets_{n}"] for n in ("delivered", "dropped", "pending"))
        assert (packets == results["packets_offered"]).all()


def test_the_summary_has_no_nan_and_the_figure_is_drawn(run):
    results, _ = run
    summary = json.loads(json.dumps(metrics.summarize(results), allow_nan=False))
    for name in ("overhead", "spectral_efficiency", "error_rate"):
        assert {f"dl.relay.{name}", f"ul.relay.{name}"} <= summary.keys()
    assert len(metrics.plot_results(results)["relays"].axes) == 3


def test_the_overhead_is_the_share_of_a_frames_slots_that_relay_links_use():
    results, log = simulate("relay-brt")
    for direction, slots in (("dl", 330), ("ul", 175)):
        bursts = np.concatenate([frame[f"{direction} relay"] for frame in log[20:]])
        used = np.where(bursts["partner"] < 0, bursts["slots"], bursts["slots"] / 2).sum()
        assert values(results)[f"{direction}.relay.overhead"] == pytest.approx(
            used / 60 / 3 / slots
        )


@pytest.mark.parametrize("changes", [{}, {"relay.link": "dynamic"}, CENTRAL])
def test_no_relay_forwards_more_than_it_received_in_earlier_frames(changes):
    simulation = sysim.Simulation(scenario(changes=changes | {"relay.dl.symbols": 2}))
    zones = simulation._system.zones
    relayed = simulation._system.stations.relayed
    users = {name: relayed if "relay" in name else np.arange(24) for name in zones}
    received, sent = ({"dl": np.zeros(24), "ul": np.zeros(24)} for _ in range(2))
    for _ in range(60):
        bursts = simulation.step()
        for direction, (first, second) in {
            "dl": ("dl relay", "dl"),
            "ul": ("ul", "ul relay"),
        }.items():
            new_data = zones[second].mac.payload
            sent[direction] += np.bincount(users[second][bursts[second]["user"]], new_data, 24)
            assert (sent[direction] <= received[direction])[relayed].all()
            decoded = bursts[first][zones[first].mac.fate == 1]
            received[direction] += np.bincount(users[first][decoded["user"]], decoded["size"], 24)
    assert all(each[relayed].all() for each in sent.values())


@pytest.mark.parametrize("changes", [{}, {"relay.dl.symbols": 13, "relay.dl.control_symbols": 1}])
def test_no_relay_sends_and_receives_at_once(changes):
    """A relay sends in "dl" and "ul relay", and receives in "dl relay" and "ul"."""
    simulation = sysim.Simulation(scenario("relay-brt", changes))
    busy, end = [simulation.step() for _ in range(10)][-1], 7 * SYMBOL  # preamble and maps
    for name in ("dl", "dl relay", "ul", "ul relay"):
        layer, bursts = simulation._system.zones[name].mac, busy[name]
        zone = layer.subframe
        assert (
            0 < (bursts["first_slot"] + bursts["slots"]).max() <= zone.subchannels * zone.slot_times
        )
        assert layer.delivery_time(0) - zone.slot_times * zone.slot.symbols * SYMBOL >= end - 1e-12
        end = layer.delivery_time(0)
    assert end <= 0.005


@pytest.mark.parametrize("error_rate", [0, 0.3])
def test_a_slow_static_link_sets_the_relayed_throughput(error_rate):
    changes = {
        "relay.link_efficiency": 0.5,
        "relay.link_error_rate": error_rate,
        "relay.dl.symbols": 2,
    }
    longer = {
        "frames": 400,
        "directions": ["dl"],
        "mac.harq.ack_error": 0,
        "relay.association": "snr",
    }
    results, _ = simulate(changes=changes | longer)
    relayed = results["serving_relay"] >= 0
    sectors = len(np.unique(results["serving_sector"].values[relayed.values]))
    expected = 0.5 * 10e6 * 2 / 47 * (1 - error_rate)
    # Bursts of 6 slots hold 26 of 26.6 bytes; 6000 tries give the error rate to 0.6 %.
    total = float(results["throughput"].where(relayed).sum()) / sectors
    assert total == pytest.approx(expected * 26 / 26.6, rel=0.03)
    assert values(results)["dl.relay.spectral_efficiency"] == pytest.approx(
        expected / (10e6 * 2 / 47), rel=0.05
    )
    assert values(results)["dl.relay.error_rate"] == pytest.approx(error_rate, abs=0.025)


def test_a_relay_follows_the_uplinks_power_control_as_far_as_its_power_covers_the_band():
    system = sysim.Simulation(scenario("relay-brt", {"relay.power_per_antenna": "12 dBm"}))._system
    links, relay = system.stations.links, system.stations.serving[system.stations.relayed] - 3
    wanted = -88 - 0.7 * 10 * np.log10(links.bs_rs.gain[relay, links.parent[relay]])
    most = 12 - 10 * np.log10(840)
    assert wanted.min() < most < wanted.max()
    zone = system.zones["ul relay"]
    assert 10 * np.log10(zone.radio.power.power) + 30 == pytest.approx(np.minimum(wanted, most))
    assert zone.mac.power.subchannels.min() >= 35


def test_a_user_whom_the_relay_link_fails_counts_as_not_covered():
    broken = {"relay.link_error_rate": 1 - 1e-9, "relay.target_rate": "1 kbit/s"}
    results, _ = simulate(changes=broken | {"directions": ["dl"]})
    direct = float((results["serving_relay"] < 0).mean())
    assert 0 < direct < 0.9
    assert values(results)["dl.target_rate_coverage"] == pytest.approx(direct)
    assert values(results)["dl.coverage_capacity_index"] == 0


def test_a_relayed_packet_takes_one_frame_more_than_a_direct_one():
    traffic = {
        "traffic.mix": "constant-rate",
        "traffic.rate": "16 kbit/s",
        "traffic.packet_bytes": 20,
    }
    results, _ = simulate(changes=traffic | NO_FADING | {"directions": ["dl"], "packet_log": True})
    relayed = results["serving_relay"].values[0][results["packet_user"].values] >= 0
    next_frame = np.ceil(results["packet_arrival"].values / 0.005) * 0.005
    wait = results["packet_departure"].values - next_frame
    assert np.nanmin(wait[~relayed]) == pytest.approx(21 * SYMBOL)
    assert np.nanmin(wait[relayed]) == pytest.approx(0.005 + 21 * SYMBOL)


def test_association_and_geometry_match_a_calculation_from_the_links():
    simulation = sysim.Simulation(
        scenario(changes={"relay.association": "snr", "warmup_frames": 0})
    )
    simulation.step()
    results, links = simulation.results().isel(drop_id=0), simulation._system.stations.links
    watts = np.hstack([links.bs_ms.gain * 10**1.6, links.rs_ms.gain * 2 * 10**0.6])
    noise = 10 ** ((-174 + 7 - 30) / 10) * 840 * 10937.5
    best, station = watts.max(axis=1), watts.argmax(axis=1)
    assert results["serving_relay"].values.tolist() == np.maximum(station - 3, -1).tolist()
    assert (
        results["serving_sector"].values.tolist() == np.r_[0:3, 0, 0, 1, 1, 2, 2][station].tolist()
    )
    geometry = 10 * np.log10(best / (watts.sum(axis=1) - best + noise))
    assert results["geometry"].values == pytest.approx(geometry)


@pytest.mark.parametrize(("base", "relay"), [(1, 1), (0.6, 0.4), (0.8, 0.6)])
def test_at_full_load_the_measured_sinr_is_the_sub_zones_geometry(base, relay):
    shares = {"relay.dl.bs_share": base, "relay.dl.rs_share": relay, "relay.link_efficiency": 30.0}
    crowded = {"layout.users_per_sector": 40, "directions": ["dl"], "relay.association": "snr"}
    results, log = simulate(changes=shares | crowded | NO_FADING | {"relay.buffer_bytes": 50_000})
    bursts = log[-1]["dl"]
    assert np.bincount(bursts["sector"], bursts["slots"]) == pytest.approx(
        210 * np.repeat([base, relay], [3, 6])
    )
    assert results["sinr"].values[0] == pytest.approx(results["geometry"].values, abs=0.1)


def test_centralised_scheduling_gives_each_slot_of_a_sector_to_one_station():
    results, log = simulate(changes=CENTRAL | {"layout.users_per_sector": 16})
    sector, relay = (results[name].values[0] for name in ("serving_sector", "serving_relay"))
    soonest = {}
    for direction in ("dl", "ul"):
        last = {}
        for frame, zones in enumerate(log):
            owner = {}
            for number, burst in enumerate(zones[direction]):
                mate = zones[direction][burst["partner"]]
                withheld = 0 <= burst["partner"] < number and burst["attempt"] and mate["attempt"]
                user, first = burst["user"], burst["first_slot"]
                assert burst["sector"] == (sector[user] if relay[user] < 0 else 3 + relay[user])
                for slot in () if withheld else range(first, first + burst["slots"]):
                    assert (
                        owner.setdefault((sector[user], slot), burst["sector"]) == burst["sector"]
                    )
                if burst["attempt"]:
                    key, gap = (direction, relay[user] >= 0), frame - last[burst["process"]]
                    soonest[key] = min(soonest.get(key, gap), gap)
                last[burst["process"]] = frame
    assert soonest == {("dl", False): 3, ("dl", True): 5, ("ul", False): 3, ("ul", True): 5}


def test_of_two_stations_retransmissions_on_the_same_slots_one_is_withheld():
    bursts = np.zeros(5, BURST)
    bursts["user"], bursts["partner"] = range(5), [1, 0, 3, 2, -1]
    heard, _ = CentralControl(np.array([0, 3, 4, 4, 3])).signal(0, None, bursts)
    assert heard.tolist() == [True, False, True, True, True]


def test_the_base_station_weighs_a_relay_by_the_users_behind_it():
    changes = {"relay.link_efficiency": 0.5, "relay.association": "snr", "directions": ["dl"]}
    results, _ = simulate(changes=changes | {"frames": 300, "relay.buffer_bytes": 10**7})
    relay, sector = (results[name].values[0] for name in ("serving_relay", "serving_sector"))
    behind = np.bincount(sector[relay >= 0])[sector[relay >= 0]]
    assert len(set(np.bincount(relay[relay >= 0]))) > 2
    assert results["relay_link_share"].values[0, 0, relay >= 0] == pytest.approx(
        8 / 22 / behind, rel=0.02
    )


def test_relays_that_serve_nobody_leave_a_note_and_a_file_that_opens(tmp_path):
    weak = scenario(changes={"relay.power_per_antenna": "-90 dBm", "drops": 2, "frames": 5})
    sysim.run(weak, out=tmp_path / "run", workers=1, progress=False)
    with xr.open_dataset(tmp_path / "run" / "results.nc") as results:
        assert values(results)["dl.relay.overhead"] == 0
        assert any("no relay link carried data" in note for note in metrics.notes(results))


@pytest.mark.parametrize(
    ("preset", "changes", "message"),
    [
        ("relay-art", {"relay.dl.symbols": 22}, "relay.dl.symbols: a relay zone of 22 symbols"),
        ("relay-art", {"relay.ul.symbols": 4}, "whole slots of 3 symbols"),
        ("relay-art", {"relay.ul.symbols": 0}, "relay.ul.symbols"),
        ("relay-art", {"relay.dl.partitions": 500}, "relay.dl.partitions"),
        ("relay-art", {"relay.link_efficiency": 0.1, "relay.dl.partitions": 120}, "holds 0 bytes"),
        ("relay-art", {"relay.dl.rs_share": 0.001}, "relay.dl.bs_share and rs_share"),
        ("relay-art", {"relay.distance": "5 km"}, "relays must stand in their sector"),
        ("relay-art", {"relay.access_pathloss": "rural"}, "relay.access_pathloss"),
        (
            "relay-art",
            {"relay.scheduling_margin": "3 dB"},
            "relay.scheduling_margin: has no effect",
        ),
        ("relay-art", {"relay.antenna_spacing": 1.0}, "relay.antenna_spacing: has no effect"),
        ("relay-art", CENTRAL | {"relay.ul.bs_share": 0.5}, "relay.ul.bs_share: has no effect"),
        ("relay-art", {"traffic.mix": "ftp", "relay.buffer_bytes": 9}, "relay.buffer_bytes"),
        ("relay-art", {"mac.control.overhead": "dynamic"}, "combined with mac.control.overhead"),
        ("relay-art", {"frame.duplex": "fdd"}, "combined with frame.duplex"),
        ("relay-art", {"idle.enabled": True}, "idle.enabled"),
        ("relay-brt", {"relay.per_sector": 3}, "relay.per_sector, got 3"),
        ("relay-brt", {"relay.link_efficiency": 2.0}, "relay.link_efficiency: has no effect"),
        ("relay-brt", {"channel.generator": "shared"}, "channel.generator"),
        ("relay-manhattan", {"layout.sites": 7}, "[relay.streets]"),
        ("relay-manhattan", {"relay.streets.sites": 5}, "square number"),
        ("relay-manhattan", {"channel.pathloss": "m2135-uma"}, "channel.pathloss"),
        ("baseline", {"relay.per_sector": 2}, "without relay.enabled"),
    ],
)
def test_bad_relay_settings_are_refused_by_name(preset, changes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        sysim.Simulation(scenario(preset, changes))


@pytest.mark.parametrize("preset", ["relay-art", "relay-brt", "relay-manhattan"])
def test_the_presets_have_the_ideal_transmitters_of_table_62(preset):
    assert sysim.load_scenario(preset).phy.evm == "none"

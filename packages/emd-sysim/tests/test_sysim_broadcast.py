"""Broadcast in whole simulations."""

import numpy as np
import pytest

from emd16 import metrics, phyabs, sysim
from emd16.sysim.deployment import deploy

TINY = {
    "drops": 1,
    "frames": 20,
    "warmup_frames": 2,
    "layout.sites": 7,
    "layout.users_per_sector": 4,
    "channel.generator": "exact",
}
AWGN = {"channel.mix": [{"profile": "awgn", "speed": "0 km/h"}], "phy.evm": "none"}
NOISE = 10 ** ((-174 + 7 - 46) / 10) * 840 * 10937.5  # over a sector's power


def scenario(settings, preset="mbs"):
    return sysim.load_scenario(preset, TINY | settings)


def run(settings, preset="mbs"):
    return sysim.run(scenario(settings, preset), workers=1).isel(drop_id=0)


def value(results, name):
    return metrics.summarize(results)[name]["value"]


@pytest.mark.parametrize(("sites", "km"), [(7, 1.5), (7, 12), (2, 12)])
def test_the_broadcast_sinr_follows_from_gains_and_delays(sites, km):
    settings = AWGN | {"mbs.sites": sites, "layout.site_distance": f"{km} km", "frames": 1}
    users, results = deploy(scenario(settings), 0), run(settings)
    gain, metres = users.gain[:, : 3 * sites], users.distance[:, : 3 * sites]
    symbols = (metres - metres.min(axis=1, keepdims=True)) / 299_792_458 * 10937.5
    assert (symbols.max() > 1 / 8) == (km > 2)
    signal = (gain * np.clip(9 / 8 - symbols, 0, 1) ** 2).sum(axis=1)
    expected = 10 * np.log10(signal / (users.gain.sum(axis=1) - signal + NOISE))
    expected[users.serving >= 3 * sites] = np.nan
    np.testing.assert_allclose(results["mbs_sinr"], expected, atol=1e-4)
    assert (results["mbs_error_rate"].isnull().all("mbs_format") == np.isnan(expected)).all()


@pytest.mark.parametrize("interference", ["unaware", "aware"])
def test_without_fading_packet_errors_follow_the_awgn_curve(interference):
    """One sector among six interferers, with one antenna at each end."""
    settings = AWGN | {"mbs.sites": 1, "layout.sectors_per_site": 1, "mbs.packet_bytes": 120}
    settings |= {"bs.antennas": 1, "ms.antennas": 1, "layout.users_per_sector": 80, "frames": 2}
    results = run(settings | {"phy.interference": interference}).dropna("user")
    found, sinr = results["mbs_error_rate"].sel(mbs_format="16qam-1/2"), results["geometry"].values
    curves, rate = phyabs.load_curves("ctc"), phyabs.parse_mcs("16qam-1/2").code_rate
    least, most = (
        1 - (1 - curves.block_error_rate(sinr + slack, "16qam", rate, 60)) ** 2
        for slack in (0.1, -0.1)  # the tables' resolution
    )
    assert np.all((least - 1e-6 <= found) & (found <= most + 1e-6))
    assert found.min() < 0.01 < 0.99 < found.max()


def test_efficiency_falls_with_distance_at_a_zone_edge_and_with_a_short_prefix():
    near, far = run({"layout.site_distance": "0.5 km"}), run({})
    name = "mbs.spectral_efficiency"
    assert value(near, name) > value(far, name) > value(run({"mbs.sites": 2}), name) > 0
    assert value(run({"frame.cyclic_prefix": 0}), name) < value(far, name)


def test_the_zone_takes_its_slots_from_unicast_and_is_no_overhead():
    """With no interference, both runs send the fastest format in every slot."""
    alone = AWGN | {"layout.sites": 1, "layout.sectors_per_site": 1, "warmup_frames": 10}
    alone |= {"layout.site_distance": "100 m", "directions": ["dl"], "mac.error_target": 0.01}
    alone |= {"frame.dl.partitions": 15}
    shared, whole = run(alone), run(alone, "baseline")
    kept, full = (value(each, "dl.sector_throughput") for each in (shared, whole))
    assert kept / full == pytest.approx(16 / 22, rel=0.02)
    assert value(shared, "mbs.unicast_cost") == pytest.approx(full - kept, rel=0.05)
    for name in ("layer1_overhead", "layer2_overhead"):
        assert shared[name].item() == pytest.approx(whole[name].item())
    rate = 90 * 48 * 10 / 0.005  # slots, symbols, and the bits of two 64-QAM 5/6 streams
    assert value(shared, "mbs.rate") == pytest.approx(rate)
    assert value(shared, "mbs.spectral_efficiency") == pytest.approx(rate / (10e6 * 6 / 47))


@pytest.mark.parametrize(
    ("preset", "settings", "slots", "bits"),
    [
        ("mbs", {"frame.duplex": "fdd", "mbs.symbols": 20, "mbs.streams": 1}, 300, 240),
        ("mbs", {"layout.reuse": 3, "mbs.mcs": ["qpsk-1/2"]}, 90, 96),
        ("mbs", {"mac.control.overhead": "dynamic", "ms.antennas": 1}, 90, 240),
        ("ieee80216m", {"mbs.enabled": True, "directions": ["dl"]}, 48, 96 * 12 * 237 / 256),
    ],
)
def test_other_frames_tables_and_antennas_set_the_rates(preset, settings, slots, bits):
    results = run(settings | {"frames": 4, "layout.site_distance": "0.5 km"}, preset)
    assert results["mbs_rate"].max() == pytest.approx(slots * bits / 0.005)
    assert value(results, "mbs.rate") >= results["mbs_rate"].max() / 2


def test_each_receiver_setting_moves_the_error_rate_the_right_way():
    def errors(settings):
        return run({"mbs.sites": 2, "frames": 6} | settings)["mbs_error_rate"].mean()

    usual = errors({})
    assert errors({"phy.receiver": "ml"}) < usual
    assert errors({"phy.interference": "aware"}) < usual
    assert errors({"phy.channel_estimation": "table-32"}) > usual
    assert errors({"mbs.packet_bytes": 1500}) > usual


def test_the_targets_decide_the_rate():
    name = "mbs.interpolated_rate"
    usual = value(run({}), name)
    assert value(run({"mbs.target_coverage": 0.5}), name) > usual
    assert value(run({"mbs.error_target": 0.4}), name) > usual


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mbs.symbols": 22}, r"mbs\.symbols: .* does not fit.* at most 20"),
        ({"mbs.symbols": 100}, r"mbs\.symbols: .* at most 20"),
        ({"mbs.symbols": 5}, r"mbs\.symbols: .* multiple of the slot's 2"),
        ({"mbs.sites": 19}, r"mbs\.sites: .* layout\.sites = 7"),
        ({"directions": ["ul"]}, "part of the downlink"),
        ({"mbs.streams": 2, "ms.antennas": 1}, r"mbs\.streams"),
        ({"mbs.mcs": ["8psk-1/2"]}, r"mbs\.mcs: unknown MCS"),
        ({"mbs.enabled": False, "mbs.sites": 7}, "no effect without mbs.enabled"),
        ({"handover.enabled": True}, "handover.enabled"),
    ],
)
def test_a_broadcast_that_cannot_be_simulated_is_refused_by_key(settings, words):
    with pytest.raises(ValueError, match=words):
        run(settings)

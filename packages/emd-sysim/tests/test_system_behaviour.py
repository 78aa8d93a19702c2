"""The whole system: limits with closed forms, the baseline's figures, and its books."""

import numpy as np
import pint
import pytest
import xarray as xr

from emd16 import metrics, phyabs, sysim
from emd16.channel.fading.stepping import LinkFading
from emd16.phyabs.stepping import FIRST
from emd16.sysim.deployment import deploy
from emd16.sysim.fading import build_fading

Q = pint.get_application_registry().Quantity
FRAME = 0.005
AWGN = {"channel.mix": [{"profile": "awgn", "speed": "0 km/h"}]}
ONE_CELL = {
    "layout.sites": 1,
    "layout.sectors_per_site": 1,
    "layout.wrap_around": False,
    "layout.users_per_sector": 1,
    "mac.harq.ack_error": 0.0,
}
CLOSE = {"layout.site_distance": "200 m", "channel.shadowing": "0 dB"}
POISSON = {"traffic.mix": "poisson", "traffic.packet_bytes": 200}


def scenario(*tables, frames=60, warmup=20):
    overrides = {"drops": 1, "frames": frames, "warmup_frames": warmup, "layout.sites": 1}
    for table in tables:
        overrides |= table
    return sysim.load_scenario("baseline", overrides)


def simulate(settings, drop=0, priorities=None):
    simulation = sysim.Simulation(settings, drop)
    for _ in range(settings.warmup_frames + settings.frames):
        simulation.step(priorities)
    return simulation.results().isel(drop_id=0)


def db(linear):
    return 10 * np.log10(linear)


def tone_noise_dbm(noise_figure):
    return -174 + db(10937.5) + noise_figure


# Closed forms


def test_a_lone_user_near_its_site_gets_the_peak_rates():
    # Without fading the channel's columns are orthogonal, so the downlink sends two streams.
    results = simulate(scenario(ONE_CELL, AWGN, CLOSE, {"mac.power.base": "-75 dBm"}))
    loss = results["coupling_loss"].item()
    uplink_dbm = min(-75 + 0.7 * loss, 23 - db(168))
    partitions = min(int(10 ** ((23 - uplink_dbm) / 10) / 168 + 1e-6), 5)
    expected = [2 * 330 * 30 * 8 / FRAME, partitions * 35 * 18 * 8 / FRAME]
    assert results["throughput"].values.ravel() == pytest.approx(expected)
    sinr = [46 - db(840) - loss - tone_noise_dbm(7), uplink_dbm - loss - tone_noise_dbm(5)]
    assert results["sinr"].values.ravel() == pytest.approx(sinr, abs=0.03)
    assert results["interference_over_thermal"].values == pytest.approx([0, 0])


@pytest.mark.parametrize("direction", ["dl", "ul"])
@pytest.mark.parametrize("antennas", [1, 2])
def test_a_lone_user_without_fading_fails_as_the_awgn_curve_says(direction, antennas):
    own = {
        "directions": [direction],
        f"phy.{direction}_mcs": ["qpsk-1/2"],
        "phy.evm": "none",
        "bs.antennas": antennas,
        "ms.antennas": antennas,
        "mac.harq.retransmissions": 0,
    } | ({"phy.modes": ["single"]} if direction == "dl" else {})
    loss = simulate(scenario(ONE_CELL, AWGN, own, frames=1))["coupling_loss"].item()
    sinr = 1.4 - db(antennas)
    power = {"bs.power": f"{sinr + tone_noise_dbm(7) + loss + db(840)} dBm"}
    if direction == "ul":
        base = f"{sinr + tone_noise_dbm(5) + 0.3 * loss} dBm"
        power = {"mac.power.base": base, "ms.power": "80 dBm"}
    results = simulate(scenario(ONE_CELL, AWGN, own, power, frames=500))
    blocks = [60] * 5 + [48, 48] if direction == "dl" else [60, 60, 54, 36]

    def success(sinr_db):
        at = Q(sinr_db, "dB")
        return np.prod([1 - phyabs.bler(at, mcs="qpsk-1/2", block_bytes=n) for n in blocks])

    share = results["throughput"].item() / (5 * 8 * sum(blocks) / FRAME)
    assert 0.2 < success(1.4) < 0.9
    assert success(1.33) - 0.03 < share < success(1.47) + 0.03  # the mapper's 0.07 dB; 2,500 tries
    assert results["first_try_errors"].item() / 2500 == pytest.approx(1 - share)


def test_uplink_sinrs_follow_from_powers_channels_and_evm():
    own = {"directions": ["ul"], "layout.users_per_sector": 6, "phy.evm": "15 dB"}
    settings = scenario(ONE_CELL, own, {"layout.site_distance": "800 m"})
    simulation, loss = sysim.Simulation(settings), deploy(settings, 0).coupling_loss
    bursts = [simulation.step()["ul"] for _ in range(8)][-1]
    radio = simulation._system.zones["ul"].radio
    sinr = radio.receive(bursts, radio.places.locate(bursts))[:, FIRST]

    parts, rows = radio.air.fading.response(7, np.arange(6, dtype=np.int32))
    snr_db = np.minimum(-88 + 0.7 * loss, 23 - db(168)) - loss - tone_noise_dbm(5)
    h = (parts[rows, :, 0, 0] + 1j * parts[rows, :, 0, 1]) * 10 ** (snr_db[:, None, None] / 20)
    assert (bursts["partner"] >= 0).any()
    for burst, found in zip(bursts, sinr, strict=True):
        users = [burst["user"], *([bursts["user"][burst["partner"]]] * int(burst["partner"] >= 0))]
        columns = h[users].T  # (tone, antenna, user)
        received = (1 + 10**-1.5) * columns @ columns.conj().mT + np.eye(2)
        share = (columns.conj().mT @ np.linalg.solve(received, columns))[:, 0, 0].real
        assert found == pytest.approx(share / (1 - share), rel=1e-3)


@pytest.mark.parametrize("reuse", [1, 3])
@pytest.mark.parametrize("interference", ["unaware", "aware"])
def test_the_downlinks_sinr_without_fading_is_its_geometry(reuse, interference):
    own = {"layout.sites": 7, "layout.reuse": reuse, "phy.interference": interference}
    settings = scenario(AWGN, own, {"directions": ["dl"], "layout.users_per_sector": 2}, frames=5)
    results = simulate(settings)
    assert results["sinr"].values[0] == pytest.approx(results["geometry"].values, abs=0.01)


@pytest.mark.parametrize("direction", ["dl", "ul"])
@pytest.mark.parametrize("permutation", ["pusc", "amc"])
def test_under_partial_load_interference_comes_only_from_what_is_sent(direction, permutation):
    own = {"layout.sites": 7, "layout.users_per_sector": 3, "frame.permutation": permutation}
    settings = scenario(AWGN, POISSON, own, {"directions": [direction]}, frames=40, warmup=0)
    simulation, users = sysim.Simulation(settings), deploy(settings, 0)
    bursts = np.concatenate([simulation.step()[direction].copy() for _ in range(40)])
    others = users.gain * (np.arange(21) != users.serving[:, None])
    tones, width = (840, 24) if permutation == "pusc" else (864, 18)
    slots = {"dl": (330, 336), "ul": (175, 240)}[direction][permutation == "amc"]
    held = np.bincount(bursts["user"], bursts["slots"], 63) / (40 * slots)
    if direction == "dl":
        sent = np.bincount(users.serving, held) * 10**4.6 / tones
        rise = 1 + np.mean(others @ sent) / 10 ** (tone_noise_dbm(7) / 10)
    else:
        power = np.minimum(-88 + 0.7 * users.coupling_loss, 23 - db(width))
        rise = 1 + np.mean(held * 10 ** (power / 10) @ others) / 10 ** (tone_noise_dbm(5) / 10)
    results = simulation.results()
    assert 0.02 < results["load"].item() < 0.9
    assert results["interference_over_thermal"].item() == pytest.approx(db(rise), abs=0.03)


def test_without_traffic_nothing_is_sent():
    results = simulate(scenario(POISSON, {"traffic.rate": "0 bit/s"}, frames=5))
    for name in ("throughput", "load", "interference_over_thermal", "first_tries"):
        assert not results[name].any()


def test_a_saturated_packet_source_gets_the_full_buffers_throughput_less_headers():
    common = (ONE_CELL, AWGN, CLOSE, {"mac.power.base": "-75 dBm"})
    source = {"traffic.mix": "constant-rate", "traffic.rate": "40 Mbit/s"}
    source |= {"traffic.packet_bytes": 100, "ms.power": "40 dBm"}
    full = simulate(scenario(*common, {"ms.power": "40 dBm"}))["throughput"].values.ravel()
    packets = simulate(scenario(*common, source))["throughput"].values.ravel()
    burst = np.array([66 * 60, 35 * 18])
    # A burst has its PDUs' headers, a CRC and one more fragment; each packet has a subheader.
    assert packets == pytest.approx(full * (burst - [16, 10]) / burst * 100 / 102, rel=0.002)


# The baseline


@pytest.fixture(scope="module")
def baseline():
    overrides = {"drops": 3, "frames": 400, "warmup_frames": 300, "phy.mapping": "mmib", "seed": 7}
    return sysim.run(sysim.load_scenario("baseline", overrides), workers=1, progress=False)


def test_the_baseline_agrees_with_an_independent_model(baseline):
    # Four standard errors of three drops, whose own percentiles spread by up to 0.6 and 1.3 dB.
    levels = [np.percentile(baseline[name], [5, 50, 95]) for name in ("geometry", "coupling_loss")]
    assert levels[0] == pytest.approx([-3.6, 3.1, 14.9], abs=1.4)
    assert levels[1] == pytest.approx([95.7, 115.8, 129.4], abs=3)
    rate = baseline["throughput"].transpose("direction", ...).values.reshape(2, -1)
    assert 10 * rate.mean(axis=1) == pytest.approx([5.1e6, 1.7e6], rel=0.1)
    down, up = np.percentile(rate, 5, axis=1)
    assert down == pytest.approx(140e3, rel=0.1)
    assert 30e3 < up < 1.45 * 30e3  # a known difference: see docs/departures/system.md
    rise = baseline["interference_over_thermal"].sel(direction="ul").mean()
    assert rise == pytest.approx(7, abs=0.7)
    errors = baseline["first_try_errors"].sum("user") / baseline["first_tries"].sum("user")
    assert errors.sel(direction="dl").values == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("direction", ["dl", "ul"])
def test_all_57_sectors_are_alike(baseline, direction):
    from scipy import stats

    rate = baseline["throughput"].sel(direction=direction).values
    totals = np.array(list(map(np.bincount, baseline["serving_sector"].values, rate)))
    assert stats.f_oneway(*totals.T).pvalue > 0.001


@pytest.mark.parametrize("direction", ["dl", "ul"])
def test_max_rate_beats_proportional_fair_and_that_beats_round_robin(direction):
    rates = [
        simulate(
            scenario({"directions": [direction], "mac.scheduler": name}, frames=300, warmup=200)
        )
        for name in ("max-rate", "proportional-fair", "round-robin")
    ]
    most, fair, turns = (each["throughput"].values for each in rates)
    assert most.sum() > fair.sum() > turns.sum()
    assert np.percentile(most, 20) < np.percentile(fair, 20)


# Reproducibility and books


def test_another_scheduler_sees_the_same_users_channels_and_traffic():
    names = ("proportional-fair", "round-robin")
    one, other = (simulate(scenario(POISSON, {"mac.scheduler": name})) for name in names)
    for name in ("x", "y", "speed", "geometry", "packets_offered", "bytes_offered"):
        xr.testing.assert_equal(one[name], other[name])
    # At full load the downlink's interference is that of the channels alone.
    one, other = (simulate(scenario({"mac.scheduler": name})).sel(direction="dl") for name in names)
    np.testing.assert_allclose(one["sinr"], other["sinr"], atol=1e-4)
    assert not np.array_equal(one["throughput"], other["throughput"])


@pytest.mark.parametrize("mix", ["full-buffer", "ngmn"])
def test_stepping_gives_what_a_run_gives(mix):
    settings = scenario({"traffic.mix": mix, "drops": 2})
    run, simulation = sysim.run(settings, workers=1, progress=False), sysim.Simulation(settings, 1)
    for _ in range(80):
        views = simulation.observe()
        simulation.step({name: view.rate / view.average[:, None] for name, view in views.items()})
        if simulation.frame == 50:
            simulation.results()  # looking changes nothing
    for name, values in simulation.results().data_vars.items():
        np.testing.assert_array_equal(values.sel(drop_id=1), run[name].sel(drop_id=1), name)


@pytest.mark.parametrize("drop", [-1, 1.5, "0"])
def test_a_simulation_refuses_a_drop_that_no_run_has(drop):
    with pytest.raises(ValueError, match="drop must be a whole number"):
        sysim.Simulation(scenario(), drop)


def test_a_simulation_says_how_to_load_a_preset():
    with pytest.raises(TypeError, match="load_scenario"):
        sysim.Simulation("baseline")


def test_priorities_from_outside_decide_who_is_served():
    priority = np.arange(30) % 10 == 4
    results = simulate(scenario(), priorities={"dl": priority})
    assert np.array_equal(results["throughput"].sel(direction="dl") > 0, priority)
    with pytest.raises(ValueError, match="priorities"):
        sysim.Simulation(scenario()).step({"down": priority})


def test_packets_of_the_warm_up_count_as_throughput_but_not_as_packets():
    overload = {"traffic.rate": "20 Mbit/s", "packet_log": True, "traffic.packet_bytes": 1000}
    results = simulate(scenario(POISSON, overload, frames=5, warmup=60))
    assert results["throughput"].sum() > 0
    assert results["packets_delivered"].sum() == results["delay_sum"].sum() == 0
    assert results["packets_dropped"].sum() == 0
    np.testing.assert_array_equal(results["packets_pending"], results["packets_offered"])
    assert results["packet_arrival"].min() >= 60 * FRAME


def test_counts_of_bytes_and_bits_pass_two_to_the_32():
    flood = {"traffic.mix": "constant-rate", "traffic.rate": "10 Gbit/s"}
    flood |= {"traffic.packet_bytes": 62_500, "directions": ["dl"]}
    results = simulate(scenario(ONE_CELL, flood, frames=800, warmup=0))
    assert results["bytes_offered"].item() == pytest.approx(1e10 / 8 * 799 * FRAME, abs=62_500)
    assert results["bytes_queued"].item() > 2**32
    assert results["throughput"].item() > 0


def test_the_overheads_of_the_baseline_are_those_of_its_frame():
    results = simulate(scenario(frames=2))
    dimensions = 10e6 * FRAME * np.array([29, 18]) / 47
    layer1 = 1 - np.array([720 * 28, 560 * 18]) / dimensions
    assert results["layer1_overhead"].values == pytest.approx(layer1)
    assert results["layer2_overhead"].values == pytest.approx([720 * 6, 560 * 3] / dimensions)
    summary = metrics.summarize(results.expand_dims("drop_id"))
    efficiency = results["throughput"].sel(direction="dl").sum() / 3 / (10e6 * 29 / 47)
    assert summary["dl.spectral_efficiency"]["value"] == pytest.approx(efficiency.item())


def test_an_aware_uplink_sees_interference_on_tones_between_its_tiles():
    # 840 tones are four to a tile. Were three of them taken as clean, rates would be overrated.
    aware = {"phy.interference": "aware", "directions": ["ul"], "mac.outer_loop_step": "0 dB"}
    quiet = {"channel.mix": [{"profile": "flat", "speed": "0.5 km/h"}], "layout.sites": 7}
    dense = {"layout.site_distance": "300 m", "layout.users_per_sector": 2}

    def predicted(tones):
        settings = scenario(aware, quiet, dense, {"phy.tones": tones, "phy.sounded_tones": tones})
        simulation = sysim.Simulation(settings)
        for _ in range(8):
            simulation.step()
        return simulation.observe()["ul"].rate.mean()

    assert predicted(840) <= 1.1 * predicted(210)


def test_results_say_how_many_sectors_a_site_has():
    omni = simulate(scenario(ONE_CELL, frames=2, warmup=0))
    assert (
        omni["sectors_per_site"],
        simulate(scenario(frames=2, warmup=0))["sectors_per_site"],
    ) == (1, 3)


def test_curves_from_a_file_are_found_beside_the_scenario_and_guard_a_resumed_run(tmp_path):
    def write_curves(threshold):
        rows = [f"qpsk-1/2,{threshold + k},{10.0**-k / 2}" for k in range(5)]
        (tmp_path / "own.csv").write_text("\n".join(["mcs,snr_db,bler", *rows]))

    lines = ["drops = 1", "frames = 5", "warmup_frames = 0", 'directions = ["dl"]']
    lines += ["layout.sites = 1", 'phy.curves = "own.csv"', 'phy.dl_mcs = ["qpsk-1/2"]']
    (tmp_path / "own.toml").write_text("\n".join(lines))
    write_curves(70)  # past the EVM's 30 dB, so nothing gets through
    assert not sysim.run(tmp_path / "own.toml", out=tmp_path / "out")["throughput"].any()
    write_curves(1)
    with pytest.raises(ValueError, match=r"phy\.curves is content"):
        sysim.run(tmp_path / "own.toml", out=tmp_path / "out", resume=True)


@pytest.mark.parametrize("generator", ["shared", "exact"])
def test_interference_from_whole_partitions_is_that_of_their_tiles(generator):
    # In flat fading a mean over the band is a mean over any burst. Adaptive HARQ makes the radio
    # follow each tile, and changes nothing else before the first retransmission.
    flat = {"channel.mix": [{"profile": "flat", "speed": "30 km/h"}], "layout.sites": 7}
    coarse, by_tile = (
        simulate(
            scenario(
                flat,
                {"channel.generator": generator, "mac.harq.adaptive": each},
                frames=3,
                warmup=0,
            )
        )
        for each in (False, True)
    )
    xr.testing.assert_allclose(coarse["sinr"], by_tile["sinr"], atol=1e-3)
    moved = abs(coarse["sinr_histogram"] - by_tile["sinr_histogram"]).sum()
    assert moved <= 0.02 * by_tile["sinr_histogram"].sum()  # a few lie on a bin's edge


@pytest.mark.parametrize("generator", ["shared", "exact"])
@pytest.mark.parametrize(("correlation", "antennas"), [("case1", 2), ("case2", 2), ("case2", 4)])
def test_a_links_wideband_power_is_the_mean_over_its_tones(generator, correlation, antennas):
    changes = {"channel.correlation": correlation, "bs.antennas": antennas}
    settings = scenario({"channel.generator": generator}, changes)
    tones, links = np.linspace(-4e6, 4e6, 48), np.arange(0, 90, 7, dtype=np.int32)
    fading = build_fading(settings, 0, "dl", deploy(settings, 0), tones)
    h, rows = fading.response(5, links)
    expected = (h[rows] ** 2).sum(axis=3).mean(axis=(1, 2, 3))
    assert fading.wideband_power(5, links) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [{}, {"bs.antennas": 4, "mac.cqi.period": 2}, {"phy.modes": ["cdd"], "phy.mapping": "eesm"}],
    ids=["baseline", "codebook", "cdd"],
)
def test_tabulated_reports_are_those_of_the_receiver(settings, monkeypatch):
    def first_reports():  # until they arrive, both runs send the same
        simulation = sysim.Simulation(scenario({"directions": ["dl"], **settings}))
        for _ in range(3):
            simulation.step()
        zone = simulation._system.zones["dl"]
        return zone.mac.feedback.store, list(zone.radio._reported_weights.values())

    tabulated, weights = first_reports()
    monkeypatch.setattr(LinkFading, "fixed_rows", False)
    direct, direct_weights = first_reports()
    error = (tabulated - direct)[(direct > -99) & (direct < 17)]  # past that, QPSK saturates
    assert 0 < abs(error).max() < 0.2
    assert abs(error.mean()) < 0.04
    np.testing.assert_array_equal(weights, direct_weights)

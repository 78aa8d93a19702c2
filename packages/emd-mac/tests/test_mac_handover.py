import numpy as np
import pint
import pytest
import xarray as xr

from emd16 import mac

Q = pint.get_application_registry().Quantity
FRAME = 0.005
AT_ONCE = {
    "filter_time": Q(0, "s"),
    "time_to_trigger": Q(0, "s"),
    "measurement_period": Q(5, "ms"),
}
NO_BACKOFF = mac.EntryRules(first_backoff=1)


def crossing(users=1, frames=400, slope=0.11):
    """Each user has two sectors of its own; the second gains `slope` dB a frame, from -10 dB."""
    level = np.full((frames, users, 2 * users), -200.0)
    own = np.arange(users)
    level[:, own, 2 * own] = -80
    level[:, own, 2 * own + 1] = -90 + slope * np.arange(frames)[:, None]
    return Q(level, "dBm")


def frames_of(events, name):
    return np.round(events[f"handover_{name}"].values / FRAME)


@pytest.mark.parametrize("hysteresis", [0, 3, 6])
def test_the_trigger_waits_for_hysteresis_filter_lag_and_time_to_trigger(hysteresis):
    rules = mac.HandoverRules(
        hysteresis=Q(hysteresis, "dB"), measurement_period=Q(5, "ms"), filter_time=Q(50, "ms")
    )
    lag = 1 / np.expm1(FRAME / 0.05)  # of an exponential average behind a ramp, in frames
    events = mac.simulate_handovers(crossing(), rules)
    assert frames_of(events, "time").tolist() == [np.ceil((10 + hysteresis) / 0.11 + lag) + 8]
    assert (events["handover_source"].item(), events["handover_target"].item()) == (0, 1)


def test_a_peak_shorter_than_the_time_to_trigger_starts_nothing():
    def handovers(peak_frames):
        level = np.tile([-80.0, -90], (100, 1, 1))
        level[10 : 10 + peak_frames, 0, 1] = -70
        rules = mac.HandoverRules(**AT_ONCE | {"time_to_trigger": Q(40, "ms")})
        return mac.simulate_handovers(Q(level, "dBm"), rules)["handover_target"].values.tolist()

    assert handovers(8) == []
    assert handovers(9) == [1, 0]


@pytest.mark.parametrize(
    ("rules", "entry", "radio", "entry_steps"),
    [
        # The map; code, answer, RNG-REQ and RNG-RSP with 2 frames each; the confirmation.
        ({}, {}, 1, 1 + 4 * 2 + 2),
        ({"contention": False}, {}, 1, 1 + 2 * 2 + 2),
        ({"path_switch_time": Q(32, "ms")}, {}, 1, 1 + 4 * 2 + 7),
        ({"inter_frequency": True, "retune_time": Q(10, "ms")}, {}, 2 + 1, 1 + 4 * 2 + 2),
        ({}, {"optimised": False}, 1, 1 + 10 * 2 + 2),
        ({}, {"turnaround": 3}, 1, 1 + 4 * 3 + 3),
        ({}, {"harq": mac.HarqRules(round_trip=1, ack_delay=0)}, 1, 1 + 4 * 1 + 2),
    ],
)
def test_without_errors_an_interruption_is_the_sum_of_its_steps(rules, entry, radio, entry_steps):
    rules = mac.HandoverRules(**rules, entry=mac.EntryRules(first_backoff=1, **entry))
    events = mac.simulate_handovers(crossing(), rules)
    assert frames_of(events, "radio_latency").tolist() == [radio]
    assert frames_of(events, "entry_time").tolist() == [entry_steps]
    assert frames_of(events, "interruption_time").tolist() == [radio + entry_steps]


def test_preparation_waits_for_the_backbone():
    events = mac.simulate_handovers(crossing(), mac.HandoverRules(preparation_time=Q(50, "ms")))
    assert frames_of(events, "preparation_time").tolist() == [2 + 10 + 2 + 1]


def test_lost_messages_lengthen_an_interruption_by_their_expected_retries():
    p, users = 0.2, 60
    errors = dict.fromkeys(["preamble", "map", "RNG-REQ", "rng-rsp", "confirmation"], p)
    rules = mac.HandoverRules(entry=NO_BACKOFF)
    runs = [
        mac.simulate_handovers(crossing(users, 150, 0.5), rules, errors=errors, seed=seed)
        for seed in range(10)
    ]
    taken = np.concatenate([frames_of(events, "interruption_time") for events in runs])
    # Geometric retries: a frame each for preamble and map, a round trip for three messages.
    mean, variance = p / (1 - p) * (2 + 3 * 3), p / (1 - p) ** 2 * (2 + 3 * 3**2)
    assert len(taken) == 10 * users
    assert taken.min() == 12
    assert taken.mean() == pytest.approx(12 + mean, abs=4 * np.sqrt(variance / len(taken)))


@pytest.mark.parametrize("lost", ["MOB_MSHO-REQ", "MOB_BSHO-RSP", "preamble", "code", "RNG-RSP"])
def test_a_handover_that_times_out_fails_and_ends_in_a_full_entry(lost):
    heard = []

    def errors(frame, signal):
        heard.append((signal.message.name, signal.sector))
        return float(signal.message.name == lost and frame < 280)

    events = mac.simulate_handovers(crossing(frames=500), errors=errors)
    assert events["handover_failed"].values.tolist() == [True]
    assert np.isnan(events["handover_interruption_time"].item())
    assert np.isnan(events["handover_preparation_time"].item()) == lost.startswith("MOB")
    assert heard[-2:] == [("REG-RSP", 1), ("confirmation", 1)]


def test_a_mobile_leaves_even_if_its_indication_is_lost():
    events = mac.simulate_handovers(crossing(), errors={"MOB_HO-IND": 1})
    assert frames_of(events, "preparation_time").tolist() == [2 + 4 + 2 + 4 * 3 + 1]


@pytest.mark.parametrize(("stay", "expected"), [(150, True), (300, False)])
def test_a_quick_return_is_a_ping_pong(stay, expected):
    level = np.tile([-80.0, -90], (400, 1, 1))
    level[10 : 10 + stay, 0, 1] = -70
    events = mac.simulate_handovers(Q(level, "dBm"), mac.HandoverRules(**AT_ONCE))
    assert events["handover_ping_pong"].values.tolist() == [False, expected]


def test_between_carriers_a_user_measures_only_in_its_gaps():
    rules = mac.HandoverRules(inter_frequency=True, filter_time=Q(0, "s"))
    # 3 dB are passed in frame 119. The gaps' middle frames are 1, 21, ..., and two must agree.
    assert frames_of(mac.simulate_handovers(crossing(), rules), "time").tolist() == [141]


def test_received_power_may_be_labelled_and_in_any_unit():
    watts = crossing().m_as("W").transpose(2, 0, 1)
    labelled = xr.DataArray(watts, dims=("sector", "frame", "user"), attrs={"units": "W"})
    assert mac.simulate_handovers(labelled).identical(mac.simulate_handovers(crossing()))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: mac.simulate_handovers(np.zeros((9, 1, 2))), TypeError, "received"),
        (lambda: mac.simulate_handovers(Q(np.zeros((9, 2)), "dBm")), ValueError, "shape"),
        (lambda: mac.simulate_handovers(crossing(), errors=1.5), ValueError, "0 to 1"),
        (lambda: mac.simulate_handovers(crossing(), errors={"RNG": 0}), ValueError, "RNG-REQ"),
        (lambda: mac.HandoverRules(hysteresis=Q(-1, "dB")), ValueError, "hysteresis"),
        (lambda: mac.HandoverRules(filter_time=0.1), TypeError, "filter_time"),
        (lambda: mac.HandoverRules(measurement_period=Q(0, "s")), ValueError, "above 0"),
        (
            lambda: mac.HandoverRules(inter_frequency=True, scan_period=Q(15, "ms")),
            ValueError,
            "scanning gap",
        ),
        (lambda: mac.EntryRules(first_backoff=128), ValueError, "last_backoff"),
        (lambda: mac.HandoverRules(contention="dedicated"), TypeError, "contention"),
        (lambda: mac.HandoverRules(entry={"codes": 8}), TypeError, "EntryRules"),
        (lambda: mac.EntryRules(optimised="no"), TypeError, "optimised"),
    ],
)
def test_bad_handover_input_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()

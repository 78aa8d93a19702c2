import numpy as np
import pint
import pytest

from emd16 import mac
from emd16.mac import ranging

Q = pint.get_application_registry().Quantity
FRAME = 0.005


def apart(devices, seconds, errors=0.0, entry=None, **rules):
    """Devices that each have a sector to themselves."""
    rules = mac.IdleRules(idle_time=Q(100, "ms"), entry=mac.EntryRules(**entry or {}), **rules)
    return mac.simulate_idle(np.arange(devices), Q(seconds, "s"), rules, errors=errors, seed=3)


def frames_of(events, name):
    return np.round(events[f"idle_{name}"].values / FRAME)


def within(count, trials, probability, spread=1.0):
    return abs(count / trials - probability) < 4 * np.sqrt(
        spread * probability * (1 - probability) / trials
    )


@pytest.mark.parametrize(("mobiles", "codes", "others"), [(2, 64, 0), (10, 16, 0), (4, 32, 3)])
def test_the_collision_rate_matches_its_closed_form(mobiles, codes, others):
    sector = np.repeat(np.arange(20_000), mobiles)
    lost = ranging.collided(sector, codes, others, np.random.default_rng(1))
    expected = 1 - (1 - 1 / codes) ** (mobiles - 1) * np.exp(-others / codes)
    assert within(lost.sum(), len(lost), expected, spread=2)  # collisions come in pairs


def test_codes_collide_within_the_procedure_at_the_rate_of_slotted_aloha():
    rules = mac.IdleRules(
        idle_time=Q(2, "s"), network_initiated=0, entry=mac.EntryRules(codes=8, first_backoff=16)
    )
    events = mac.simulate_idle(np.zeros(400, int), Q(20, "s"), rules, seed=2)
    sent = events["idle_codes"].item()
    offered = sent / (20 / FRAME)
    assert within(events["idle_collisions"].item(), sent, 1 - np.exp(-offered / 8), spread=2)


def test_other_codes_in_a_sector_count_as_noise():
    sinr = ranging.code_sinr(np.array([4.0, 2.0, 3.0]), np.array([5, 5, 1]), antennas=2)
    assert sinr == pytest.approx([4 / 2, 2 / 3, 3])


def test_latency_is_ranging_plus_re_entry_and_leaves_out_paging():
    events = apart(50, 10, entry={"first_backoff": 1})
    assert set(frames_of(events, "ranging_time")) == {1 + 2 * 2}
    assert set(frames_of(events, "entry_time")) == {3 * 2}
    assert set(frames_of(events, "transition_latency")) == {11}
    paged = events["idle_paged"].values
    assert within(paged.sum(), len(paged), 0.5)
    assert np.isnan(frames_of(events, "paging_delay")).tolist() == (~paged).tolist()


def test_a_page_waits_for_the_devices_listening_window():
    rules = mac.IdleRules(network_initiated=1, paging_cycle=Q(100, "ms"))
    events = mac.simulate_idle(np.arange(300), Q(20, "s"), rules, seed=1)
    delay, device = frames_of(events, "paging_delay"), events["idle_device"].values
    assert (delay.min(), delay.max()) == (1, 20)
    assert delay.mean() == pytest.approx(10.5, abs=4 * 20 / np.sqrt(12 * len(delay)))
    offsets = (frames_of(events, "time") + delay) % 20
    assert len(set(zip(device, offsets, strict=True))) == len(set(device))


def test_paging_fails_once_every_frame_of_every_window_is_missed():
    events = apart(
        100,
        10,
        {"MOB_PAG-ADV": 0.7},
        network_initiated=1,
        paging_cycle=Q(50, "ms"),
        paging_retries=1,
    )
    failed = events["idle_failed"].values
    assert within(failed.sum(), len(failed), 0.7 ** (2 * 2))


def test_the_backoff_window_doubles_up_to_its_limit_and_codes_keep_to_opportunities():
    sent = {}

    def errors(frame, signal):
        if signal.message.name == "code":
            sent.setdefault(signal.user, []).append(frame)
        return float(signal.message.name == "code")

    entry = {"first_backoff": 2, "last_backoff": 8, "ranging_retries": 3, "ranging_period": 5}
    events = apart(200, 2, errors, entry | {"timeout": Q(9, "s")}, network_initiated=0)
    first_four = np.array([frames[:4] for frames in sent.values()])
    assert not (first_four % 5).any()
    # A mobile waits 2 + 3 frames for an answer, which is one period, and then backs off.
    skipped = np.diff(first_four) // 5 - 1
    assert (skipped.min(axis=0).tolist(), skipped.max(axis=0).tolist()) == ([0] * 3, [3, 7, 7])
    assert events["idle_failed"].all()


def test_ranging_gives_up_after_its_retries():
    entry = {"ranging_retries": 2, "first_backoff": 1, "last_backoff": 1}
    failed = apart(100, 5, {"code-answer": 0.5}, entry, network_initiated=0)["idle_failed"].values
    assert within(failed.sum(), len(failed), 0.5**3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mac.simulate_idle([], Q(1, "s")), "sector"),
        (lambda: mac.simulate_idle([0], Q(np.inf, "s")), "duration"),
        (lambda: mac.IdleRules(network_initiated=2), "network_initiated"),
        (lambda: mac.IdleRules(paging_cycle=Q(5, "ms")), "listening_frames"),
    ],
)
def test_bad_idle_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()

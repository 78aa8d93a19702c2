"""The MAC alone, against closed forms and plain statements of the EMD's rules."""

from dataclasses import replace

import numpy as np
import pint
import pytest

from emd16 import mac
from emd16.mac.tally import BurstTally, PacketTally

Q = pint.get_application_registry().Quantity
DOWN, UP = mac.Subframe.reference("dl"), mac.Subframe.reference("ul")
RATES, THRESHOLDS = np.array([3, 6, 12, 24]), np.array([-1.0, 2, 8, 16])
FRAME = 0.005


def build(sector=(0,), *, subframe=DOWN, rates=(6,), thresholds=(0,), harq=None, **options):
    """A MAC without acknowledgement errors or an outer loop, unless asked for."""
    formats = mac.Formats.of(rates, Q(np.array(thresholds), "dB"), slots=subframe.partition_slots)
    options.setdefault("link_adaptation", mac.OuterLoop(step=Q(0, "dB")))
    rules = mac.HarqRules(**{"ack_error": 0.0, **(harq or {})})
    return mac.Mac(subframe, formats, np.array(sector), harq=rules, **options)


def step(layer, frame, decoded=True, sinr=None):
    """One frame; returns its bursts and the packets that left."""
    bursts = layer.assign(frame).copy()
    left = layer.update(np.broadcast_to(decoded, len(bursts)))
    if sinr is not None:
        due = layer.feedback.due(frame)
        everyone = np.broadcast_to(sinr, len(layer.sector)).astype(float)
        layer.feedback.post(frame, due, everyone[due, None, None])
    return bursts, left


def offer(layer, sizes, time=0.0, user=0):
    count = len(sizes)
    layer.offer([user] * count, [time] * count, sizes, range(count))


# Schedulers


@pytest.mark.parametrize("alpha", [1.0, 0.5, 2.0])
def test_proportional_fair_is_appendix_f(alpha):
    rng, window = np.random.default_rng(1), 0.1
    layer = build(
        [0] * 7,
        rates=RATES,
        thresholds=THRESHOLDS,
        scheduler=mac.ProportionalFair(alpha),
        fairness_window=Q(window, "s"),
    )
    layer.view.average[:] = average = rng.uniform(1e5, 1e6, 7)
    sinr, n_pf = rng.normal(np.arange(7) * 2, 5, (200, 7)), window * 5 / FRAME
    for frame in range(200):
        reported = sinr[frame - 3] if frame >= 3 else np.full(7, -100)
        format_ = np.maximum(np.searchsorted(THRESHOLDS, reported) - 1, 0)
        instant, winners = 8 * RATES[format_] * 330 / FRAME, []
        for _ in range(5):
            winners.append(np.argmax(instant / average**alpha))
            average = (1 - 1 / n_pf) * average + (np.arange(7) == winners[-1]) * instant / n_pf
        bursts, _ = step(layer, frame, sinr=sinr[frame])
        assert bursts["user"].tolist() == winners
        assert bursts["format"].tolist() == format_[winners].tolist()
        assert bursts["first_slot"].tolist() == [0, 66, 132, 198, 264]
        assert layer.view.average == pytest.approx(average, rel=1e-9)


@pytest.mark.parametrize("users", [1, 3, 7, 12])
def test_round_robin_gives_equal_turns_whatever_the_channels(users):
    layer = build([0] * users, rates=RATES, thresholds=THRESHOLDS, scheduler=mac.RoundRobin())
    served = [step(layer, f, sinr=3.0 * np.arange(users))[0]["user"] for f in range(30)]
    assert np.concatenate(served).tolist() == (np.arange(150) % users).tolist()


def test_max_rate_serves_only_the_best_user():
    layer = build([0] * 3, rates=RATES, thresholds=THRESHOLDS, scheduler=mac.MaxRate())
    served = [step(layer, frame, sinr=[3, 20, 9])[0]["user"] for frame in range(20)]
    assert np.concatenate(served[3:]).tolist() == [1] * 85


def test_delay_aware_serves_by_class_and_then_by_lateness():
    flows = mac.Flows(delay_bound=Q(50, "ms"), service_class=np.array([2, 1, 0, 0]))
    layer = build([0] * 4, flows=flows, scheduler=mac.DelayAware())
    layer.offer([0, 1, 2, 3], [0, 0, 0.02, 0.01], [40] * 4, range(4))
    assert layer.assign(5)["user"].tolist() == [3, 2, 1, 0]


def test_each_band_goes_to_the_user_who_is_best_there():
    amc = mac.Subframe.reference("dl", "amc")
    layer = build([0, 0], subframe=amc, rates=RATES, thresholds=THRESHOLDS, scheduler=mac.MaxRate())
    sinr = np.where(np.arange(12) % 2 == np.arange(2)[:, None], 20.0, 3.0)
    layer.feedback.post(0, np.arange(2), sinr[..., None])
    bursts = np.sort(layer.assign(3), order="band")
    assert bursts["user"].tolist() == [0, 1] * 6
    assert bursts["first_slot"].tolist() == list(range(0, 336, 28))
    assert set(bursts["format"]) == {3}


@pytest.mark.parametrize(("paired_db", "bursts"), [(9.0, 10), (-5.0, 5)])
def test_uplink_users_share_slots_only_if_the_sum_of_their_metrics_gains(paired_db, bursts):
    layer = build(
        [0] * 4,
        subframe=UP,
        rates=RATES,
        thresholds=THRESHOLDS,
        predict_pairs=lambda pairs: np.full((len(pairs), 2, 1, 1), paired_db),
    )
    layer.view.average[:] = 1e6
    layer.feedback.post(0, np.arange(4), np.full((4, 1, 1), 10.0))
    granted = layer.assign(3)
    assert len(granted) == bursts
    assert np.all(granted["format"] == 2)
    assert np.all((granted["partner"] >= 0) == (bursts == 10))


# Link adaptation and feedback


@pytest.mark.parametrize(("target", "bias"), [(0.1, 4.0), (0.1, -3.0), (0.3, 2.0)])
def test_the_outer_loop_holds_its_target_despite_biased_reports(target, bias):
    rng, needed = np.random.default_rng(2), np.arange(0.0, 24, 2)
    layer = build(
        range(20), rates=np.arange(1, 13), thresholds=needed, link_adaptation=mac.OuterLoop(target)
    )
    failed = []
    for frame in range(400):
        bursts, sinr = layer.assign(frame), rng.normal(12, 1, 20)
        decoded = sinr[bursts["user"]] + rng.normal(0, 1, len(bursts)) > needed[bursts["format"]]
        failed += [~decoded[bursts["attempt"] == 0]] * (frame >= 100)
        layer.update(decoded | (bursts["attempt"] > 0))
        layer.feedback.post(frame, np.arange(20), sinr[:, None, None] + bias)
    assert np.concatenate(failed).mean() == pytest.approx(target, abs=0.01)  # 25,000 tries


@pytest.mark.parametrize(("delay", "period"), [(1, 1), (3, 1), (3, 4), (7, 2), (4, 4)])
def test_a_report_is_the_latest_that_has_had_its_delay(delay, period):
    feedback = mac.Feedback(5, delay=delay, period=period)
    for frame in range(30):
        feedback.advance(frame)
        due = feedback.due(frame)
        feedback.post(frame, due, np.full((len(due), 1, 1), float(frame)))
        latest = frame - delay - (frame - delay - np.arange(5)) % period
        assert feedback.reports.ravel().tolist() == np.where(latest < 0, -100, latest).tolist()


def reported(sinr, **options):
    feedback = mac.Feedback(len(sinr), delay=1, seed=3, **options)
    due = feedback.due(0)
    feedback.post(0, due, np.asarray(sinr)[due, None, None])
    feedback.advance(1)
    return feedback.reports.ravel()


def test_reports_are_quantised_to_the_nearest_step():
    assert reported([-3.1, 0.9, 1.1, 14.2], step=Q(2, "dB")).tolist() == [-4, 0, 2, 14]


def test_reports_are_disturbed_erased_and_misread_as_often_as_asked():
    truth = np.full(10_000, 50.0)  # each tolerance is four standard errors
    assert np.std(reported(truth, error=Q(2, "dB"))) == pytest.approx(2, abs=0.06)
    assert np.mean(reported(truth, erasure=0.2) == -100) == pytest.approx(0.2, abs=0.016)
    wrong = (misread := reported(truth, misread=0.2))[misread != 50]
    assert len(wrong) == pytest.approx(2000, abs=160)
    assert np.percentile(wrong, [0, 50, 100]) == pytest.approx([-10, 10, 30], abs=1.8)


# HARQ


@pytest.mark.parametrize(("round_trip", "retransmissions"), [(3, 4), (2, 1), (6, 2), (3, 0)])
def test_a_failing_burst_is_resent_each_round_trip_and_then_lost(round_trip, retransmissions):
    rules = {"round_trip": round_trip, "retransmissions": retransmissions}
    layer = build(flows=mac.Flows(), harq=rules)
    offer(layer, [100])
    frames = [step(layer, frame, decoded=False) for frame in range(20)]
    sent = [(f, *b[["attempt", "slots"]][0].tolist()) for f, (b, _) in enumerate(frames) if len(b)]
    assert sent == [(k * round_trip, k, 18) for k in range(retransmissions + 1)]
    left = [(f, bool(each["delivered"][0])) for f, (_, each) in enumerate(frames) if len(each)]
    assert left == [(retransmissions * round_trip, False)]


@pytest.mark.parametrize("ack_delay", [0, 1, 2])
def test_a_process_is_free_again_in_the_frame_after_its_acknowledgement(ack_delay):
    layer = build(harq={"processes": 2, "ack_delay": ack_delay})
    counts = [len(step(layer, frame)[0]) for frame in range(12)]
    assert counts == ([2] + [0] * ack_delay) * (12 // (ack_delay + 1))


@pytest.mark.parametrize(
    ("failure", "error", "loss"), [(0.5, 0, 0), (0.3, 0.1, 0), (0, 0, 0.3), (0.4, 0.1, 0.2)]
)
def test_residual_errors_and_duplicates_follow_their_closed_forms(failure, error, loss):
    rng, most = np.random.default_rng(4), 2
    rules = {"retransmissions": most, "ack_error": error, "ack_loss": loss, "processes": 32}
    layer = build(range(50), harq=rules)
    tries, delivered, lost = np.zeros(most + 1), 0, 0
    for frame in range(400):
        bursts = layer.assign(frame)
        layer.update(rng.random(len(bursts)) >= failure)
        tries += np.bincount(bursts["attempt"], minlength=most + 1)
        delivered, lost = delivered + np.sum(layer.fate == 1), lost + np.sum(layer.fate == 2)
    true_ack, false_ack = (1 - loss) * (1 - error), (1 - loss) * error
    waiting, duplicate, success, sent = 1.0, 0.0, 0.0, []
    for _ in range(most + 1):
        sent.append(waiting + duplicate)
        success += waiting * (1 - failure)
        duplicate = (duplicate + waiting * (1 - failure)) * (1 - true_ack)
        waiting *= failure * (1 - false_ack)
    # About 60,000 bursts, of which the last 1 % have not had all their tries.
    assert tries / tries[0] == pytest.approx(sent, abs=0.012)
    assert lost / (lost + delivered) == pytest.approx(1 - success, abs=0.007)


@pytest.mark.parametrize(("synchronous", "frame", "first"), [(True, 6, 18), (False, 4, 0)])
def test_synchronous_harq_keeps_its_slots_and_its_rhythm(synchronous, frame, first):
    layer = build([0, 0], flows=mac.Flows(), harq={"synchronous": synchronous})
    layer.offer([0, 1], [0, 0], [100, 100], [0, 1])
    step(layer, 0, decoded=[True, False])
    resent = []
    for number in range(1, 10):
        layer.room[:] = 0 if number == 3 else 330
        resent += [(number, b["first_slot"], b["signalled"]) for b in step(layer, number)[0]]
    assert resent == [(frame, first, not synchronous)]


@pytest.mark.parametrize(("sinr", "slots"), [(10, 10), (-2.5, 20), (-20, 40)])
def test_adaptive_harq_sizes_a_retransmission_by_the_latest_report(sinr, slots):
    layer = build(flows=mac.Flows(), harq={"adaptive": True})
    offer(layer, [112])
    assert step(layer, 0, decoded=False, sinr=sinr)[0]["slots"].tolist() == [20]
    assert layer.assign(3)[["slots", "original_slots", "size"]].tolist() == [(slots, 20, 120)]


def test_a_burst_whose_grant_is_not_heard_fails():
    layer = build(flows=mac.Flows())
    offer(layer, [100])
    layer.assign(0)
    assert len(layer.update([True], heard=[False])) == 0
    assert step(layer, 3)[1]["delivered"].tolist() == [True]


# Packets


@pytest.mark.parametrize(
    ("sizes", "slots", "payload"),
    [
        ([40], [48], [40]),  # header 6, CRC 2
        ([20, 30], [62], [50]),  # and a subheader for each packed packet
        ([58], [66], [58]),
        ([59], [66, 13], [56, 3]),  # each fragment has a subheader too
        ([150], [66, 66, 48], [56, 56, 38]),
        ([30, 60], [66, 46], [54, 36]),
    ],
)
def test_bursts_are_sized_to_the_packets_and_their_headers(sizes, slots, payload):
    layer = build(rates=[1], flows=mac.Flows())
    offer(layer, sizes)
    bursts, left = step(layer, 0)
    assert (bursts["slots"].tolist(), layer.payload.tolist()) == (slots, payload)
    assert left["size"].tolist() == sizes


def test_a_long_burst_has_a_header_for_each_2047_bytes():
    layer = build(rates=[60], flows=mac.Flows())
    offer(layer, [100_000])
    layer.assign(0)
    assert layer.payload.tolist() == [66 * 60 - 2 * 6 - 2 - 2] * 5


def test_a_packet_is_lost_with_any_fragment_and_the_rest_is_not_sent():
    layer = build(rates=[1], flows=mac.Flows(), harq={"retransmissions": 0})
    offer(layer, [1000])
    step(layer, 0, decoded=[True, False, True, True, True])
    bursts, left = step(layer, 1)
    assert (len(bursts), left["delivered"].tolist()) == (0, [False])


def test_a_packet_is_dropped_once_it_cannot_meet_its_bound():
    layer = build(flows=mac.Flows(delay_bound=Q(22, "ms")))
    offer(layer, [40])
    layer.room[:] = 0
    assert [len(step(layer, frame)[1]) for frame in range(6)] == [0, 0, 0, 0, 1, 0]
    assert layer.queues.ledger.dropped.tolist() == [40]


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_a_poisson_queue_at_a_fixed_rate_is_a_slotted_m_d_1_queue(load):
    rng, users = np.random.default_rng(5), 400
    layer = build(
        range(users),
        subframe=replace(DOWN, partitions=1),
        rates=[1],
        flows=mac.Flows(),
        headers=mac.Headers(0, 0, 0),
    )
    total, count = np.zeros(users), np.zeros(users)
    for frame in range(1, 1200):
        user = rng.integers(users, size=rng.poisson(load * users))
        time = np.sort(frame - rng.random(len(user))) * FRAME
        layer.offer(user, time, np.full(len(user), 330), user)
        left = step(layer, frame)[1]
        if frame > 200:
            total += np.bincount(left["user"], layer.delivery_time(frame) - left["arrival"], users)
            count += np.bincount(left["user"], minlength=users)
    mean = total.sum() / count.sum()
    error = np.std(total - mean * count) / count.mean() / np.sqrt(users)
    # Half a frame until the next one starts, the Pollaczek-Khinchine wait, a frame of service.
    assert mean == pytest.approx(FRAME * (0.5 + load / (2 * (1 - load)) + 1), abs=4 * error)


# Requests and standing allocations


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_an_idle_mobile_waits_for_its_request(delay):
    layer = build(subframe=UP, flows=mac.Flows(), request_delay=delay)
    offer(layer, [40])
    assert [frame for frame in range(8) if len(step(layer, frame)[0])] == [delay]


def test_a_lost_request_starts_again():
    users = 2000
    layer = build(range(users), subframe=UP, flows=mac.Flows(), request_error=0.4)
    layer.offer(range(users), np.zeros(users), np.full(users, 40), range(users))
    served = np.array([len(step(layer, frame)[0]) for frame in range(15)]) / users
    assert np.flatnonzero(served).tolist() == [4, 9, 14]
    assert served[[4, 9, 14]] == pytest.approx(0.6 * 0.4 ** np.arange(3), abs=0.045)


def test_a_request_rides_on_a_burst_that_gets_through():
    layer, sent = build(subframe=UP, flows=mac.Flows(), request_delay=4), []
    for frame in range(12):
        offer(layer, [5000] * (frame == 0) + [40] * (frame == 5), frame * FRAME)
        sent += [frame] * len(step(layer, frame)[1])
    assert sent == [8, 9]  # 1,000 bytes a frame from frame 4, without a pause


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize("subframe", [DOWN, UP], ids=["dl", "ul"])
def test_a_talk_spurt_is_signalled_once_with_a_standing_allocation(subframe, persistent):
    flows = mac.Flows(period=Q(20, "ms"), service_class=0)
    layer = build(subframe=subframe, flows=flows, persistent=persistent, request_delay=0)
    granted, spurts = [], [*range(0, 40, 4), *range(101, 140, 4)]
    for frame in range(150):
        offer(layer, [36] * (frame in spurts), frame * FRAME)
        granted += [(frame, burst["signalled"]) for burst in step(layer, frame, sinr=1)[0]]
    assert granted == [(frame, frame in (0, 101) or not persistent) for frame in spurts]


def test_a_standing_allocation_whose_entry_was_missed_is_signalled_again():
    flows = mac.Flows(period=Q(20, "ms"), service_class=0)
    layer, signalled = build(flows=flows, persistent=True, harq={"retransmissions": 0}), []
    for frame in range(20):
        offer(layer, [36] * (frame % 4 == 0), frame * FRAME)
        bursts = layer.assign(frame)
        signalled += bursts["signalled"].tolist()
        layer.update(np.ones(len(bursts)), heard=np.full(len(bursts), frame >= 8))
        layer.feedback.post(frame, np.array([0]), np.ones((1, 1, 1)))
    assert signalled == [True, True, True, False, False]


def test_a_synchronous_retransmission_needs_an_entry_until_one_is_heard():
    layer, signalled = build(flows=mac.Flows(), harq={"synchronous": True}), []
    offer(layer, [100])
    for frame in range(13):
        bursts = layer.assign(frame)
        signalled += bursts["signalled"].tolist()
        layer.update(np.zeros(len(bursts)), heard=np.full(len(bursts), frame >= 6))
    assert signalled == [True, True, True, False, False]


def test_entries_in_the_map_take_room_from_the_data():
    layer = build([0] * 40, flows=mac.Flows())
    layer.offer(range(40), np.zeros(40), np.full(40, 52), range(40))  # 10 slots each
    layer.room[:], layer.map_cost[:] = 120, 2
    assert len(step(layer, 0)[0]) == 120 // 12
    layer.map_room[:] = 7
    assert len(step(layer, 1)[0]) == 3


# Moving


@pytest.mark.parametrize("keep", [True, False])
def test_a_move_loses_what_is_in_harq_and_the_reports(keep):
    layer = build([0, 1], rates=[1, 2], thresholds=[0, 5], flows=mac.Flows())
    offer(layer, [56] * 6)
    layer.room[:] = 64
    step(layer, 0, decoded=False, sinr=20)
    in_harq = layer.queues.ledger.in_harq[0]
    layer.move([0], [1], keep_queues=keep)
    layer.room[:] = 330
    bursts, left = (np.concatenate(x) for x in zip(*(step(layer, f) for f in (3, 4)), strict=True))
    assert in_harq > 0
    assert sorted(left["tag"]) == list(range(6))
    assert left["delivered"].sum() == 5 * keep
    assert set(bursts[["sector", "format", "attempt"]].tolist()) == ({(1, 0, 0)} if keep else set())


def test_moving_nobody_changes_nothing():
    layer = build([0, 1])
    layer.move([], [])
    assert layer.sector.tolist() == [0, 1]


def test_an_inactive_user_gets_nothing():
    layer = build([0, 0])
    layer.active[0] = False
    assert set(layer.assign(0)["user"]) == {1}


# Counting


def test_counts_pass_two_to_the_32():
    layer = build(rates=[2**20], flows=mac.Flows(), headers=mac.Headers(0, 0, 0))
    bursts, packets, served = BurstTally(1, 1), PacketTally(np.ones(1), 0.0), np.zeros(1)
    for frame in range(70):
        offer(layer, [2**26 + 1], frame * FRAME)
        granted, left = step(layer, frame)
        bursts.add(granted, layer.payload, layer.fate, np.zeros(len(granted), np.float32), served)
        packets.departed(left, layer.delivery_time(frame))
    assert layer.queues.ledger.delivered[0] == packets.users["bytes"][0] == 70 * (2**26 + 1)
    assert bursts.users["bytes"][0] == 70 * 65 * 2**20


def test_what_leaves_as_the_warm_up_ends_is_not_counted():
    layer = build(flows=mac.Flows())
    for frame in range(60):
        tally = PacketTally(np.ones(1), start=(frame + 1) * FRAME)
        offer(layer, [40], frame * FRAME)
        tally.departed(step(layer, frame)[1], layer.delivery_time(frame))
        assert tally.users["bytes"][0] == 0


# Bad input

ONE = np.zeros((1, 1, 1))
ZERO_DB = Q([0.0], "dB")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: build([-1]), "sector"),
        (lambda: build([0.5]), "sector"),
        (lambda: build([3], sectors=2), "sector"),
        (lambda: build(rates=[6, 3], thresholds=[0, 1]), "rising order"),
        (lambda: build(thresholds=[np.nan]), "threshold"),
        (lambda: build(thresholds=[0, 1, 2]), "threshold"),
        (lambda: mac.Formats.of([6], ZERO_DB, slots=66, repetition=0), "repetition"),
        (lambda: mac.Formats.of([6], ZERO_DB, slots=66, column=-1), "column"),
        (lambda: mac.Mac(DOWN, mac.Formats.of([6], ZERO_DB, slots=10), [0]), "66 slots"),
        (lambda: build(feedback=mac.Feedback(2)), "feedback must have 1 users"),
        (lambda: build(flows=mac.Flows(service_class=[0, 1])), "service_class"),
        (lambda: build(harq={"round_trip": 1}), "round_trip"),
        (lambda: build(harq={"ack_error": 1}), "ack_error"),
        (lambda: build(headers=mac.Headers(-1)), "headers"),
        (lambda: build(scheduler=object()), "priorities"),
        (lambda: build(power=mac.PowerControl(UP, Q([100], "dB"))), "uplink"),
        (lambda: build().assign(0, [np.nan]), "finite"),
        (lambda: build().assign(0, [-1]), "0 or more"),
        (lambda: build().assign(0, [1, 2]), "shape"),
        (lambda: build().update([]), "update follows assign"),
        (lambda: [layer := build(), layer.assign(0), layer.assign(1)], "then of update"),
        (lambda: [layer := build(), layer.assign(0), layer.update([True])], "one entry"),
        (lambda: [layer := build(), layer.assign(0), layer.move([0], [0])], "between frames"),
        (lambda: build().move([0], [1]), "sector"),
        (lambda: build().move([1], [0]), "users"),
        (lambda: offer(build(), [40]), "full buffer"),
        (lambda: offer(build(flows=mac.Flows()), [0]), "1 byte"),
        (lambda: offer(build(flows=mac.Flows()), [40], user=1), "user from 0"),
        (lambda: offer(build(flows=mac.Flows()), [40], time=np.nan), "finite time"),
        (lambda: mac.Feedback(1, delay=0), "delay"),
        (lambda: mac.Feedback(1).post(0, np.array([1]), ONE), "users"),
        (lambda: mac.Feedback(1).post(0, np.array([0]), ONE * np.nan), "NaN"),
        (lambda: mac.Feedback(1).post(0, np.array([0]), ONE[0]), "shape"),
        (lambda: mac.PowerControl(UP, Q([100], "dB"), compensation=2), "compensation"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_bare_number_or_a_wrong_unit_is_refused():
    with pytest.raises(TypeError, match="frame_duration"):
        build(frame_duration=0.005)
    with pytest.raises(pint.DimensionalityError):
        build(fairness_window=Q(1, "m"))

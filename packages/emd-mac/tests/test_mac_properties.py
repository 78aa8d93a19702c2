"""What holds in every frame of every set-up, from no load to overload."""

from dataclasses import replace

import numpy as np
import pint
from hypothesis import given, settings
from hypothesis import strategies as st

from emd16 import mac

Q = pint.get_application_registry().Quantity
FRAME, BUSY_FRAMES, MOST_WATTS = 0.005, 30, 10**-0.7
SCHEDULERS = (mac.ProportionalFair, mac.RoundRobin, mac.MaxRate, mac.DelayAware)


def random_mac(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    direction, users, sectors = pick("dl", "ul"), pick(1, 2, 7, 30), pick(1, 3)
    subframe = mac.Subframe.reference(direction, pick("pusc", "pusc", "amc"))
    subframe = replace(subframe, reuse=pick(1, 3), partitions=subframe.bands * pick(1, 2, 5))
    formats = mac.Formats.of(
        [1, 3, 6, 18],
        Q([-6, -1, 2, 12], "dB"),
        slots=subframe.partition_slots,
        repetition=[6, 2, 1, 1],
        granularity=pick(1, 2),
    )
    full_buffer = rng.random(users) < pick(0, 0, 0.3, 1)
    uplink = {}
    if direction == "ul":
        loss = Q(rng.uniform(90, 145, users), "dB")
        target = pick(None, Q(0, "dB"))
        uplink = {
            "power": mac.PowerControl(
                subframe, loss, full_buffer=full_buffer, target_sinr=target, step=Q(3, "dB")
            ),
            "predict_pairs": pick(None, lambda p: rng.normal(5, 8, (len(p), 2, subframe.bands, 1))),
            "pairing_candidates": pick(1, 2, 3, 10),
            "request_delay": pick(0, 4),
            "request_error": pick(0, 0.3),
        }
    return mac.Mac(
        subframe,
        formats,
        rng.integers(sectors, size=users),
        sectors=sectors,
        flows=mac.Flows(
            full_buffer=full_buffer,
            delay_bound=Q(rng.choice([0.004, 0.05, np.inf], users), "s"),
            service_class=rng.integers(3, size=users),
            period=Q(rng.choice([0, 0.005, 0.02], users), "s"),
        ),
        scheduler=pick(*SCHEDULERS)(),
        feedback=mac.Feedback(
            users, bands=subframe.bands, delay=pick(1, 3), period=pick(1, 4), erasure=pick(0, 0.5)
        ),
        harq=mac.HarqRules(
            retransmissions=pick(0, 1, 4),
            round_trip=pick(2, 3, 5),
            ack_delay=pick(0, 1),
            processes=pick(1, 4, 16),
            synchronous=pick(False, True),
            adaptive=pick(False, True),
            ack_error=pick(0, 0.2),
            ack_loss=pick(0, 0.2),
        ),
        headers=pick(mac.Headers(), mac.Headers(0, 0, 0), mac.Headers(2, 3, 4)),
        persistent=pick(False, True),
        seed=rng,
        **uplink,
    )


def check_slots(layer, bursts):
    subframe, partner = layer.subframe, bursts["partner"]
    taken = np.zeros((len(layer.room), subframe.slots), int)
    for i, burst in enumerate(bursts):
        first, stop = burst["first_slot"], burst["first_slot"] + burst["slots"]
        band_slots = subframe.slots // subframe.bands
        assert 0 < burst["slots"] <= subframe.partition_slots
        assert first // band_slots == (stop - 1) // band_slots == burst["band"] < subframe.bands
        taken[burst["sector"], first:stop] += partner[i] < i
    assert taken.max() <= 1
    paired = np.flatnonzero(partner >= 0)
    place = ["sector", "first_slot", "slots"]
    assert bursts[paired][place].tolist() == bursts[partner[paired]][place].tolist()
    assert np.all(partner[partner[paired]] == paired)
    assert np.all(bursts["user"][paired] != bursts["user"][partner[paired]])
    assert np.all(bursts["sector"] == layer.sector[bursts["user"]])
    assert np.all(layer.active[bursts["user"]])
    cost = layer.map_cost[bursts["user"]] * bursts["signalled"]
    entries = np.bincount(bursts["sector"], cost, len(taken))
    assert np.all(entries <= layer.map_room + 1e-6)
    assert np.all(taken.sum(1) + entries * (subframe.direction == "dl") <= layer.room + 1e-6)


def check_power(layer, bursts):
    """At no slot time does a mobile send more than 23 dBm."""
    times, width = layer.subframe.slot_times, layer.subframe.slot.subcarriers
    watts = np.zeros((len(layer.sector), times))
    for burst, power in zip(bursts, layer.power.burst_power(bursts), strict=True):
        slots = burst["first_slot"] + np.arange(burst["slots"])
        watts[burst["user"]] += np.bincount(slots % times, minlength=times) * width * power
    assert watts.max() <= MOST_WATTS * (1 + 1e-5)


def check_harq(layer, frame, bursts, history):
    rules = layer.harq.rules
    assert len(set(bursts["process"])) == len(bursts)
    for burst in bursts.copy():
        then, last = history.get(burst["process"], (-99, None))
        assert frame - then > rules.ack_delay
        if burst["attempt"]:
            assert frame - then >= rules.round_trip
            assert burst["attempt"] == last["attempt"] + 1 <= rules.retransmissions
            assert all(burst[name] == last[name] for name in ("user", "format", "size", "sector"))
            assert rules.adaptive or burst["slots"] == last["slots"]
            assert not (rules.synchronous and (frame - then) % rules.round_trip)
        history[burst["process"]] = frame, burst


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    load=st.sampled_from([0, 0.1, 1, 4]),
    longest=st.sampled_from([3, 60, 3000]),
    failure=st.sampled_from([0, 0.3, 1]),
)
def test_bytes_slots_processes_and_power_are_conserved(seed, load, longest, failure):
    rng = np.random.default_rng(seed)
    layer = random_mac(rng)
    users, sectors, ledger = len(layer.sector), len(layer.room), layer.queues.ledger
    senders, limited = np.flatnonzero(~layer.full_buffer), rng.random() < 0.5
    offered, tags, left, history = np.zeros(users, int), 0, [], {}

    def run_frame(frame, priorities=None):
        bursts = layer.assign(frame, priorities)
        check_slots(layer, bursts)
        check_harq(layer, frame, bursts, history)
        if layer.power:
            check_power(layer, bursts)
            layer.power.correct(np.arange(users), rng.exponential(1, users))
        assert np.all(layer.payload <= bursts["size"])
        left.append(layer.update(rng.random(len(bursts)) >= failure, rng.random(len(bursts)) > 0.1))
        due = layer.feedback.due(frame)
        layer.feedback.post(frame, due, rng.normal(5, 8, (len(due), layer.subframe.bands, 1)))
        assert np.array_equal(ledger.offered, offered)
        assert np.array_equal(
            offered, ledger.delivered + ledger.dropped + ledger.queued + ledger.in_harq
        )
        assert np.min(ledger) >= 0

    for frame in range(BUSY_FRAMES):
        user = senders.repeat(rng.poisson(load, len(senders)))
        size = rng.integers(1, longest + 1, len(user))
        layer.offer(user, np.full(len(user), frame * FRAME), size, tags + np.arange(len(user)))
        np.add.at(offered, user, size)
        tags += len(user)
        if limited:
            layer.room[:] = rng.uniform(0, layer.subframe.slots, sectors)
            layer.map_room[:] = rng.uniform(0, 40, sectors)
            layer.map_cost[:], layer.active[:] = rng.uniform(0, 4, users), rng.random(users) < 0.9
            layer.move([rng.integers(users)], [rng.integers(sectors)], keep_queues=frame % 2)
        run_frame(frame)

    # With nothing new granted, every process must end, and its packets with it.
    layer.room[:], layer.map_room[:], layer.active[:] = layer.subframe.slots, np.inf, True
    layer.map_cost[:] = 0
    layer.queues.flush(senders.astype(np.int32))
    for frame in range(BUSY_FRAMES, 3000):
        run_frame(frame, np.zeros(users))
        if np.all(layer.harq.free == layer.harq.rules.processes):
            break
    assert np.all(layer.harq.free == layer.harq.rules.processes)
    assert not ledger.in_harq.any()
    gone = np.concatenate(left)
    assert sorted(gone["tag"]) == list(range(tags))
    whole = np.bincount(gone["user"], gone["size"] * gone["delivered"], users)
    assert np.all(whole <= ledger.delivered)
    assert failure < 1 or not gone["delivered"].any()

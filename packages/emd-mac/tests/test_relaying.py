"""Association, sharing of the access zone, and forwarding (EMD sections 14.4 to 14.7)."""

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emd16 import mac
from emd16.mac import association
from emd16.mac.access_zone import Margin, Sharing
from emd16.mac.forwarding import Forwarder, Hop

Q = pint.get_application_registry().Quantity

DOWN = mac.Subframe.reference("dl")
FAMILY = np.array([0, 1, 0, 1])  # two base sectors, then a relay of each
NOTHING = ([], [], [], [])


def layer(users, bytes_per_slot, *, full_buffer=False, bound=np.inf, **rules):
    return mac.Mac(
        DOWN,
        mac.Formats.of([bytes_per_slot], Q([0], "dB"), slots=DOWN.partition_slots),
        np.zeros(users, int),
        flows=mac.Flows(full_buffer=full_buffer, delay_bound=Q(bound, "s")),
        harq=mac.HarqRules(**{"ack_error": 0} | rules),
        headers=mac.Headers(0, 0, 0),
    )


def run_frame(forwarder, hops, frame, packets=NOTHING, decode=lambda n: np.ones(n, bool)):
    """Returns the packets whose way has ended."""
    ended = []
    for number, (hop, offer) in enumerate(zip(hops, forwarder.open(*packets), strict=True)):
        hop.mac.offer(*offer)
        bursts = hop.mac.assign(frame)
        ended.append(forwarder.finished(number, hop.mac.update(decode(len(bursts)))))
        if number == 0:
            forwarder.decoded(frame, bursts)
    return np.concatenate(ended)


def test_the_first_step_of_association_takes_the_highest_snr():
    received = np.array([[5.0, 1, 4, 2], [1, 2, 3, 9], [5, 4.9, 1, 1]])
    # The last user was dropped into its second sector, within a margin.
    assert association.by_snr(received, np.array([0, 1, 1]), 2).tolist() == [0, 3, 1]


def test_the_second_step_pays_for_the_relay_link_and_stays_in_the_sector():
    access = np.array([[1.9, 9, 4, 9], [2.1, 9, 4, 9], [2.6, 9, 4, 9], [2.7, 9, 4, 9]])
    first, link = np.full(4, 2), np.array([4.0, 9])
    # Through the relay: 1 / (1/4 + 1/4) = 2, and with two relays at once 1 / (1/4 + 1/8) = 2.67.
    assert association.by_capacity(first, FAMILY, access, link, 1).tolist() == [2, 0, 0, 0]
    assert association.by_capacity(first, FAMILY, access, link, 2).tolist() == [2, 2, 2, 0]
    assert association.capacity(np.array([1.0, 7, 1e6]), 5) == pytest.approx([1, 3, 5])


@pytest.mark.parametrize(("base", "relay"), [(30, 30), (18, 12), (24, 15), (6, 6)])
def test_sub_zones_overlap_as_their_subchannels_do(base, relay):
    sharing = Sharing.distributed(DOWN, FAMILY, base / 30, relay / 30)
    used = np.array([np.arange(30) < base] * 2 + [np.arange(30) >= 30 - relay] * 2, float)
    on_own_subchannels = used @ used.T / used.sum(axis=1, keepdims=True)
    others = ~np.eye(4, dtype=bool)
    assert sharing.room.tolist() == (11 * used.sum(axis=1)).tolist()
    assert sharing.presence == pytest.approx(on_own_subchannels)
    assert (sharing.overlap * used.mean(axis=1))[others] == pytest.approx(
        on_own_subchannels[others]
    )


def test_a_central_scheduler_lets_one_station_of_a_sector_send_at_a_time():
    sharing = Sharing.centralised(DOWN, FAMILY)
    assert sharing.room.tolist() == [330, 330, 0, 0]
    sinr = sharing.sinr(np.array([[8.0, 2, 100, 4]]), noise=1)
    assert sinr[0] == pytest.approx([8 / 4, 2 / 55, 100 / 4, 4 / 55])


def test_a_sub_zone_without_a_subchannel_is_refused():
    with pytest.raises(ValueError, match="from 1 to all 30 subchannels"):
        Sharing.distributed(DOWN, FAMILY, 0.01, 1)


def test_the_margin_is_the_least_back_off_of_relayed_users_alone():
    class Stepping:
        level = np.zeros(3)

        def backoff(self, feedback):
            return self.level

        def update(self, users, acknowledged):
            self.level = 1.5 * np.bincount(users)

    adaptation = Margin(Stepping(), np.array([0, 1, 1], bool), Q(2, "dB"))
    feedback = mac.Feedback(3)
    assert adaptation.backoff(feedback).tolist() == [0, 2, 2]
    adaptation.update(np.array([0, 1, 2, 2], np.int32), np.zeros(4, bool))
    assert adaptation.backoff(feedback).tolist() == [1.5, 2, 3]


def test_a_lag_delays_reports_by_as_many_frames():
    feedback = mac.Feedback(2, delay=3, lag=np.array([0, 2]))
    for frame in range(20):
        feedback.advance(frame)
        if frame >= 5:
            assert feedback.reports.ravel().tolist() == [frame - 3, frame - 5]
        feedback.post(frame, feedback.due(frame), np.full((2, 1, 1), frame, np.float32))


def test_a_lag_delays_retransmissions_by_as_many_frames():
    sender, frames = layer(2, 6, retransmissions=2), {0: [], 1: []}
    sender.harq.lag[1] = 2
    sender.offer([0, 1], [0, 0], [50, 50], [0, 0])
    for frame in range(20):
        bursts = sender.assign(frame)
        for user in bursts["user"]:
            frames[user].append(frame)
        sender.update(np.zeros(len(bursts), bool))
    assert frames == {0: [0, 3, 6], 1: [0, 5, 10]}


def test_a_packet_goes_on_only_when_whole_and_keeps_its_arrival():
    # A frame of the first hop carries 330 bytes, so 700 take three; user 0 is served directly.
    hops = Hop(layer(1, 1), np.array([1])), Hop(layer(2, 30), np.arange(2))
    forwarder = Forwarder(*hops, window=1000)
    ended = [run_frame(forwarder, hops, 0, ([0, 1], [-0.002, -0.001], [700, 700], [7, 8]))]
    ended += [run_frame(forwarder, hops, frame) for frame in range(1, 5)]
    seen = [[(p["user"], p["arrival"], p["tag"]) for p in each] for each in ended]
    assert seen == [[(0, -0.002, 7)], [], [], [(1, -0.001, 8)], []]


@pytest.mark.parametrize(("first", "second"), [(2, 12), (12, 2)])
def test_a_full_buffer_gets_the_rate_of_its_slower_hop(first, second):
    users = np.arange(3)
    hops = Hop(layer(3, first, full_buffer=True), users), Hop(layer(3, second), users)
    forwarder = Forwarder(*hops, window=2000)
    for frame in range(200):
        run_frame(forwarder, hops, frame)
        assert forwarder.relay_ledger.held.max() < 2000 + 330 * first
    assert forwarder.relay_ledger.forwarded.sum() == 199 * 330 * 2
    assert forwarder.relay_ledger.forwarded == pytest.approx(199 * 220, rel=0.02)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 1000), st.floats(0, 0.6), st.booleans(), st.sampled_from([0.03, np.inf]))
def test_every_byte_is_accounted_for_across_two_hops(seed, errors, access_first, bound):
    rng, relayed = np.random.default_rng(seed), np.array([1, 2, 3])
    bounds, endless = np.array([bound] * 3 + [np.inf]), np.arange(4) == 3
    hops = [
        Hop(
            layer(len(u), rate, full_buffer=endless[u] & first, bound=bounds[u], retransmissions=1),
            u,
        )
        for u, rate, first in ((np.arange(4), 3, access_first), (relayed, 2, not access_first))
    ][:: 1 if access_first else -1]
    forwarder = Forwarder(*hops, window=500)
    offered, ended, delivered = np.zeros((3, 4), int)
    for frame in range(60):
        user, size = rng.integers(3, size=2), rng.integers(1, 500, size=2)
        np.add.at(offered, user, size)
        new = user, np.full(2, frame * 0.005), size, np.zeros(2, int)
        left = run_frame(forwarder, hops, frame, new, lambda n: rng.random(n) >= errors)
        np.add.at(ended, left["user"], left["size"])
        np.add.at(delivered, left["user"], left["size"] * left["delivered"])
        ledger, relay, pending = forwarder.ledger, forwarder.relay_ledger, forwarder.pending
        assert np.array_equal(ended + np.bincount(pending["user"], pending["size"], 4), offered)
        assert np.array_equal(ledger.offered, offered)
        assert np.array_equal(sum(ledger[1:]), offered)
        assert np.array_equal(sum(relay[1:]), relay.received)
        assert min(np.min(ledger), np.min(relay), np.min(ledger.delivered - delivered)) >= 0
    assert relay.received[3] > 0


def test_a_relay_cannot_have_a_full_buffer_of_its_own():
    hop = Hop(layer(1, 6, full_buffer=True), np.array([0]))
    with pytest.raises(ValueError, match="full buffer on the second hop"):
        Forwarder(hop, hop, window=1000)

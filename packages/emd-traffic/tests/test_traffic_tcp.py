"""HTTP, FTP and email against their tables, and TCP against exchanges worked by hand."""

from dataclasses import dataclass

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from emd16 import traffic
from emd16.traffic.draws import Draws
from emd16.traffic.sources import IdealSources
from emd16.traffic.transfers import Calls, Transfer

Q = pint.get_application_registry().Quantity
NO_DELAY = traffic.TCP(network_delay=Q(0, "s"), return_delay=Q(0, "s"))


def assert_mean(sample, expected, rounding=0.0):
    assert abs(np.mean(sample) - expected) < 4 * stats.sem(sample) + rounding


def draw(model, direction="dl", count=20_000):
    draws = Draws.of(np.random.SeedSequence(5), np.arange(count))
    return model.calls(draws, np.zeros(count, np.int64), direction)


def assert_truncated_lognormal(sample, mu, sigma, low, high):
    law = stats.lognorm(sigma, scale=np.exp(mu))
    mass = law.cdf(high) - law.cdf(low)
    assert low <= sample.min() < sample.max() <= high
    assert_mean(sample, law.expect(lb=low, ub=high, conditional=True))
    tail = law.isf(law.sf(high) + 0.01 * mass)
    assert_mean(sample > tail, 0.01)


@pytest.mark.parametrize(
    ("updated", "direction", "main", "embedded", "objects", "most", "persistent"),
    [
        (False, "dl", (8.37, 1.37, 100, 2e6), (6.17, 2.36, 50, 2e6), 5.64, 53, 0.5),
        (True, "dl", (10.55, 0.8, 1290, 25e4), (7.1, 1.97, 5, 6e6), 51.1, 165, 0.5),
        (True, "ul", (8.35, 1.37, 100, 1e5), (7.53, 1.69, 50, 1e5), 4.229, 53, 1),
    ],
)
def test_http_follows_tables_33_and_69(
    updated, direction, main, embedded, objects, most, persistent
):
    calls = draw(traffic.HTTP(updated=updated), direction)
    others = calls.sizes[:, 1:]
    assert_truncated_lognormal(calls.sizes[:, 0], *main)
    assert_truncated_lognormal(others[others > 0], *embedded)
    count = np.count_nonzero(others, axis=1)
    assert_mean(count, objects, rounding=0.13)  # Table 69's uplink parameters give 4.35
    assert count.max() == most
    assert_mean(calls.reading, 30)
    assert_mean(calls.parsing, 0.13)
    assert_mean(calls.persistent, persistent, rounding=1e-9)


def test_ftp_follows_table_34():
    calls = draw(traffic.FTP())
    assert_truncated_lognormal(calls.sizes[:, 0], 14.45, 0.35, 0, 5e6)
    assert stats.kstest(calls.reading, stats.expon(scale=180).cdf).pvalue > 1e-3
    draws = Draws.of(np.random.SeedSequence(5), np.arange(20_000))
    mtu = traffic.FTP().segment_bytes(draws, np.zeros(20_000, np.int64)) + 40
    assert set(mtu) == {576, 1500}
    assert_mean(mtu == 1500, 0.76)


@pytest.mark.parametrize(("direction", "m"), [("dl", 65), ("ul", 125)])
def test_email_follows_table_42(direction, m):
    calls = draw(traffic.Email(mapi_share=0), direction)
    plain = stats.cauchy(22_700, (80_000 - 22_700) / stats.cauchy.ppf(0.9))
    for size in 22_700, 80_000, 227_000:
        expected = 0.8 * plain.cdf(size) + 0.2 * plain.cdf(size / 10)
        assert_mean(calls.sizes[:, 0] - 1000 <= size, expected)
    assert_mean(calls.reading, (1.1 * 2 - m * (2 / m) ** 1.1) / 0.1 - 2)
    assert calls.reading.max() == m - 2


def test_mapi_cuts_an_email_into_fragments():
    whole, cut = (draw(traffic.Email(mapi_share=share), count=500).sizes for share in (0, 1))
    assert np.array_equal(cut.sum(axis=1), whole[:, 0])
    assert np.array_equal(np.count_nonzero(cut, axis=1), np.ceil(whole[:, 0] / 16_896))
    assert cut.max() == 16_896


@dataclass(frozen=True)
class Fixed(Transfer):
    """The same call each time, in segments of 1000 bytes."""

    sizes: tuple
    persistent: bool = True
    parsing: float = 0.0
    reading: float = 20.0
    round_trip: float = 0.0

    name = "fixed"
    most_objects = 10

    def calls(self, draws, number, direction):
        sizes = np.tile(np.array(self.sizes, float), (len(draws), 1))
        return Calls(sizes, np.full(len(draws), self.reading), self.parsing, self.persistent)

    def segment_bytes(self, draws, number):
        return np.full(len(draws), 1000)

    def network_delays(self, draws, number, objects, mean):
        return np.full((len(draws), objects), self.round_trip)


class Page(Fixed):
    receiver_opens = True
    request_bytes = 350


def exchange(model, directions=("dl", "ul"), lose=(), seconds=10, **options):
    """One user's packets as (milliseconds, direction, bytes), over links that take 10 ms."""
    sources = traffic.Sources(traffic.Mix(model), [0], directions=directions, seed=1, **options)
    seen, start, now = [], None, 0.0
    while start is None or now < start + seconds:
        now += 0.005
        for direction in directions:
            while len((batch := sources.arrivals(direction, now)).user):
                start = batch.time[0] if start is None else start
                for time, size, tag in zip(*batch[1:], strict=True):
                    sources.departures(direction, [0], [tag], time + 0.01, len(seen) not in lose)
                    seen.append((round((time - start) * 1000), direction, int(size)))
    return sorted(seen), sources, now


def test_handshake_slow_start_and_release_follow_appendix_k():
    seen, sources, now = exchange(Fixed((6500,), round_trip=0.05), uploads=False)
    assert seen == [
        (0, "dl", 40),  # SYN
        (10, "ul", 40),
        (70, "dl", 1040),
        (80, "ul", 40),
        *[(140, "dl", 1040)] * 2,
        *[(150, "ul", 40)] * 2,
        (210, "dl", 540),  # FIN
        *[(210, "dl", 1040)] * 3,
        *[(220, "ul", 40)] * 4,
        (280, "dl", 40),
    ]
    down, up = (sources.statistics(direction, now) for direction in ("dl", "ul"))
    assert (down["tcp_bytes"], down["calls"], up["tcp_bytes"], up["calls"]) == (6500, 1, 0, 0)
    assert down["call_throughput"] == pytest.approx(6500 * 8 / 0.22)


def test_a_direction_that_is_not_simulated_takes_the_return_delay():
    tcp = traffic.TCP(return_delay=Q(30, "ms"))
    for direction in "dl", "ul":
        seen, sources, now = exchange(Fixed((3000,), round_trip=0.05), [direction], tcp=tcp)
        assert [(t, size) for t, _, size in seen] == [
            (0, 40),
            (90, 1040),
            (180, 1040),
            (180, 1040),
            (270, 40),
        ]
        rate = sources.statistics(direction, now)["call_throughput"]
        assert rate == pytest.approx(3000 * 8 / 0.19)


def test_http_1_1_parses_and_then_asks_for_one_object_after_another():
    seen, _, _ = exchange(Page((1000, 2000, 500), parsing=0.1), uploads=False)
    assert [packet for packet in seen if packet[2] > 40] == [
        (20, "ul", 350),
        (30, "dl", 1040),
        (140, "ul", 350),
        *[(150, "dl", 1040)] * 2,  # the window has stayed open
        (160, "ul", 350),
        (170, "dl", 540),
    ]


def test_http_1_0_opens_four_connections_at_a_time():
    seen, _, _ = exchange(Page((100,) * 7, persistent=False, parsing=0.1), uploads=False)
    assert [t for t, _, size in seen if size == 140] == [30, 170, 170, 170, 170, 210, 210]


def test_reading_starts_when_the_last_byte_arrives():
    seen, _, _ = exchange(Fixed((100,), reading=7), lose=[2], uploads=False)
    assert [t for t, _, size in seen if size == 140] == [20, 1030, 1040 + 7000 + 20]


@pytest.mark.parametrize("lost", range(18))
def test_no_lost_packet_hangs_a_connection(lost):
    model = Page((1500, 2500), persistent=False)
    clean, _, _ = exchange(model, seconds=2, uploads=False)
    seen, sources, now = exchange(model, lose=[lost], seconds=2, uploads=False)
    counts = sources.statistics("dl", now)
    assert (counts["tcp_bytes"], counts["calls"], len(clean), len(seen)) == (4000, 1, 18, 19)


def test_an_open_call_counts_with_what_it_has_once_it_is_a_second_old():
    tcp = traffic.TCP(timeout=Q(1, "min"))
    for seconds, calls, rate in (0.5, 0, 0), (4, 1, 1000 * 8 / 4):
        _, sources, now = exchange(Fixed((2000,)), ["dl"], lose=[2], seconds=seconds, tcp=tcp)
        counts = sources.statistics("dl", now)
        assert (counts["tcp_bytes"], counts["calls"]) == (1000, calls)
        assert counts["call_throughput"] == pytest.approx(rate, rel=0.002)  # to within a step


def test_the_warm_up_is_not_counted():
    _, sources, now = exchange(Fixed((2000,)), ["dl"], seconds=1)
    assert sources.statistics("dl", now)["calls"] == 1
    sources.start_counting(now)
    assert not any(column.any() for column in sources.statistics("dl", now + 1).values())


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from(["http", "email", "ftp"]), st.floats(0, 0.4), st.integers(0, 99))
def test_each_byte_arrives_once_despite_loss_and_reordering(model, loss, seed):
    rng = np.random.default_rng(seed)
    sources = traffic.Sources(traffic.Mix(model), np.zeros(40, int), seed=seed, uploads=False)
    payload, before = np.zeros(40), 0.0
    for now in np.arange(1, 150) * 0.1:
        for direction in "dl", "ul":
            user, time, size, tag = sources.arrivals(direction, now)
            assert np.all(np.diff(time, prepend=before, append=now) >= 0)
            ok = rng.random(len(user)) >= loss
            sources.departures(direction, user, tag, now + 0.3 * rng.random(len(user)), ok)
            payload += np.bincount(user, (size - 40) * ok * (direction == "dl"), minlength=40)
        before = now
    assert payload.sum() > 0
    assert np.array_equal(sources.statistics("dl", 16.0)["tcp_bytes"], payload)


@pytest.mark.parametrize(("model", "users"), [("ftp", 3000), ("http", 6000)])
def test_tcp_load_is_steady_from_the_start(model, users):
    # Renewal reward: a call's payload over its time on a 500 kbit/s link and the reading time.
    payload, on_air, idle = {"ftp": (1_995_616, 2.073e6, 180), "http": (57_100, 59_900, 30.1)}[
        model
    ]
    expected = payload / (idle + 8 * on_air / 5e5)
    sources = IdealSources(
        traffic.Mix(model),
        np.zeros(users, int),
        directions=["dl"],
        seed=2,
        tcp=NO_DELAY,
        start_rates={"dl": Q(500, "kbit/s")},
    )
    for start in 0, 10:
        sources.start_counting(start)
        assert_mean(sources.statistics("dl", start + 10)["tcp_bytes"] / 10, expected)


def test_the_network_delay_is_exponential_with_the_given_mean():
    tcp = traffic.TCP(network_delay=Q(80, "ms"), return_delay=Q(0, "s"))
    data = traffic.generate(
        "email", users=300, duration=Q(5, "s"), seed=1, link_rate=Q(1, "Tbit/s"), tcp=tcp
    )
    times = [data["time"].values[data["user"].values == user] for user in range(300)]
    handshakes = [time[1] - time[0] for time in times if len(time) > 1]
    assert stats.kstest(handshakes, stats.expon(scale=0.08).cdf).pvalue > 1e-3

"""The open-loop models against the EMD's tables. Tolerances are four standard errors."""

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from emd16 import traffic

Q = pint.get_application_registry().Quantity
OPEN_LOOP = ["voip", "gaming", "video-streaming", "video-telephony", "video-trace", "poisson"]


def log(model, users, seconds, seed=3, **options):
    """(user, time, size), by user and then by time."""
    data = traffic.generate(model, users=users, duration=Q(seconds, "s"), seed=seed, **options)
    order = np.argsort(data["user"].values, kind="stable")
    return tuple(data[name].values[order] for name in ("user", "time", "size"))


def gaps(user, time):
    return np.diff(time)[np.diff(user) == 0]


def assert_mean(sample, expected, rounding=0.0):
    assert abs(np.mean(sample) - expected) < 4 * stats.sem(sample) + rounding


@pytest.mark.parametrize(
    ("codec", "ip_version", "compressed", "on_air"),
    [
        ("amr", 4, False, [55, 81]),
        ("amr", 6, False, [75, 101]),
        ("AMR", 4, True, [18, 44]),
        ("amr", 6, True, [20, 46]),
        ("g729", 4, False, [68]),
        ("g729", 6, False, [88]),
        ("G.729", 4, True, [31]),
        ("g729", 6, True, [33]),
    ],
)
def test_voip_sizes_are_table_36_less_the_mac_header_and_crc(codec, ip_version, compressed, on_air):
    model = traffic.VoIP(codec=codec, ip_version=ip_version, header_compression=compressed)
    assert (np.unique(log(model, 20, 2)[2]) + 8).tolist() == on_air


@pytest.mark.parametrize("direction", ["dl", "ul"])
def test_voip_offers_25_speech_packets_and_3_descriptors_a_second(direction):
    user, _, size = log("voip", 1000, 20, direction=direction)
    assert_mean(np.bincount(user[size == 36], minlength=1000) / 20, 25)
    assert_mean(np.bincount(user[size == 10], minlength=1000) / 20, 3.125)


def test_voip_talk_spurts_are_geometric_and_descriptors_160_ms_apart():
    user, time, size = log("voip", 50, 400, direction="ul")
    ends = np.abs(gaps(user[size == 36], time[size == 36]) - 0.02) > 1e-9
    assert_mean(ends, 0.016)
    assert_mean(np.diff(np.flatnonzero(ends)) > 125, 0.984**125)
    eighths = gaps(user[size == 10], time[size == 10]) / 0.16
    assert eighths == pytest.approx(np.rint(eighths), abs=1e-9)
    assert eighths.min() == pytest.approx(1)


def test_voip_downlink_jitter_is_laplacian():
    user, time, _ = log("voip", 100, 30)
    steady_user, steady, _ = log(traffic.VoIP(jitter=False), 100, 30)
    phase = steady[np.searchsorted(steady_user, np.arange(100))]
    folded = (time - phase[user] + 0.01) % 0.02 - 0.01  # a packet's frame is not known
    turns = 0.02 * np.arange(-4, 5)[:, None]
    law = stats.laplace(scale=5.11e-3)
    test = stats.kstest(folded, lambda x: (law.cdf(x + turns) - law.cdf(turns - 0.01)).sum(axis=0))
    assert test.pvalue > 1e-3


@pytest.mark.parametrize(
    ("direction", "gap", "size"), [("dl", (50, 4.5), (330, 82)), ("ul", (40, 6), (45, 5.7))]
)
def test_gaming_follows_table_41(direction, gap, size):
    user, time, sizes = log("gaming", 200, 20, direction=direction)
    for sample, (a, b) in (np.rint(gaps(user, time) * 1000), gap), (sizes - 2, size):
        assert_mean(sample, a + np.euler_gamma * b - 0.5)
        tail = np.ceil(a + 4 * b)
        assert_mean(sample >= tail, stats.gumbel_r(a, b).sf(tail))
    first = time[np.searchsorted(user, np.arange(200))]
    assert stats.kstest(first, stats.uniform(0, 0.04).cdf).pvalue > 1e-3


def test_streaming_follows_table_39():
    user, time, size = log(traffic.VideoStreaming(header_bytes=0), 100, 20)
    assert_mean(np.bincount(user), 80 * 20)
    assert (size.min(), size.max()) == (40, 250)
    assert_mean(size, (1.2 * 40 - 250 * 0.16**1.2) / 0.2, rounding=0.01)
    assert_mean(size == 250, (40 / 249.5) ** 1.2)
    gap = gaps(user, time)
    within_a_frame = gap[gap < 12.5e-3 + 1e-9]
    assert_mean(within_a_frame, (1.2 * 2.5e-3 - 12.5e-3 * 0.2**1.2) / 0.2)
    assert len(within_a_frame) / len(gap) == pytest.approx(7 / 8, abs=1 / 1600)
    assert np.array_equal(log("NRTV", 100, 20)[2], size + 28)


@pytest.mark.parametrize("direction", ["dl", "ul"])
def test_telephony_follows_table_40(direction):
    _, time, size = log("vt", 1, 1000, direction=direction)
    starts, frame = np.unique(time, return_inverse=True)
    frames = np.bincount(frame, size - 28)
    assert size.max() == 1500
    assert np.diff(starts) == pytest.approx(0.04)
    groups = frames[np.argmax(frames > 4000) :][: 12 * 2000].reshape(-1, 12)
    i, p, b = groups[:, 0], groups[:, 3::3].ravel(), groups[:, np.arange(12) % 3 > 0].ravel()
    for sample, mean, deviation, low, high in (
        (i, 4742, 178, 4034, 5184),
        (p, 259, 134, 100, 1663),
        (b, 147, 74, 35, 882),
    ):
        assert_mean(sample, mean, rounding=1)
        assert_mean((sample - mean) ** 2, deviation**2, rounding=2 * deviation)
        assert low <= sample.min() < sample.max() <= high


def test_poisson_gaps_are_exponential():
    user, time, size = log(traffic.Poisson(packet_bytes=125, rate=Q(50, "kbit/s")), 5, 200)
    assert set(size) == {125}
    assert stats.kstest(gaps(user, time), stats.expon(scale=0.02).cdf).pvalue > 1e-3


def test_constant_rate_is_periodic():
    user, time, _ = log(traffic.ConstantRate(packet_bytes=500, rate=Q(1, "MB/s")), 3, 2)
    assert gaps(user, time) == pytest.approx(5e-4)
    assert np.bincount(user).tolist() == [4000] * 3


def test_a_rate_of_zero_makes_no_packets():
    assert len(log(traffic.Poisson(rate=Q(0, "bit/s")), 3, 10)[0]) == 0


@pytest.mark.parametrize("model", ["voip", "video-streaming", "video-telephony", "constant-rate"])
def test_the_load_is_steady_from_the_first_frame(model):
    rate = {"voip": 28.125, "video-streaming": 80, "video-telephony": 31.25, "constant-rate": 12.5}
    user, _, _ = log(model, 30_000, 0.005)
    assert_mean(np.bincount(user, minlength=30_000) / 0.005, rate[model])


@pytest.mark.parametrize("model", [*OPEN_LOOP, "http"])
def test_a_user_depends_on_the_seed_but_not_on_the_other_users(model):
    few, many = log(model, 30, 5), log(model, 700, 5)
    for ours, theirs in zip(few, many, strict=True):
        assert np.array_equal(ours, theirs[many[0] < 30])
    assert not np.array_equal(few[1], log(model, 30, 5, seed=4)[1])


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.sampled_from(OPEN_LOOP), st.lists(st.floats(0, 5), max_size=30))
def test_arrivals_do_not_depend_on_the_steps_or_on_the_other_direction(model, stops):
    sources = traffic.Sources(traffic.Mix(model), np.zeros(40, int), seed=3)
    batches, before = [], -1.0
    for until in [*sorted(stops), 5.0]:
        sources.arrivals("ul", until)
        batches.append(batch := sources.arrivals("dl", until))
        assert np.all((before < batch.time) & (batch.time <= until))
        assert [column.dtype for column in batch] == [np.int32, np.float64, np.int32, np.int64]
        assert all(column.flags.c_contiguous for column in batch)
        before = until
    user, time, size, _ = map(np.concatenate, zip(*batches, strict=True))
    order = np.argsort(user, kind="stable")
    for stepped, whole in zip((user, time, size), log(model, 40, 5), strict=True):
        assert np.array_equal(stepped[order], whole)


def test_users_and_directions_are_independent():
    down, up = (
        np.bincount(user[size == 36], minlength=4000)
        for user, _, size in (log("voip", 4000, 1, direction=name) for name in ("dl", "ul"))
    )
    for a, b in (down, up), (down[1:], down[:-1]):
        assert abs(np.corrcoef(a, b)[0, 1]) < 4 / np.sqrt(4000)

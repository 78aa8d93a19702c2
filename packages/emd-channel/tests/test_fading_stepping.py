"""The fading of a network, frame by frame."""

import numpy as np
import pint
import pytest
from scipy import stats
from scipy.special import j0

from emd16.channel import fading
from emd16.channel.fading import AntennaArray, LinkEnds, LinkKind, shared
from emd16.channel.fading.stepping import choose_generator

Q = pint.get_application_registry().Quantity

FRAME, SECTORS, USERS = 5e-3, 57, 570
TONES = np.array([0, 0.1, 1, 5]) * 1e6
SERVING = np.arange(USERS) // 10
SERVED = (np.arange(USERS) * SECTORS + SERVING).astype(np.int32)
ALL = np.arange(USERS * SECTORS, dtype=np.int32)
ENDS = LinkEnds(AntennaArray(2, 4), AntennaArray(2, 0.5))
PED, VEH, MACRO = map(fading.get_profile, ("ped-b", "veh-a", "urban-macro"))
CASE2 = VEH.case2(Q(3, "deg"))


def build(kinds, generator, ends=ENDS, azimuth=None, tones=TONES, seed=5, **options):
    kind = np.repeat(np.arange(USERS)[:, None] % len(kinds), SECTORS, axis=1)
    if azimuth is None:
        azimuth = np.random.default_rng(0).choice([-2.0, 0.1, 0.9], kind.shape)
    return fading.LinkFading(
        kinds,
        kind,
        ends,
        tones,
        FRAME,
        azimuth=np.broadcast_to(azimuth, kind.shape),
        serving=SERVING,
        seed=seed,
        generator=generator,
        **options,
    )


def picked(values, rows):
    return values[rows]


def channel(links, frame, which=SERVED):
    h, rows = links.response(frame, which)
    assert h.dtype == np.float32
    assert h.flags.c_contiguous
    assert rows.dtype == np.int32
    return h[rows, :, :, 0] + 1j * h[rows, :, :, 1]


@pytest.mark.parametrize("generator", ["shared", "exact"])
@pytest.mark.parametrize("doppler", [6.95, 69.49, 277.97])
def test_stepped_links_have_jakes_autocorrelation(doppler, generator):
    links, lags = build([LinkKind(PED, doppler)], generator), np.array([0, 1, 2, 3, 7, 12, 20, 100])
    h = np.array([channel(links, 40 + lag, ALL[::3]) for lag in lags])
    measured = (h * h[0].conj()).reshape(len(lags), -1).mean(1)
    assert abs(measured - j0(2 * np.pi * doppler * FRAME * lags)).max() < 0.04


@pytest.mark.parametrize("generator", ["shared", "exact"])
def test_each_kind_has_its_frequency_correlation_and_independent_antennas(generator):
    links = build([LinkKind(PED, 6.95), LinkKind(VEH, 69.49)], generator)
    h = channel(links, 3, ALL).reshape(USERS // 2, 2, SECTORS, 4, 4)
    # A shared process has some 300 independent spectral lines, for each of 4 pairs.
    for kind, expected in enumerate([[1, 0.926, 0.595, 0.197], [1, 0.977, 0.542, 0.228]]):
        some = h[:, kind].reshape(-1, 4, 4)
        assert abs(np.mean(some * some[..., :1].conj(), (0, 1))) == pytest.approx(
            expected, abs=0.08
        )
        pairs = np.einsum("lat,lbt->ab", some, some.conj()) / (4 * len(some))
        assert abs(pairs - np.eye(4)).max() < 0.15


def test_the_shared_process_has_exactly_unit_power_and_no_seam():
    links = build([LinkKind(fading.get_profile("flat"), 6.95, "bell")], "shared")
    table = links.response(0, SERVED)[0]
    h = table[:, 0, 0, 0, 0] + 1j * table[:, 0, 0, 1, 0]
    steps = abs(np.roll(h, 1) - h)  # round the ring
    assert np.mean(abs(h) ** 2) == pytest.approx(1, abs=1e-4)
    assert np.sqrt(np.mean(steps**2)) == pytest.approx(2 * np.pi * 0.417 * 6.95 * FRAME, rel=0.01)
    assert steps.max() < 0.35
    assert np.array_equal(channel(links, 3), channel(links, 3 + len(h)))


@pytest.mark.parametrize("generator", ["shared", "exact"])
def test_links_that_meet_are_independent(generator):
    links = build([LinkKind(PED, 6.95)], generator)
    for meeting in (SERVED[:10], ALL[:SECTORS], SERVED[:10] + 30):  # a scheduler, a user, a sector
        h = np.stack([channel(links, frame, meeting) for frame in range(0, 8000, 20)], axis=1)
        h = h.reshape(len(meeting), -1)
        # Jakes's autocorrelation is still 0.14 at the five cycles that part a user's links.
        assert abs(np.corrcoef(h) - np.eye(len(h))).max() < 0.2
        assert abs(np.corrcoef(abs(h) ** 2) - np.eye(len(h))).max() < 0.1


@pytest.mark.parametrize(
    ("profile", "generator"),
    [(VEH, "shared"), (CASE2, "shared"), (VEH, "exact"), (MACRO, "exact"), (MACRO, "rays")],
)
@pytest.mark.parametrize(
    "ends",
    [
        ENDS,
        LinkEnds(AntennaArray(2, 4), AntennaArray(1, 0.5), uplink=True),
        LinkEnds(AntennaArray(4, 4, "cross"), AntennaArray(2, 0.5, "cross", Q(-3, "dB"))),
    ],
)
def test_a_link_is_a_function_of_the_frame_and_power_is_its_mean_square(profile, generator, ends):
    kinds = [LinkKind(profile, 69.49), LinkKind(profile, 277.97)]
    first, second = (build(kinds, generator, ends) for _ in range(2))
    some = np.random.default_rng(1).choice(ALL, 3000)
    channel(first, 2)
    h = channel(first, 9000, some)
    power, rows = first.power(9000, some)
    assert h.shape == (3000, *ends.shape, 4)
    assert abs(power[rows] - np.mean(abs(h) ** 2, (1, 2))).max() < 1e-4
    assert abs(channel(second, 9000, some[::-7].copy()) - h[::-7]).max() < 1e-4
    assert channel(first, 9001, some[:0]).size == first.power(9001, some[:0])[1].size == 0


@pytest.mark.parametrize("generator", ["shared", "exact"])
def test_stepped_case_2_has_the_correlation_of_the_azimuth(generator):
    h = channel(build([LinkKind(CASE2, 69.49)], generator, azimuth=np.radians(20)), 1, ALL)
    assert np.mean(h[:, :, 1] * h[:, :, 0].conj()) == pytest.approx(-0.3851 + 0.4160j, abs=0.04)
    assert abs(np.mean(h[:, 1] * h[:, 0].conj())) < 0.04


def test_the_mobile_sees_the_base_station_from_the_opposite_side():
    zero = Q(0, "deg")
    ray = fading.custom_profile(Q(0, "ns"), Q(0, "dB"), aoa=zero, asa=zero)
    links = build(
        [LinkKind(ray, 69.49)],
        "exact",
        azimuth=np.radians(10),
        bearing=np.full(SECTORS, np.radians(30)),
        broadside=np.full(USERS, np.radians(190)),
    )
    h = channel(links, 0)  # it arrives from 220 degrees, 30 off broadside: a quarter turn
    assert abs(h[:, 1] - 1j * h[:, 0]).max() < 1e-3


@pytest.mark.parametrize("profile", [VEH, CASE2])
def test_many_tones_read_the_same_shared_process_without_a_table(profile):
    tones = np.r_[TONES, np.linspace(-4e6, 4e6, 1676)]
    kinds = [LinkKind(profile, 69.49), LinkKind(profile, 6.95)]
    few, many = (build(kinds, "shared", tones=f) for f in (TONES, tones))
    assert many.response(7, SERVED)[0].nbytes < shared.TABLE_BYTES / 4
    assert abs(channel(many, 7)[..., :4] - channel(few, 7)).max() < 1e-4
    power, rows = many.power(7, SERVED)
    assert abs(power[rows] - np.mean(abs(channel(many, 7)) ** 2, (1, 2))).max() < 1e-4


@pytest.mark.parametrize("generator", ["shared", "exact"])
def test_still_links_keep_their_own_draws(generator):
    links = build([LinkKind(PED, 0)], generator)
    h = channel(links, 0)
    assert np.array_equal(channel(links, 777), h)
    assert len(np.unique(h[:, 0, 0, 0])) == USERS
    assert stats.kstest(abs(h[..., 0].ravel()) ** 2, "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "frames", "k_factor"), [("relay-b5a", 1000, 10), ("relay-micro-los", 50, 10**0.33)]
)
def test_links_between_masts_keep_their_direct_ray_and_fade_slowly(name, frames, k_factor):
    links = build([LinkKind.between_masts(name)], "auto")
    change = channel(links, frames, ALL[::5]) - channel(links, 0, ALL[::5])
    # After half a Doppler cycle, the bell spectrum's autocorrelation is 0.383.
    assert np.mean(abs(change) ** 2) == pytest.approx(2 * (1 - 0.383) / (1 + k_factor), rel=0.06)


@pytest.mark.parametrize("generator", ["shared", "exact", "rays"])
def test_awgn_does_not_fade(generator):
    kinds = [LinkKind(fading.get_profile("awgn"), 6.95)]
    h = channel(build(kinds, generator), 11)
    flat = fading.FlatFading(
        kinds, 0 * SERVING, SECTORS, FRAME, serving=SERVING, seed=1, generator=generator
    )
    assert np.all(h == np.array([[1, 1], [1, -1]])[:, :, None])
    assert np.all(picked(*flat.power(4, ALL[:USERS])) == 1)


@pytest.mark.parametrize("generator", ["shared", "exact"])
def test_flat_power_is_rayleigh_at_each_users_doppler(generator):
    dopplers, users = np.array([0, 6.95, 69.49]), ALL[:USERS]
    kinds = [LinkKind(VEH, doppler) for doppler in dopplers]
    flat = fading.FlatFading(
        kinds, users % 3, SECTORS, FRAME, serving=SERVING, seed=2, generator=generator
    )
    now, later = picked(*flat.power(50, users)), picked(*flat.power(56, users))
    assert stats.kstest(now[::10].ravel(), "expon").pvalue > 1e-3
    assert now.mean() == pytest.approx(1, abs=0.03)
    assert abs(np.corrcoef(now[:, 1:].ravel(), now[:, :-1].ravel())[0, 1]) < 0.03
    assert picked(*flat.power(56, users[::-5].copy())) == pytest.approx(later[::-5], abs=1e-4)
    for kind, doppler in enumerate(dopplers):
        measured = np.corrcoef(now[kind::3].ravel(), later[kind::3].ravel())[0, 1]
        assert measured == pytest.approx(j0(2 * np.pi * doppler * 6 * FRAME) ** 2, abs=0.05)


@pytest.mark.parametrize("generator", ["shared", "exact"])
def test_flat_power_has_the_mean_gain_of_unbalanced_antennas(generator):
    flat = fading.FlatFading(
        [LinkKind(VEH, 69.49)],
        0 * SERVING,
        SECTORS,
        FRAME,
        serving=SERVING,
        seed=2,
        generator=generator,
        receiver=AntennaArray(2, 0.5, gain_imbalance=Q(-10, "dB")),
    )
    assert picked(*flat.power(0, ALL[:USERS])).mean() == pytest.approx(0.55, rel=0.03)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (LinkKind(MACRO, 6.95), "differ in spatial correlation"),
        (LinkKind(fading.get_profile("rural-los").case1(), 6.95), "direct ray"),
        (LinkKind(PED, 0.01), "MiB"),
    ],
)
def test_auto_is_shared_only_where_that_can_work(kind, reason):
    assert choose_generator("auto", [LinkKind(CASE2, 6.95)], ENDS, FRAME) == "shared"
    assert choose_generator("auto", [kind], ENDS, FRAME) == "exact"
    with pytest.raises(ValueError, match=f"'shared' cannot be used.*{reason}"):
        build([kind], "shared")

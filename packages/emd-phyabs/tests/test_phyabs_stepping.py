"""The stepping level, against plain NumPy and against the public level."""

import numpy as np
import pint
import pytest
import xarray as xr

from emd16 import phyabs
from emd16.phyabs import stepping

Q = pint.get_application_registry().Quantity
UNIT_NOISE = np.ones((1, 1), np.float32)
METHODS = ("rbir", "mmib", "eesm")
BURST = np.dtype(
    [(name, np.int32) for name in ("process", "attempt", "format", "slots", "original_slots")]
)


def rayleigh(*shape, seed=1):
    """Complex (reception, tone, rx, tx), in values that float32 holds exactly."""
    real, imag = np.random.default_rng(seed).normal(0, 0.5**0.5, (2, *shape))
    return (real + 1j * imag).astype(np.complex64).astype(complex)


def split(h):
    return np.ascontiguousarray(np.stack([h.real, h.imag]).transpose(1, 3, 4, 0, 2), np.float32)


def joined(parts):
    return (parts[:, :, :, 0] + 1j * parts[:, :, :, 1]).transpose(0, 3, 1, 2)


def signals(h, power):
    rows = np.arange(len(h), dtype=np.int32).repeat(2).reshape(-1, 2)
    return stepping.Signals(split(h), rows, np.full((len(h), 2), power, np.float32))


def labelled(h):
    return xr.DataArray(h, dims=("link", "tone", "rx", "tx"))


def db(linear):
    return 10 * np.log10(linear)


def mmse(h, covariance, distortion=0.0):
    """Equations (76) and (77): (reception, stream, tone)."""
    everything = covariance + (1 + distortion) * h @ h.conj().mT
    streams = []
    for own in (h[..., :1], h[..., 1:]):
        rest = everything - own @ own.conj().mT
        streams.append((own.conj().mT @ np.linalg.solve(rest, own)).real[..., 0, 0])
    return np.stack(streams, axis=1)


# Receivers


@pytest.mark.parametrize("evm_db", [np.inf, 30, 15])
@pytest.mark.parametrize(("rx", "tones"), [(2, 48), (4, 7), (3, 37)])
@pytest.mark.parametrize("snr_db", [-40, 0, 25, 80])
def test_stepping_receivers_give_the_public_sinrs(snr_db, rx, tones, evm_db):
    h, evm = rayleigh(5, tones, rx, 2), None if evm_db == np.inf else Q(evm_db, "dB")
    public = phyabs.Reception(labelled(h), snr=Q(snr_db, "dB"), evm=evm)
    receiver = stepping.Receiver(10 ** (evm_db / 10))
    sinr = db(receiver.linear(signals(h, 10 ** (snr_db / 10) / 2), UNIT_NOISE))
    np.testing.assert_allclose(sinr[:, stepping.COMBINED], public.alamouti(), atol=0.01)
    np.testing.assert_allclose(sinr[:, stepping.FIRST :].mT, public.mmse(), atol=0.01)


def test_two_users_at_their_own_powers_in_each_bands_noise_follow_equation_77():
    h, rng = rayleigh(6, 24, 2, 1), np.random.default_rng(2)
    rows, power = np.int32([[0, 3], [5, 1], [2, 2]]), np.float32([[3, 50], [1, 0.1], [8, 0]])
    noise = rng.uniform(1, 9, (3, 4)).astype(np.float32)
    sinr = stepping.Receiver(100).linear(stepping.Signals(split(h), rows, power), noise)
    pair = np.concatenate([h[rows[:, 0]], h[rows[:, 1]]], -1) * np.sqrt(power)[:, None, None]
    expected = mmse(pair, noise.repeat(6, axis=1)[..., None, None] * np.eye(2), 0.01)
    np.testing.assert_allclose(sinr[:, stepping.FIRST :], expected, rtol=1e-4)
    np.testing.assert_allclose(sinr[2, stepping.COMBINED], expected[2, 0], rtol=1e-4)


@pytest.mark.parametrize("evm", [np.inf, 1000])
def test_a_singular_or_dead_channel_gives_finite_rising_sinrs(evm):
    column = rayleigh(1, 16, 2, 1)
    column[0, 0] = 0
    levels = 10 ** (np.arange(-40, 81, 5) / 10)
    h = np.concatenate([column, (0.6 + 0.8j) * column], -1).repeat(len(levels), axis=0)
    sinr = stepping.Receiver(evm).linear(signals(h, levels[:, None]), UNIT_NOISE)
    gain = levels[:, None] * (abs(column) ** 2).sum((2, 3))
    assert np.all(np.isfinite(sinr) & (sinr >= 0))
    np.testing.assert_allclose(sinr[:, 0], 2 * gain / (1 + 2 * gain / evm), rtol=1e-4)
    fair = levels <= 1e4  # beyond it, float32's rounding separates the columns
    expected = gain / (1 + gain + 2 * gain / evm)
    np.testing.assert_allclose(sinr[fair, 1], expected[fair], rtol=0.02)


@pytest.mark.parametrize("model", ["bit-information", "symbol-information", "printed-mmib"])
def test_stepping_ml_gives_the_public_sinrs(model):
    h, mcs = rayleigh(4, 12, 2, 2), phyabs.parse_mcs("16qam-1/2")
    public = phyabs.Reception(labelled(h), snr=Q(13, "dB"), evm=Q(20, "dB")).ml(mcs, model=model)
    receiver = stepping.Receiver(100, model)
    sinr = receiver.maximum_likelihood(signals(h, 10**1.3 / 2), UNIT_NOISE, mcs, True)
    np.testing.assert_allclose(db(sinr).mT, public, atol=0.02)


@pytest.mark.parametrize("rx", [2, 4])
def test_whitening_gives_the_interference_aware_receiver(rx):
    h, g = rayleigh(3, 10, rx, 2), 5 * rayleigh(3, 10, rx, 1, seed=3)
    covariance = np.eye(rx) + g @ g.conj().mT
    white = stepping.whiten(signals(h, [4, 9]), covariance.astype(np.complex64))
    sinr = stepping.Receiver().linear(white, UNIT_NOISE)
    np.testing.assert_allclose(sinr[:, 1:], mmse(h * [2, 3], covariance), rtol=1e-3)


def test_whitening_white_noise_only_scales():
    h, noise = rayleigh(2, 6, 2, 2), np.float32([[1, 4], [9, 16]])
    expected = h * [2, 3] / np.sqrt(noise).repeat(3, axis=1)[..., None, None]
    for columns in (1, 2):
        white = stepping.whiten(signals(h, [4, 9]), noise, columns)
        np.testing.assert_allclose(joined(white.h), expected[..., :columns], rtol=1e-5)


# Precoders


def through(chooser, h, bands):
    """The weights, and each band's Gram matrix before and after them."""
    rows = np.arange(len(h), dtype=np.int32)
    weights = chooser.choose(split(h), rows, bands)
    precoded = joined(stepping.precode(split(h), rows, weights))
    np.testing.assert_allclose(precoded, h @ weights.repeat(h.shape[1] // bands, 1), atol=1e-5)
    np.testing.assert_allclose((abs(weights) ** 2).sum((2, 3)), 1, rtol=1e-5)
    gram = (h.conj().mT @ h).reshape(len(h), bands, -1, h.shape[3], h.shape[3]).sum(2)
    return gram, weights.conj().mT @ gram @ weights


@pytest.mark.parametrize("tx", [2, 4, 8])
def test_stepping_beamforming_gains_each_bands_largest_eigenvalue(tx):
    gram, after = through(stepping.Beamforming(), rayleigh(50, 12, 2, tx), 3)
    np.testing.assert_allclose(
        db(after[..., 0, 0].real), db(np.linalg.eigvalsh(gram)[..., -1]), atol=0.06
    )


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("tx", [2, 4])
def test_a_codebook_gives_its_best_entry(tx, rank):
    codebook = stepping.Codebook(tx, rank)
    gram, after = through(codebook, rayleigh(20, 12, 2, tx), 3)
    entries = codebook.entries[..., :rank]
    best = np.linalg.det(entries.conj().mT @ gram[:, :, None] @ entries).real.max(-1)
    np.testing.assert_allclose(np.linalg.det(after[..., :rank, :rank]).real, best, rtol=1e-4)
    np.testing.assert_allclose(entries.conj().mT @ entries - np.eye(rank) / rank, 0, atol=1e-6)


def test_stepping_cyclic_delay_is_appendix_n():
    h, frequency = rayleigh(2, 8, 2, 4), np.linspace(-4e6, 4e6, 8)
    weights = stepping.CyclicDelay(4, frequency, 1e-7).weights
    precoded = joined(stepping.precode(split(h), np.arange(2, dtype=np.int32), weights))
    turns = np.exp(-2j * np.pi * frequency[:, None, None] * 1e-7 * np.arange(4))
    np.testing.assert_allclose(precoded[..., 0], (h * turns).sum(-1) / 2, atol=1e-5)


# Mapping


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("tones", "bands"), [(48, 1), (21, 3)])
def test_the_mapper_gives_the_public_effective_sinr(method, tones, bands):
    names = ("qpsk-1/2", "qpsk-3/4", "16qam-1/2", "16qam-3/4", "64qam-1/2", "64qam-5/6")
    mapper = stepping.Mapper(method, [phyabs.parse_mcs(name) for name in names])
    mean_db = np.arange(-34.0, 81, 2)  # lower, a deficit is too near 1 for float32
    fading = np.random.default_rng(4).exponential(1, (len(mean_db), 3, tones))
    sinr = (10 ** (mean_db / 10)[:, None, None] * fading).astype(np.float32)
    out = np.empty((len(sinr), bands, len(mapper.schemes)), np.float32)
    mapper.of_bands(sinr, 1, 2, out)
    levels = db(sinr[:, 1:].astype(float)).reshape(len(sinr), 2, bands, -1)
    levels = xr.DataArray(levels, dims=("link", "stream", "band", "tone"))
    for name, curve in zip(names, mapper.curve, strict=True):
        exact = phyabs.effective_sinr(
            levels, mcs=name, method=method, dim=["stream", "tone"]
        ).values
        # Where every tone saturates the result is a lower bound, far above the MCS's threshold.
        needed = 1.5 + 2.5 * (phyabs.parse_mcs(name).bits_per_symbol - 2)
        sharp = exact < needed + 13
        np.testing.assert_allclose(out[..., curve][sharp], exact[sharp], atol=0.1)
        assert np.all(out[..., curve][~sharp] > needed + 12.8)
        assert np.all(out[..., curve] <= exact + 0.1)


@pytest.mark.parametrize("method", METHODS)
def test_the_mapper_rises_from_zero_to_80_db(method):
    sinr = np.r_[0, 10 ** (np.arange(-40, 80, 0.25) / 10)].astype(np.float32)
    out = np.empty((len(sinr), 1, 1), np.float32)
    mapper = stepping.Mapper(method, [phyabs.parse_mcs("64qam-5/6")])
    mapper.of_bands(sinr[:, None, None].repeat(8, axis=2), 0, 1, out)
    assert np.isfinite(out).all()
    assert np.all(np.diff(out.ravel()) >= 0)


# Errors and combining


def errors_of(name, streams=1, ir=False):
    formats = (stepping.Format(phyabs.parse_mcs(name), streams - 1, streams),)
    return stepping.burst_errors(formats, 66, 48, phyabs.load_curves(None), ir)


@pytest.mark.parametrize(
    ("name", "streams", "slots", "blocks"),
    [
        ("qpsk-1/2", 1, 23, (60, 48, 30)),
        ("qpsk-1/2-rep4", 1, 66, (48, 48)),
        ("16qam-3/4", 1, 1, (18,)),
        ("64qam-5/6", 2, 66, (60,) * 66),
    ],
)
def test_a_burst_fails_if_any_of_its_blocks_does(name, streams, slots, blocks):
    errors, mcs = errors_of(name, streams), phyabs.parse_mcs(name)

    def expected(sinr_db):
        each = [phyabs.bler(Q(sinr_db, "dB"), mcs=name, block_bytes=size) for size in blocks]
        return 1 - np.prod(1 - np.array(each), axis=0)

    sinr_db, same = np.arange(-40, 80, 0.1), np.ones(1200, np.int32)
    combined = (sinr_db + db(mcs.repetition)).astype(np.float32)
    found = errors.probability(0 * same, slots * same, 0 * same, combined)
    assert np.all(found <= expected(sinr_db - 0.011) + 1e-6)  # the table's step is 0.02 dB
    assert np.all(found >= expected(sinr_db + 0.011) - 1e-6)
    assert expected(float(errors.thresholds(0.1)[0, slots])) == pytest.approx(0.1, abs=0.015)


def send(decoder, sinr, attempt=0, slots=10, heard=True):
    """Bursts of 10 slots at first, on all tones of `sinr` (burst, plane, tone)."""
    count, tones = len(sinr), np.arange(sinr.shape[2], dtype=np.int16)[None]
    bursts = np.array([(process, attempt, 0, slots, 10) for process in range(count)], BURST)
    sinr, places = np.ascontiguousarray(sinr, np.float32), np.zeros(count, np.int32)
    return decoder.decode(bursts, np.full(count, heard), sinr, tones, places)


def public_effective(sinr, name, method="rbir"):
    levels = xr.DataArray(db(sinr), dims=("link", "stream", "tone"))
    return phyabs.effective_sinr(levels, mcs=name, method=method, dim=["stream", "tone"]).values


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("streams", "tones"), [(1, 48), (2, 48), (2, 13)])
def test_stepping_chase_combining_adds_each_tones_sinr(method, streams, tones):
    decoder = stepping.Decoder(errors_of("64qam-5/6", streams), method, 4, tones, 1)
    for seed in (5, 6):  # the second burst of each process starts afresh
        sinr = np.random.default_rng(seed).exponential(3, (4, 4, 3, tones))
        total = 0
        for attempt, heard in enumerate([True, True, False, True]):
            total = total + heard * sinr[attempt, :, streams - 1 : 2 * streams - 1]
            decoded, effective = send(decoder, sinr[attempt], attempt, heard=heard)
            assert not decoded.any()
            np.testing.assert_allclose(
                effective, public_effective(total, "64qam-5/6", method), atol=0.1
            )


def test_a_shorter_or_longer_retransmission_goes_on_where_the_last_ended():
    decoder, ones = stepping.Decoder(errors_of("64qam-5/6"), "rbir", 1, 48, 1), np.ones((1, 3, 48))
    send(decoder, ones)
    for attempt, slots, halves in [(1, 5, (4, 1)), (2, 15, (7, 7))]:
        expected = public_effective(np.repeat(halves, 24)[None, None], "64qam-5/6")
        assert send(decoder, 3 * ones, attempt, slots)[1] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("times", [2, 4, 6])
def test_stepping_repetition_sums_copies_from_different_tones(times):
    name, sinr = f"qpsk-1/2-rep{times}", np.random.default_rng(7).exponential(2 / times, (9, 3, 48))
    effective = send(stepping.Decoder(errors_of(name), "rbir", 9, 48, 1), sinr)[1]
    np.testing.assert_allclose(effective, public_effective(sinr[:, :1], name), atol=0.1)


@pytest.mark.parametrize(
    ("name", "blocks", "levels"),
    [("qpsk-1/2", (60,), (-4.0, -2.0)), ("16qam-3/4", (54, 54, 36, 36), (4.0, 5.7))],
)
def test_stepping_incremental_redundancy_gives_the_public_error_rate(name, blocks, levels):
    count, sinr = 4000, xr.DataArray(np.array(levels)[:, None], dims=("transmission", "tone"))
    public = [phyabs.incremental_redundancy(sinr, mcs=name, block_bytes=size) for size in blocks]
    decoder = stepping.Decoder(errors_of(name, ir=True), "rbir", count, 48, 1)
    for attempt, level in enumerate(levels):
        decoded, effective = send(decoder, np.full((count, 3, 48), 10 ** (level / 10)), attempt)
    assert effective[0] == pytest.approx(public[0]["effective_sinr"].values[1], abs=0.1)
    rate = max(phyabs.parse_mcs(name).code_rate / 2, phyabs.schemes.MOTHER_RATE)
    lower, at = phyabs.Mcs(name.split("-")[0], rate), Q(float(effective[0]), "dB")
    success = np.prod([1 - phyabs.bler(at, mcs=lower, block_bytes=size) for size in blocks])
    assert 0.05 < success < 0.95
    assert decoded.mean() == pytest.approx(success, abs=0.04)  # four standard errors, and a step


def test_a_report_table_interpolates_in_db_and_works_out_each_channel_once():
    gain, asked = np.array([[0, 1], [2, -3], [5, 7], [-4, 4]], np.float32), []

    def report(rows, levels):
        asked.extend(rows.tolist())
        return gain[rows, None] + db(levels / (1 + levels / 1000))[:, None]

    table = stepping.ReportTable(4, 2)
    sinr = (10 ** np.linspace(-5, 4.1, 40)).astype(np.float32)  # from below its lowest level
    for channels in ([2, 2, 0, 2], [0, 3, 1, 2], [1, 1, 0, 3]):
        rows = np.tile(np.array(channels, np.int32), 10)
        expected = gain[rows] + db(sinr / (1 + sinr / 1000))[:, None]
        # A chord over 3 dB is at most 3^2 / 8 times the curvature, ln(10) / 40, below the curve.
        assert table.read(rows, sinr, report)[:, 0] == pytest.approx(expected, abs=0.066)
    assert sorted(asked) == [0, 1, 2, 3]
    assert np.all(table.read(rows, 0 * sinr, report) < -90)


@pytest.mark.parametrize(("tones", "bands"), [(48, 1), (48, 12), (40, 2), (5, 5), (21, 1)])
def test_precoding_weighs_each_band_of_each_antenna(tones, bands):
    h, rows = rayleigh(6, tones, 2, 4), np.array([4, 0, 4], np.int32)
    weights = rayleigh(3, bands, 4, 2, seed=2).astype(np.complex64)
    for given in (weights, weights[:1]):
        expected = h[rows] @ given.repeat(tones // bands, axis=1)
        assert joined(stepping.precode(split(h), rows, given)) == pytest.approx(expected, abs=1e-5)

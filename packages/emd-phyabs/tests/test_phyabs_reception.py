import numpy as np
import pint
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from scipy import stats

from emd16 import phyabs
from emd16.phyabs import ChannelEstimation, Interferer, Reception
from emd16.phyabs.mapping import deficit
from emd16.phyabs.ml import ML_MODELS, equivalent_sinr

Q = pint.get_application_registry().Quantity
MODULATIONS = ("qpsk", "16qam", "64qam")
TEN = Q(10.0, "dB")


def rayleigh(seed, tones, rx, tx):
    gains = np.random.default_rng(seed).normal(size=(tones, rx, 2 * tx)).view(complex)
    return xr.DataArray(gains / np.sqrt(2), dims=("tone", "rx", "tx"))


def matrix(rows):
    return xr.DataArray(np.array([rows], dtype=complex), dims=("tone", "rx", "tx"))


def ratio(level):
    return 10 ** (level.values / 10)


def gram_of(h):
    g = h.conj().mT @ h
    return np.array([[g[:, 0, 0].real, g[:, 1, 1].real, g[:, 0, 1].real, g[:, 0, 1].imag]])


@pytest.mark.parametrize(
    ("receiver", "rx", "tx", "order"),
    [
        ("mrc", 1, 1, 1),
        ("mrc", 2, 1, 2),
        ("mrc", 4, 1, 4),
        ("alamouti", 1, 2, 2),
        ("alamouti", 2, 2, 4),
    ],
)
def test_mrc_and_alamouti_sinrs_are_gamma_distributed_in_rayleigh_fading(receiver, rx, tx, order):
    sinr = ratio(getattr(Reception(rayleigh(1, 20_000, rx, tx), snr=TEN), receiver)())
    assert stats.kstest(sinr, stats.gamma(order, scale=10 / tx).cdf).pvalue > 0.01


def test_siso_with_interference_and_evm_is_equation_87():
    h, g = (rayleigh(seed, 5, 1, 1).squeeze() for seed in (1, 2))
    heard = Reception(
        h, snr=Q(25, "dB"), interferers=Interferer(g, inr=TEN), aware=True, evm=Q(20, "dB")
    )
    signal = 10**2.5 * abs(h.values) ** 2
    assert ratio(heard.mrc()) == pytest.approx(signal / (1 + 10 * abs(g) ** 2 + signal / 100))


def test_mrc_is_equation_70_and_sums_along_the_interferer_dimension():
    h = rayleigh(1, 5, 3, 1)
    g = xr.concat([rayleigh(2, 5, 3, 1), rayleigh(3, 5, 3, 1)], "interferer")
    inr = xr.DataArray([0.0, 10.0], dims="interferer")
    sinr = Reception(h, snr=TEN, interferers=[Interferer(g, inr=inr)], aware=True).mrc()
    gain, leak = (abs(h) ** 2).sum(["rx", "tx"]), abs((h.conj() * g).sum(["rx", "tx"])) ** 2
    expected = 10 * gain**2 / (gain + leak.isel(interferer=0) + 10 * leak.isel(interferer=1))
    assert ratio(sinr) == pytest.approx(expected.values)


@pytest.mark.parametrize("in_step", [True, False])
def test_stbc_sinr_is_that_of_simulated_alamouti_symbols(in_step):
    h, g = rayleigh(1, 1, 2, 2), rayleigh(2, 1, 2, 2)
    rng, count = np.random.default_rng(3), 100_000
    x, z, more, u0, u1 = rng.normal(size=(5, 2, 2 * count)).view(complex) / np.sqrt(2)

    def second_symbol(s):
        return np.array([-s[1].conj(), s[0].conj()])

    a, b = np.sqrt(10 / 2) * h.values[0], np.sqrt(4 / 2) * g.values[0]
    y0 = a @ x + b @ z + u0
    y1 = a @ second_symbol(x) + b @ (second_symbol(z) if in_step else more) + u1
    estimate = (a[:, 0].conj() @ y0 + a[:, 1] @ y1.conj()) / np.sum(abs(a) ** 2)
    rival = Interferer(g, inr=Q(4, "dimensionless"), alamouti=in_step)
    sinr = Reception(h, snr=TEN, interferers=rival, aware=True).alamouti()
    assert ratio(sinr) == pytest.approx(1 / np.var(estimate - x[0]), rel=4 / np.sqrt(count))


@pytest.mark.parametrize(("rx", "tx"), [(2, 2), (4, 3), (2, 1), (2, 4)])
def test_mmse_is_equations_76_and_77_with_evm_as_an_interferer(rx, tx):
    h, g = rayleigh(1, 6, rx, tx), rayleigh(2, 6, rx, 2)
    heard = Reception(
        h, snr=Q(20, "dB"), interferers=Interferer(g, inr=TEN), aware=True, evm=Q(20, "dB")
    )
    a, b = np.sqrt(100 / tx) * h.values, np.sqrt(10 / 2) * g.values
    disturbance = np.eye(rx) + b @ b.conj().mT + a @ a.conj().mT / 100
    w = np.linalg.solve(a @ a.conj().mT + disturbance, a)
    through = abs(w.conj().mT @ a) ** 2
    wanted = through.diagonal(0, 1, 2)
    rest = through.sum(2) - wanted + (w.conj().mT @ disturbance @ w).diagonal(0, 1, 2).real
    assert heard.mmse().dims == ("tone", "stream")
    assert ratio(heard.mmse()) == pytest.approx(wanted / rest)


@pytest.mark.parametrize("receiver", ["alamouti", "mmse"])
def test_an_unaware_receiver_sees_the_mean_interference_as_noise(receiver):
    h, g = rayleigh(1, 8, 2, 2), rayleigh(2, 8, 2, 2)
    unaware = Reception(h, snr=TEN, interferers=Interferer(g, inr=TEN))
    as_noise = Reception(h, snr=Q(10 / (1 + 10 * float((abs(g) ** 2).mean())), "dimensionless"))
    xr.testing.assert_allclose(getattr(unaware, receiver)(), getattr(as_noise, receiver)())


def test_two_users_keep_their_own_powers():
    snr = xr.DataArray([3.0, 17.0], dims="tx")
    assert Reception(matrix(np.eye(2)), snr=snr).mmse().values[0] == pytest.approx([3, 17])


def test_channel_estimation_error_is_equations_79_and_85():
    h = rayleigh(1, 4, 2, 2)
    boosted = ChannelEstimation.table_32("Veh-A", speed=Q(30, "km/h"), pilot_boost=Q(3.0103, "dB"))
    siso = Reception(h[:, 0, 0], snr=TEN, estimation=boosted).mrc()
    expected = 10 * abs(h.values[:, 0, 0]) ** 2 / (1.6e-3 * 10 + 1 + 0.17 / 2)
    assert ratio(siso) == pytest.approx(expected)
    stc = ChannelEstimation.table_32("ped-b", speed=Q(3, "km/h"), stc=True)
    ideal = Reception(h, snr=Q(10 / (1.9e-3 * 10 + 1.34), "dimensionless"))
    xr.testing.assert_allclose(Reception(h, snr=TEN, estimation=stc).mmse(), ideal.mmse())


def test_estimation_coefficients_are_those_of_table_32():
    fast = ChannelEstimation.table_32("veh-a", speed=Q(120 / 3.6, "m/s"), stc=True)
    snr = 10 ** np.array([-2, 0, 1.2, 2.5, 5])
    a, b = [0.054, 0.054, 5e-3, 0.66e-3, 0.66e-3], [0.157, 0.157, 0.38, 0.71, 0.71]
    assert fast.mean_square_error(snr, 1) == pytest.approx(a * snr + b)
    with pytest.raises(ValueError, match="'urban-macro'"):
        ChannelEstimation.table_32("urban-macro", speed=Q(3, "km/h"))
    with pytest.raises(ValueError, match="veh-a at 60 km/h"):
        ChannelEstimation.table_32("veh-a", speed=Q(60, "km/h"))


def test_own_estimation_coefficients_enter_equation_79():
    own = ChannelEstimation([(0.1, 0.2), (0.001, 0.8)], pilot_boost=Q(2, "dimensionless"))
    snr = xr.DataArray([0.0, 20.0], dims="snr")
    sinr = Reception(xr.DataArray(1.0), snr=snr, estimation=own).mrc()
    assert ratio(sinr) == pytest.approx([1 / (0.1 + 1 + 0.1), 100 / (0.1 + 1 + 0.4)])


def test_the_fit_finds_the_coefficients_of_a_simulated_estimator():
    # The mean of 4 pilots, boosted by 2, whose gains differ from the data's with a variance of
    # 0.08: a = 0.08 / 4 and b = 1 / 4. 40,000 trials give each error to 0.5 %.
    snr = np.array([3.0, 10.0, 30.0, 100.0])
    drift, noise = np.random.default_rng(1).normal(size=(2, 4, 40_000, 8)).view(complex) / 2**0.5
    error = (drift * 0.08**0.5 + noise / np.sqrt(2 * snr)[:, None, None]).mean(axis=-1)
    mse = Q(np.mean(abs(error) ** 2, axis=-1), "dimensionless")
    found = ChannelEstimation.fit(Q(10 * np.log10(snr), "dB"), mse, pilot_boost=Q(3.0103, "dB"))
    assert found.filters[0] == pytest.approx((0.02, 0.25), rel=0.03)


def test_no_interferers_and_a_single_tone_need_no_special_care():
    h = xr.DataArray(1.0)
    nobody = Interferer(h.expand_dims(interferer=0), inr=TEN)
    assert ratio(Reception(h, snr=TEN, interferers=nobody).mrc()) == pytest.approx(10)
    rival = Interferer(h, inr=Q(4, "dimensionless"))
    assert ratio(Reception(h, snr=TEN, interferers=[nobody, rival]).mrc()) == pytest.approx(2)


@pytest.mark.parametrize("impaired", [False, True])
@pytest.mark.parametrize("receiver", ["mrc", "alamouti", "mmse", *MODULATIONS])
def test_sinr_is_finite_and_rises_on_any_channel(receiver, impaired):
    odd = [np.zeros((2, 2)), np.ones((2, 2)), [[1, 2j], [0.5, 1j]], [[1, 0], [1, 0]], np.eye(2)]
    h = xr.concat([*map(matrix, odd), rayleigh(1, 20, 2, 2)], "tone")
    options = {
        "interferers": Interferer(h.roll(tone=1), inr=TEN),
        "aware": True,
        "evm": Q(30, "dB"),
        "estimation": ChannelEstimation.table_32("veh-a", speed=Q(120, "km/h"), stc=True),
    }
    snr = xr.DataArray(np.arange(-40, 80.1, 0.25), dims="snr")
    heard = Reception(
        h.isel(tx=0) if receiver == "mrc" else h, snr=snr, **(options if impaired else {})
    )
    sinr = heard.ml(receiver) if receiver in MODULATIONS else getattr(heard, receiver)()
    assert np.isfinite(sinr).all()
    assert sinr.diff("snr").min() > -1e-3


def test_beamforming_gains_the_largest_singular_values():
    h = rayleigh(1, 10, 2, 4)
    strengths = np.linalg.svd(h.values, compute_uv=False) ** 2
    assert ratio(Reception(phyabs.beamform(h), snr=TEN).mrc()) == pytest.approx(
        10 * strengths[:, 0]
    )
    two = Reception(phyabs.beamform(h, streams=2), snr=TEN).mmse()
    assert ratio(two) == pytest.approx(5 * strengths)
    wideband = Reception(phyabs.beamform(h, shared_over="tone"), snr=TEN).mrc()
    assert ratio(wideband).sum() == pytest.approx(
        10 * np.linalg.norm(h.values.reshape(20, 4), 2) ** 2
    )


def test_a_beam_steered_by_an_unrelated_channel_gains_nothing():
    beam = phyabs.beamform(rayleigh(1, 5000, 1, 2), known=rayleigh(2, 5000, 1, 2))
    assert float((abs(beam) ** 2).mean()) == pytest.approx(1, abs=4 / np.sqrt(5000))


def test_cyclic_delay_is_appendix_n():
    n = np.arange(0, 1024, 100)
    h = rayleigh(1, len(n), 1, 3).rename(tone="frequency")
    h["frequency"] = ("frequency", n * 10.9375, {"units": "kHz"})
    composite = phyabs.cyclic_delay(h, delay=1 / Q(11.2, "MHz"))
    expected = (h.values[:, 0] * np.exp(-2j * np.pi * np.outer(n, range(3)) / 1024)).sum(1)
    assert ratio(Reception(composite, snr=TEN).mrc()) == pytest.approx(10 * abs(expected) ** 2 / 3)
    with pytest.raises(ValueError, match="units"):
        phyabs.cyclic_delay(h.drop_vars("frequency"), delay=Q(1, "us"))
    with pytest.raises(ValueError, match="delay must be one"):
        phyabs.cyclic_delay(h, delay=Q(np.ones(h.sizes["frequency"]), "us"))


def test_quantified_channels_and_coordinates_give_the_same_results():
    h = rayleigh(1, 6, 2, 2).rename(tone="frequency").assign_attrs(units="dimensionless")
    h["frequency"] = ("frequency", np.arange(6.0), {"units": "MHz"})

    def chain(channel, prepare):
        rival = Interferer(phyabs.beamform(channel), inr=TEN)
        composite = phyabs.cyclic_delay(channel, delay=Q(100, "ns"))
        sinr = Reception(composite, snr=TEN, interferers=rival).mrc().expand_dims(time=[0.0, 5.0])
        sinr.time.attrs["units"] = "ms"
        combined = phyabs.chase_combine(prepare(sinr), dim="time")
        effective = phyabs.effective_sinr(combined, modulation="qpsk")
        return phyabs.bler(effective, mcs="qpsk-1/2", block_bytes=6)

    plain = chain(h, lambda sinr: sinr)
    quantified = chain(h.pint.quantify(), lambda sinr: sinr.pint.quantify())
    assert quantified.data.m_as("dimensionless") == pytest.approx(plain.values)
    assert quantified.time.data.m_as("s") == pytest.approx([0, 0.005])


def test_reception_refuses_bad_input():
    h = rayleigh(1, 4, 2, 2)
    for attempt, error, message in [
        (lambda: Reception(h, snr=TEN).mrc(), ValueError, "use alamouti"),
        (lambda: Reception(h[..., 0], snr=TEN).alamouti(), ValueError, "size 2, not 1"),
        (lambda: Reception(h * np.nan, snr=TEN), ValueError, "NaN"),
        (lambda: Reception(h.values, snr=TEN), TypeError, "DataArray"),
        (lambda: Reception(h, snr=10), TypeError, "bare"),
        (lambda: Reception(h, snr=Q([1, 2], "dB")), ValueError, "name their dimension"),
        (lambda: Reception(h, snr=TEN, evm=Q(3, "percent")), ValueError, "signal over error"),
        (lambda: Reception(h, snr=TEN, interferers=Interferer(h[:3], inr=TEN)), ValueError, "grid"),
        (lambda: Reception(h.rename(rx="RX"), snr=TEN), ValueError, "call it 'rx'"),
        (lambda: Reception(h, snr=TEN, aware="unaware"), TypeError, "True or False"),
        (lambda: Reception(h, snr=TEN, interferers=[h]), TypeError, "an Interferer"),
        (lambda: Reception(h, snr=TEN, estimation="table-32"), TypeError, "ChannelEstimation"),
        (lambda: Reception(h, snr=xr.DataArray([1, 2, 3], dims="tx")), ValueError, "snr must"),
        (lambda: ChannelEstimation("ped-b"), ValueError, "table_32"),
        (lambda: ChannelEstimation([(-20, 0.1)]), ValueError, "0 or more"),
        (lambda: ChannelEstimation([]), ValueError, "pairs"),
        (lambda: ChannelEstimation.table_32("ped-b", speed=3), TypeError, "speed"),
        (lambda: ChannelEstimation.fit(Q([3, 3], "dB"), Q([1, 2], "")), ValueError, "different"),
        (lambda: phyabs.beamform(h, streams=3), ValueError, "1 to 2 beams"),
        (lambda: Reception(h, snr=TEN).ml("qpsk", model="printed"), ValueError, "did you mean"),
    ]:
        with pytest.raises(error, match=message):
            attempt()


@pytest.mark.parametrize(
    ("modulation", "size", "snr_db"), [("qpsk", 2, 3), ("16qam", 4, 11), ("64qam", 8, 17)]
)
def test_ml_models_match_monte_carlo_information(modulation, size, snr_db):
    rng, count = np.random.default_rng(4), 3000
    level = np.arange(size)
    axis, gray = (2 * level + 1 - size) / np.sqrt(2 * (size**2 - 1) / 3), level ^ (level >> 1)
    points, labels = (axis[:, None] + 1j * axis).ravel(), (gray[:, None] * size + gray).ravel()
    h = (
        rayleigh(5, count, 2, 2).values
        @ np.array([[1, 0.6], [0, 0.8]])
        * 10 ** (snr_db / 20)
        / 2**0.5
    )
    sent = rng.integers(size**2, size=(count, 2))
    y = (h @ points[sent][..., None])[..., 0] + rng.normal(size=(count, 4)).view(complex) / 2**0.5
    likelihood = np.array(
        [
            np.exp(-(abs(miss) ** 2).sum(0)).sum(1)
            for g, r in zip(h, y, strict=True)
            for miss in [(r[:, None] - g[:, :1] * points)[..., None] - g[:, 1:, None] * points]
        ]
    )
    posterior = likelihood / likelihood.sum(1, keepdims=True)
    bits = np.arange(2 * int(np.log2(size)))
    agrees = ((labels ^ labels[sent[:, :1]])[..., None] >> bits & 1) == 0
    lost = {
        "mmib": -np.log2((posterior[..., None] * agrees).sum(1)).mean(1),
        "rbir": -np.log2(posterior[np.arange(count), sent[:, 0]]) / len(bits),
    }
    # Table 28 is itself off by up to 0.03, so bit information is read through the true curve.
    noise = rng.normal(size=(4000, 1)) / 2**0.5
    grid = np.arange(-20, 35.0)
    each = np.arange(4000) % size
    curve = []
    for gain in 10 ** (grid / 20):
        p = np.exp(-((gain * (axis[each, None] - axis) + noise) ** 2))
        same = ((gray ^ gray[each, None])[..., None] >> bits[: len(bits) // 2] & 1) == 0
        curve.append(-np.log2((p[..., None] * same).sum(1) / p.sum(1, keepdims=True)).mean())
    by_bits, by_symbols = (equivalent_sinr(gram_of(h), modulation, m)[0, 0] for m in ML_MODELS[:2])
    predicted = {
        "mmib": np.interp(10 * np.log10(by_bits), grid, curve),
        "rbir": deficit(by_symbols, "rbir", modulation),
    }
    mmse = 1 / np.linalg.inv(np.eye(2) + h.conj().mT @ h)[:, 0, 0].real - 1
    for kind in lost:
        error = predicted[kind] - lost[kind]
        assert abs(error.mean()) < 3 * error.std() / np.sqrt(count)
    assert (deficit(mmse, "rbir", modulation) - predicted["rbir"]).mean() > 0.02


@pytest.mark.parametrize("model", ML_MODELS[:2])
@pytest.mark.parametrize("modulation", MODULATIONS)
def test_ml_lies_between_mmse_and_no_interference(modulation, model):
    h = rayleigh(6, 500, 2, 2)
    heard = Reception(h, snr=xr.DataArray(np.arange(-30.0, 60, 7), dims="snr"))
    sinr = heard.ml(modulation, model=model)
    alone = 10 * np.log10((abs(h) ** 2).sum("rx").rename(tx="stream") / 2)
    assert (sinr - heard.mmse()).min() > -0.01
    assert (sinr - alone - xr.DataArray(np.arange(-30.0, 60, 7), dims="snr")).max() < 0.001
    orthogonal = Reception(matrix([[1, 1], [1, -1]]), snr=TEN).ml(modulation, model=model)
    assert orthogonal.values == pytest.approx(10, abs=0.001)


@pytest.mark.parametrize(
    ("modulation", "snr", "scales"),
    [("qpsk", 2, (0.85, 1.19)), ("16qam", 2, (0.48, 0.27, 0.69)), ("64qam", 30, (0.2, 0.21, 0.62))],
)
def test_printed_ml_mmib_is_equations_58_to_64(modulation, snr, scales):
    h = np.sqrt(snr) * np.array([[[1, 0.3j], [0.2, 0.7]]])
    (low, high), v = np.linalg.eigh(4 * h[0].conj().T @ h[0])
    p = (abs(v) ** 2).min()
    root = 2 * np.sqrt(p * (1 - p))
    means = sorted(
        [high * p + low * (1 - p), low * p + high * (1 - p), high * (1 - root) + low * (1 + root)]
    )
    lost = [
        deficit(a**2 * mean / 4, "mmib", "qpsk") for a, mean in zip(scales, means, strict=False)
    ]
    sinr = equivalent_sinr(gram_of(h), modulation, "printed-mmib")
    assert deficit(sinr, "mmib", modulation) == pytest.approx(np.mean(lost), abs=1e-4)


@pytest.mark.parametrize(
    ("mcs", "rbir"),
    [
        ("qpsk-1/2", [0, 0, 0.78, 1, 1]),
        ("16qam-1/2", [0.22, 0.68, 0.66, 0.62, 0.98]),
        ("64qam-1/2", [0.48, 0.66, 0.61, 0.59, 0.64]),
    ],
)
def test_printed_ml_rbir_is_equation_42_with_its_faults(mcs, rbir):
    h = 10 ** (np.array([-20, -5, 0, 5, 15])[:, None, None] / 20) * np.eye(2)
    sinr = equivalent_sinr(gram_of(h), mcs, "printed-rbir", vertical=False)
    assert 1 - deficit(sinr[0, 0], "rbir", mcs) == pytest.approx(rbir, abs=0.006)


def test_vertical_printed_ml_rbir_is_equation_47():
    gram = gram_of(np.diag([4.0, 20.0])[None])  # condition number 25, lambda_min 12 dB
    each = deficit(
        equivalent_sinr(gram, "16qam-1/2", "printed-rbir", vertical=False), "rbir", "16qam"
    )
    both = deficit(equivalent_sinr(gram, "16qam-1/2", "printed-rbir"), "rbir", "16qam")
    assert both == pytest.approx(each.ravel() @ [0.5625, 0.4375], rel=1e-3)


@pytest.mark.parametrize("model", ML_MODELS)
def test_every_ml_model_is_finite_on_zero_and_singular_channels(model):
    h = xr.concat([matrix(np.zeros((2, 2))), matrix(np.ones((2, 2)))], "tone")
    heard = Reception(h, snr=xr.DataArray([-40.0, 0, 80], dims="snr"))
    assert np.isfinite(heard.ml("64qam-3/4", model=model)).all()


@pytest.mark.parametrize("style", ["~P", "L"])
def test_units_are_read_however_pint_prints_them(style, monkeypatch):
    monkeypatch.setattr(pint.get_application_registry().formatter, "default_format", style)
    h = xr.DataArray(Q(np.ones(1), "dimensionless"), dims="tone")
    for snr in (Q(10, "dB"), Q(10, "dimensionless")):
        assert Reception(h, snr=snr).mrc().item() == pytest.approx(10)

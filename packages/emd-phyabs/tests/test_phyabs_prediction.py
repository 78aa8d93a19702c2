import numpy as np
import pint
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from emd16 import phyabs
from emd16.phyabs.mapping import METHODS, deficit, log_deficit, sinr_db_at

Q = pint.get_application_registry().Quantity
MODULATIONS = ("qpsk", "16qam", "64qam")
EVERY_MAPPING = pytest.mark.parametrize(
    ("method", "modulation"), [(a, b) for a in METHODS for b in MODULATIONS]
)


def tones(values, **attrs):
    values = np.asarray(values)
    return xr.DataArray(values, dims=("block", "tone")[-values.ndim :], attrs=attrs)


@pytest.mark.parametrize(
    ("modulation", "printed"),
    [
        ("qpsk", {-20: 0.0072, -5: 0.1978, 0: 0.4859, 10: 0.9968}),
        ("16qam", {-20: 0.0036, 15.5: 0.9883}),
        ("64qam", {-20: 0.0024, -1: 0.1398, 9.5: 0.5223, 11: 0.5907, 17: 0.8708}),
    ],
)
def test_rbir_agrees_with_table_24(modulation, printed):
    rbir = phyabs.mutual_information(Q(list(printed), "dB"), modulation=modulation)
    assert rbir == pytest.approx(list(printed.values()), abs=0.001)


@pytest.mark.parametrize("reference", MODULATIONS)
def test_a_block_of_mixed_modulations_follows_equation_40(reference):
    names = ["qpsk", "64QAM", "16qam"]
    sinr = xr.DataArray([[0, 11, 15.5], [-5, 17, 15.5]], dims=("stream", "tone"))
    mixed = phyabs.effective_sinr(
        sinr, modulation=reference, tone_modulations=names, dim=["tone", "stream"]
    )
    table_24 = (2 * (0.4859 + 0.1978) + 6 * (0.5907 + 0.8708) + 4 * 2 * 0.9883) / 24
    rbir = phyabs.mutual_information(mixed, modulation=reference)
    assert float(rbir) == pytest.approx(table_24, abs=0.001)


@pytest.mark.parametrize(
    "options",
    [
        {"modulation": "qpsk", "method": "eesm", "tone_modulations": ["qpsk"] * 2},
        {"mcs": "qpsk-1/2-rep2", "tone_modulations": ["qpsk"] * 2},
        {"modulation": "qpsk", "tone_modulations": ["qpsk"]},
    ],
)
def test_modulations_that_cannot_be_mixed_are_refused(options):
    with pytest.raises(ValueError, match="tone_modulations"):
        phyabs.effective_sinr(tones([1.0, 2.0]), **options)


@pytest.mark.parametrize(("modulation", "size"), [("qpsk", 2), ("16qam", 4), ("64qam", 8)])
def test_rbir_is_equation_39(modulation, size):
    axis = np.arange(1 - size, size, 2) / np.sqrt(2 * (size**2 - 1) / 3)
    x = (axis[:, None] + 1j * axis).ravel()
    nodes, weights = np.polynomial.hermite.hermgauss(24)
    for sinr in (0.1, 2.3, 7.0, 60.0):
        u = (nodes[:, None] + 1j * nodes).ravel() / np.sqrt(sinr)
        exponent = -sinr * (abs(x[:, None, None] - x[:, None] + u) ** 2 - abs(u) ** 2)
        lost = logsumexp(exponent, 0).mean(0) @ np.outer(weights, weights).ravel() / np.pi
        assert deficit(sinr, "rbir", modulation) == pytest.approx(lost / np.log(x.size), abs=3e-4)


def test_mmib_is_table_28_on_equation_52():
    def j(x):
        low = -0.04210661 * x**3 + 0.209252 * x**2 - 0.00640081 * x
        high = 1 - np.exp(0.00181492 * x**3 - 0.142675 * x**2 - 0.0822054 * x + 0.0549608)
        return np.where(x <= 1.6363, low, high)

    sinr_db = np.arange(-40, 25, 0.05)
    r = 10 ** (sinr_db / 20)
    printed = {
        "qpsk": j(2 * r),
        "16qam": j(0.8 * r) / 2 + j(2.17 * r) / 4 + j(0.965 * r) / 4,
        "64qam": (j(1.47 * r) + j(0.529 * r) + j(0.366 * r)) / 3,
    }
    for modulation, expected in printed.items():
        mib = phyabs.mutual_information(Q(sinr_db, "dB"), modulation=modulation, method="mmib")
        assert mib == pytest.approx(expected, abs=4e-4)


@pytest.mark.parametrize(("modulation", "db"), [("qpsk", 4.62), ("16QAM", 7.30), ("64qam", 8.00)])
def test_effective_sinr_matches_interpolation_in_table_24(modulation, db):
    effective = phyabs.effective_sinr(tones([0, 5, 10, 15]), modulation=modulation, dim="tone")
    assert float(effective) == pytest.approx(db, abs=0.01)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("beta", [1.5, 30.0])
def test_eesm_is_equation_66_at_any_level(beta, dtype):
    rng = np.random.default_rng(1)
    levels = (np.linspace(-120, 90, 2000)[:, None] + 6 * rng.normal(size=(2000, 8))).astype(dtype)
    linear = 10 ** (levels.astype(float) / 10)
    expected = -beta * logsumexp(-linear / beta, axis=1, b=1 / 8)
    expected = np.where(linear.max(1) < 1e-6, linear.mean(1), expected)
    effective = phyabs.effective_sinr(tones(levels), modulation="qpsk", method="eesm", beta=beta)
    assert effective.values == pytest.approx(10 * np.log10(expected), abs=0.003)


@EVERY_MAPPING
def test_effective_sinr_is_equation_38_and_rises_from_minus_40_to_80_db(method, modulation):
    levels = np.arange(-40, 80, 0.07)[:, None] + np.random.default_rng(2).normal(0, 5, 12)
    effective = phyabs.effective_sinr(tones(levels), modulation=modulation, method=method).values
    mean = logsumexp(log_deficit(10 ** (levels / 10), method, modulation), axis=1, b=1 / 12)
    for offset, sign in ((-0.003, 1), (0.003, -1)):
        at_result = log_deficit(10 ** ((effective + offset) / 10), method, modulation)
        assert np.all(sign * (at_result - mean) > 0)
    assert np.all(np.diff(effective) > 0)


@EVERY_MAPPING
def test_a_deficit_falls_from_one_and_can_be_inverted(method, modulation):
    sinr_db = np.arange(-70, 90, 0.01)
    lost = log_deficit(10 ** (sinr_db / 10), method, modulation)
    assert np.all(np.diff(lost) < 0)
    assert deficit([0, np.inf], method, modulation).tolist() == [1, 0]
    np.testing.assert_allclose(sinr_db_at(lost, method, modulation), sinr_db, atol=0.002)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=6),
    st.sampled_from(METHODS),
    st.sampled_from(MODULATIONS),
)
def test_effective_sinr_is_finite_and_among_its_tones(levels, method, modulation):
    effective = float(phyabs.effective_sinr(tones(levels), modulation=modulation, method=method))
    bounded = np.clip(levels, -200, 200)
    assert bounded.min() <= effective <= bounded.max()


@pytest.mark.parametrize("method", METHODS)
def test_zero_sinr_is_finite_and_always_fails(method):
    silent = tones([0.0, 0.0], units="dimensionless")
    effective = phyabs.effective_sinr(silent, mcs="qpsk-1/2", method=method)
    assert float(effective) == -200
    assert float(phyabs.bler(effective, mcs="qpsk-1/2", block_bytes=60)) == 1


def test_the_result_mirrors_the_kind_and_labels_of_the_input():
    levels = np.array([[0.0, 5, 10, 15]] * 2)
    labelled = tones(levels).assign_coords(block=[7, 9], tone=range(4)).T
    linear = labelled.copy(data=10 ** (levels.T / 10)).assign_attrs(units="dimensionless")
    for given_kind in (labelled, labelled.assign_attrs(units="dB"), linear):
        result = phyabs.effective_sinr(given_kind, modulation="16qam")
        assert result.values == pytest.approx(7.30, abs=0.01)
        assert (result.attrs, result.block.values.tolist()) == ({"units": "dB"}, [7, 9])
    quantified = phyabs.effective_sinr(labelled.copy(data=Q(levels.T, "dB")), modulation="16qam")
    assert quantified.data.m_as("dB") == pytest.approx(7.30, abs=0.01)
    assert phyabs.bler(quantified, mcs="16qam-1/2", block_bytes=60).data.dimensionless
    bare = phyabs.effective_sinr(Q(levels, "dB"), modulation="16qam")
    assert bare.m_as("dB") == pytest.approx(7.30, abs=0.01)
    assert type(phyabs.bler(Q(5.0, "dB"), mcs="qpsk-3/4", block_bytes=54)) is float
    assert type(phyabs.bler(bare, mcs="qpsk-3/4", block_bytes=54)) is np.ndarray


def test_a_vertically_encoded_block_spans_streams_and_tones():
    streams = xr.DataArray([[0, 5], [10, 15]], dims=("stream", "frequency"))
    both = phyabs.effective_sinr(streams, modulation="16qam", dim=["stream", "frequency"])
    assert float(both) == pytest.approx(7.30, abs=0.01)
    assert phyabs.effective_sinr(streams, modulation="16qam").dims == ("stream",)


def test_repetition_sums_the_copies_before_the_mapping():
    copies = tones([1.0, 3.0, 3.0, 1.0], units="dimensionless")  # both symbols total 4
    effective = phyabs.effective_sinr(copies, mcs="qpsk-1/2-rep2")
    assert float(effective) == pytest.approx(10 * np.log10(2))
    repeated = phyabs.bler(Q(1.2 - 10 * np.log10(4), "dB"), mcs="qpsk-1/2-rep4", block_bytes=60)
    assert repeated == pytest.approx(phyabs.bler(Q(1.2, "dB"), mcs="qpsk-1/2", block_bytes=60))


def test_eesm_beta_grows_with_the_modulation_and_lies_between_calibrated_rates():
    assert phyabs.eesm_beta("qpsk") < phyabs.eesm_beta("16qam") < phyabs.eesm_beta("64qam")
    ends = phyabs.eesm_beta("16qam-1/2"), phyabs.eesm_beta("16qam-3/4")
    assert ends[0] < phyabs.eesm_beta("16qam-5/8") < ends[1]


@pytest.mark.parametrize(
    ("sinr", "options", "error", "message"),
    [
        (tones([[1, 2], [3, np.nan]]), {}, ValueError, r"NaN, first at index \[1, 1\]"),
        (tones([1.0], units="dBm"), {}, pint.DimensionalityError, "power ratio"),
        (tones([1.0], units="linear"), {}, ValueError, "'dimensionless'"),
        (tones([1.0], units=""), {}, ValueError, "units"),
        (tones([-3.0], units="1"), {}, ValueError, "negative"),
        (tones([1j]), {}, TypeError, "real"),
        (tones([]), {}, ValueError, "empty"),
        (np.ones(4), {}, TypeError, "bare"),
        (tones([1.0]), {"dim": "subcarrier"}, ValueError, "no dimension 'subcarrier'"),
        (tones([1.0]), {"method": "rbri"}, ValueError, "did you mean 'rbir'"),
        (tones([1.0]), {"beta": 2}, ValueError, "belongs to"),
        (tones([1.0]), {"method": "eesm", "beta": -2}, ValueError, "positive"),
        (tones([1.0]), {"mcs": "16qam-1/2"}, ValueError, "not that of"),
        (tones([1.0]), {"mcs": "qpsk-1/2-rep2"}, ValueError, "evenly"),
    ],
)
def test_effective_sinr_refuses_bad_input(sinr, options, error, message):
    with pytest.raises(error, match=message):
        phyabs.effective_sinr(sinr, modulation="qpsk", **options)


def test_packet_error_rate_is_equation_88():
    assert phyabs.packet_error_rate([0.1, 0.2]) == pytest.approx(0.28)
    assert phyabs.packet_error_rate([1e-20] * 3) == pytest.approx(3e-20, rel=1e-9, abs=0)
    rates = xr.DataArray([[10, 100], [20, 0]], dims=("block", "user"), attrs={"units": "percent"})
    assert phyabs.packet_error_rate(rates).values == pytest.approx([0.28, 1])
    with pytest.raises(ValueError, match="0 to 1"):
        phyabs.packet_error_rate([1.5])


def test_chase_combining_adds_linear_sinrs():
    sent = xr.DataArray([[0, 10], [0, -np.inf], [3.0103, 10]], dims=("transmission", "tone"))
    expected = [[0, 10], [3.0103, 10], [6.0206, 13.0103]]
    np.testing.assert_allclose(phyabs.chase_combine(sent), expected, atol=1e-4)


@pytest.fixture
def low_rate_curves(tmp_path):
    path = tmp_path / "curves.csv"
    path.write_text(
        "mcs,snr_db,bler\nqpsk-1/3,-2,0.9\nqpsk-1/3,0,0.1\nqpsk-3/4,3,0.9\nqpsk-3/4,5,0.1\n"
    )
    return path


def test_incremental_redundancy_follows_equations_91_and_92(low_rate_curves):
    def information(sinr):
        return 1 - deficit(sinr, "rbir", "qpsk")

    sinr = np.array([0.3, 1.0, 0.5])
    sent = xr.DataArray(10 * np.log10(sinr)[:, None], dims=("transmission", "tone"))
    result = phyabs.incremental_redundancy(
        sent, mcs="qpsk-3/4", block_bytes=54, curves=low_rate_curves
    )
    assert result.code_rate.values == pytest.approx([3 / 4, 3 / 8, 1 / 3])
    held = 10 ** (result.effective_sinr.values / 10)
    second = information(sinr[:2]).mean()
    # Of 1296 coded bits 1152 are held; the third 576 are 144 new ones and 432 repeated.
    third = (720 * second + 144 * information(0.5) + 432 * information(held[1] + 0.5)) / 1296
    assert information(held) == pytest.approx([information(0.3), second, third], abs=1e-4)
    assert np.all(np.diff(result.bler) <= 0)
    last = phyabs.bler(
        result.effective_sinr[2], mcs="qpsk-1/3", block_bytes=54, curves=low_rate_curves
    )
    assert float(result.bler[2]) == pytest.approx(float(last))


def test_incremental_redundancy_with_eesm_is_equation_95(low_rate_curves):
    sinr = np.array([[0.2, 2.0], [1.5, 0.1]])
    sent = xr.DataArray(10 * np.log10(sinr), dims=("transmission", "tone"))
    result = phyabs.incremental_redundancy(
        sent, mcs="qpsk-1/2", block_bytes=60, method="eesm", beta=1.5, curves=low_rate_curves
    )
    first = -1.5 * np.log(np.exp(-sinr[0] / 1.5).mean())
    thirds = [np.exp(-s / 1.5).mean() for s in (first, first + sinr[1], sinr[1])]
    expected = 10 * np.log10([first, -1.5 * np.log(np.mean(thirds))])
    assert result.effective_sinr.values == pytest.approx(expected, abs=1e-3)


def test_incremental_redundancy_refuses_curves_without_low_rates():
    sent = xr.DataArray(np.zeros((2, 1)), dims=("transmission", "tone"))
    with pytest.raises(ValueError, match="no qpsk at code rate 1/3"):
        phyabs.incremental_redundancy(sent, mcs="qpsk-1/2", block_bytes=60, curves="table-29")


def test_incremental_redundancy_gives_a_single_copys_sinr_and_takes_beta_in_db():
    sent = xr.DataArray(np.full((1, 4), -2.0), dims=("transmission", "tone"))
    options = {"block_bytes": 60, "method": "eesm", "beta": Q(3, "dB")}
    result = phyabs.incremental_redundancy(sent, mcs="qpsk-1/2-rep2", **options)
    assert result.effective_sinr.item() == pytest.approx(-2)
    plain = phyabs.bler(Q(-2 + 3.0103, "dB"), mcs="qpsk-1/2", block_bytes=60)
    assert result.bler.item() == pytest.approx(plain, rel=1e-3)

from fractions import Fraction

import numpy as np
import pint
import pytest
from scipy.special import ndtr

from emd16 import phyabs
from emd16.phyabs.csvfile import read_table
from emd16.phyabs.schemes import TABLE_1

Q = pint.get_application_registry().Quantity
SAMPLE = "mcs,snr_db,bler\nqpsk-1/2,-0.5,0.9\nqpsk-1/2,1.25,0.1\nqpsk-1/2,2.125,0.001\n"
EUROPEAN = SAMPLE.replace(",", ";").replace(".", ",")
COUNTED = "modulation,code_rate,block_bytes,snr_db,blocks,errors\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "curves.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def snr_at(rate, mcs, block_bytes, curves):
    snr = np.arange(25, -15, -0.002)
    rates = phyabs.bler(Q(snr, "dB"), mcs=mcs, block_bytes=block_bytes, curves=curves)
    return np.interp(rate, rates, snr)


@pytest.mark.parametrize(
    ("mcs", "expected"),
    [
        ("qpsk-1/2", [0.85, 1.35, 1.75]),
        ("qpsk-3/4", [3.89, 4.52, 5.10]),
        ("16qam-1/2", [6.43, 7.09, 7.62]),
        ("16qam-3/4", [10.37, 11.15, 11.84]),
        ("64qam-1/2", [10.81, 11.67, 12.36]),
        ("64qam-2/3", [14.11, 14.87, 15.50]),
        ("64qam-3/4", [15.67, 16.57, 17.37]),
        ("64qam-5/6", [17.18, 18.00, 18.77]),
    ],
)
def test_table_29_gives_the_snrs_of_equation_56(mcs, expected):
    assert snr_at([0.5, 0.1, 0.01], mcs, 54, "Table-29") == pytest.approx(expected, abs=0.011)


@pytest.mark.parametrize("curves", [None, "table-29"])
@pytest.mark.parametrize("mcs", TABLE_1, ids=str)
def test_every_block_of_table_1_has_a_curve_that_falls_from_one(mcs, curves):
    snr = Q(np.r_[-np.inf, -40:80:0.05, np.inf], "dB")
    for size in {size for slots in range(1, 25) for size in phyabs.fec_blocks(mcs, slots)}:
        rates = phyabs.bler(snr, mcs=mcs, block_bytes=size, curves=curves)
        assert rates[0] == 1
        assert 0 <= rates[-1] < 1e-7
        assert np.all(np.diff(rates) <= 0)


def test_counted_points_recover_the_curve_that_they_were_drawn_from(saved):
    snr = np.arange(-2, 4, 0.2)
    errors = np.random.default_rng(1).binomial(20_000, ndtr(-2 * (snr - 1)))
    rows = [f"qpsk,0.5,60,{x:.1f},20000,{n}\n" for x, n in zip(snr, errors, strict=True)]
    curves = saved(COUNTED + "".join(reversed(rows)))
    # At 1 % there are 200 errors: 7 % in rate, or 0.013 dB.
    expected = [1, 1 + 1.2816 / 2, 1 + 2.3263 / 2]
    assert snr_at([0.5, 0.1, 0.01], "qpsk-1/2", 60, curves) == pytest.approx(expected, abs=0.04)


def test_points_without_errors_or_successes_bound_the_curve(saved):
    points = [(-1, 1), (0, 1), (1, 0.5), (2, 0.4), (3, 0), (4, 0)]
    path = saved("mcs,snr_db,bler\n" + "".join(f"qpsk-1/2,{x},{p}\n" for x, p in points))
    snr, expected = np.transpose(points)
    rates = phyabs.bler(Q(snr, "dB"), mcs="qpsk-1/2", block_bytes=1000, curves=path)
    assert rates == pytest.approx(expected, abs=1e-4)


def test_rates_and_sizes_between_curves_are_interpolated(saved):
    # Binary-input AWGN capacity needs an Eb/N0 of 0.187, 1.059 and 1.626 dB at these rates.
    limit = {"1/2": 0.187, "2/3": 1.059 + 1.249, "3/4": 1.626 + 1.761}
    rows = [
        f"qpsk-{rate},{size},{limit[rate] + 8 / size**0.5 + offset},{p}\n"
        for rate in ("1/2", "3/4")
        for size in (16, 100)
        for offset, p in ((-1, 0.9), (0, 0.1))
    ]
    curves = phyabs.load_curves(saved("mcs,block_bytes,snr_db,bler\n" + "".join(rows)))
    for rate, snr in limit.items():
        assert snr_at(0.1, f"qpsk-{rate}", 64, curves) == pytest.approx(snr + 1, abs=0.005)
    for modulation, rate, size, message in [
        ("16qam", Fraction(1, 2), 64, "no 16qam, only qpsk"),
        ("qpsk", Fraction(5, 6), 64, "no qpsk at code rate 5/6"),
        ("qpsk", Fraction(1, 2), 600, "nearest is 100"),
    ]:
        with pytest.raises(ValueError, match=message):
            curves.block_error_rate([0.0], modulation, rate, size)


@pytest.mark.parametrize(
    ("sinr", "options", "error", "message"),
    [
        (Q(1, "dB"), {"block_bytes": 55}, ValueError, "nearest is 54"),
        (Q(1, "dB"), {"block_bytes": Q(60, "bit")}, ValueError, "plain whole number"),
        (Q(1, "dB"), {"block_bytes": 0}, ValueError, "block_bytes"),
        (Q(1, "dB"), {"curves": "table29"}, ValueError, "did you mean 'table-29'"),
        (Q(np.nan, "dB"), {}, ValueError, "NaN"),
        (Q(1, "dBm"), {}, pint.DimensionalityError, "ratio"),
        (1.0, {}, TypeError, "bare"),
    ],
)
def test_bler_refuses_bad_input(sinr, options, error, message):
    with pytest.raises(error, match=message):
        phyabs.bler(sinr, **{"mcs": "qpsk-1/2", "block_bytes": 60, **options})


@pytest.mark.parametrize(
    "content",
    [
        SAMPLE,
        SAMPLE.encode("utf-8-sig"),
        SAMPLE.encode("utf-16"),
        SAMPLE.encode("utf-16-be"),
        ("Résultats, série 1\r\n\r\n" + SAMPLE.replace("\n", "\r\n,,\r\n")).encode("cp1252"),
        "# columns: mcs, snr_db, bler\n" + SAMPLE,
        "BLER against snr_db\n" + SAMPLE,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
        SAMPLE.replace(",", "   "),
        SAMPLE.upper().replace("SNR_DB", " SNR (dB) ").replace(",-", ", \u2212"),
        SAMPLE.replace("0.9", "90 %").replace("0.001", "1E-03"),
        SAMPLE + SAMPLE,
    ],
    ids=range(14),
)
def test_a_csv_file_reads_the_same_however_it_was_saved(saved, content):
    snr = Q([-0.5, 1.25, 2.125], "dB")
    rates = phyabs.bler(snr, mcs="qpsk-1/2", block_bytes=60, curves=saved(content))
    assert rates == pytest.approx([0.9, 0.1, 0.001])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('x,n\n0.5,"20,000"', 20_000),
        ("x;n\n0,5;20.000", 20_000),
        ("x;n\n0,5;1 250 000", 1_250_000),
        ("x,n\n0.5,2e4", 20_000),
    ],
)
def test_thousands_are_told_from_decimals_by_the_other_numbers(saved, content, expected):
    assert read_table(saved(content), ["n"]).integers("n").tolist() == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04...", "workbook"),
        ("mcs,snr_db,bler\n", "no rows"),
        (SAMPLE.replace("snr_db", "ebn0_db"), "no header with the columns snr_db"),
        (SAMPLE.replace("bler", "ber"), "needs a column bler"),
        (SAMPLE.replace("mcs", "bler"), "more than one column"),
        (SAMPLE.replace(".", ","), "line 2: 5 cells .* semicolons"),
        (SAMPLE.replace("0.1\n", "\n"), "line 3: bler must be a number"),
        (SAMPLE.replace("0.1\n", "nan\n"), "line 3: bler must be a number"),
        (SAMPLE.replace("0.9", "90"), "line 2: .* from 0 to 1"),
        (SAMPLE.replace("0.001", "0.2"), "not monotonic.* 0.1 at 1.25 dB up to 0.2 at 2.125 dB"),
        (SAMPLE.replace("qpsk", "8psk"), "line 2: unknown MCS"),
        ("mcs;snr_db;bler\nqpsk-1/2;1,250;1\nqpsk-1/2;2;0", "line 2: snr_db '1,250' is ambiguous"),
        (COUNTED + "qpsk,1/2,60,1,1000,100\nqpsk,1/2,60,2,1000,300", "not monotonic"),
        (COUNTED + "qpsk,1/2,60,1,1000,100", "at least two points"),
        (COUNTED + "qpsk,1/2,60,1,10.000,1", "ambiguous"),
        (COUNTED + "qpsk,02-Jan,60,1,1000,100", "code_rate must be a number"),
    ],
    ids=range(17),
)
def test_a_faulty_curve_file_is_refused_with_its_cause(saved, content, message):
    with pytest.raises(ValueError, match=message):
        phyabs.load_curves(saved(content))

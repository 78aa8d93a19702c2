import numpy as np
import pint
import pytest
import xarray as xr
from scipy.integrate import quad

from emd16.phyabs import Amplifier, ofdm_symbols

Q = pint.get_application_registry().Quantity
RAPP = Amplifier(Q(1, "W"))
SYMBOLS = ofdm_symbols(symbols=20)


def test_rapp_is_equation_111():
    assert RAPP.amplify([0, 1j, 2, -1e200]) == pytest.approx([0, 0.8409j, 2 / 17**0.25, -1], 1e-4)
    linearised = Amplifier(Q(1, "W"), smoothness=30)
    assert linearised.amplify([0.8, 1.3, 1e9]) == pytest.approx([0.8, 1, 1])


@pytest.mark.parametrize(("smoothness", "backoff"), [(2, 3), (2, 8), (30, 3)])
def test_power_and_distortion_follow_bussgang_for_a_gaussian_signal(smoothness, backoff):
    drive = 10 ** (-backoff / 10)

    def moment(order):
        def gain(p):
            return (1 + (drive * p) ** smoothness) ** (-1 / (2 * smoothness))

        return quad(lambda p: p * gain(p) ** order * np.exp(-p), 0, 40)[0]

    point = Amplifier(Q(30, "dBm"), smoothness=smoothness).measure(Q(backoff, "dB"))
    correlated, distortion = (
        1000 * drive * moment(1) ** 2,
        1000 * drive * (moment(2) - moment(1) ** 2),
    )
    assert float(point.power) == pytest.approx(10 * np.log10(correlated), abs=0.02)
    measured = float((10 ** (point.spectrum / 10)).sum() - 10 ** (point.power / 10))
    assert measured == pytest.approx(distortion, rel=0.06)
    # Third-order products put 2/3 of their power in the band, and fifth-order ones 11/20.
    assert 0.55 < float(10 ** ((point.power - point.evm) / 10)) / measured < 0.68


@pytest.mark.parametrize(("spur_mhz", "limit_dbm"), [(5.4, -13), (8.1, -13), (12, -25)])
def test_the_mask_is_table_68(spur_mhz, limit_dbm):
    """Two tones at f and -f make lone products at 3 f, well above those at 5 f."""
    spacing = 10.9375e3
    symbols = ofdm_symbols(symbols=1)
    index = round(spur_mhz * 1e6 / 3 / spacing)
    symbols = symbols.where(np.isclose(abs(symbols.frequency), index * spacing), 0)
    point = Amplifier(Q(1, "W"), smoothness=1).measure(Q(20, "dB"), symbols=symbols)
    spur = point.spectrum.sel(frequency=3 * index * spacing, method="nearest")
    assert float(spur) == pytest.approx(30 + 20 * np.log10(0.005**1.5 / 2), abs=0.3)
    assert float(point.mask_margin) == pytest.approx(limit_dbm - float(spur), abs=0.1)


@pytest.mark.parametrize(("evm", "limit"), [(30, "evm"), (10, "mask")])
def test_the_highest_power_just_meets_the_tighter_limit(evm, limit):
    best = RAPP.highest_power(evm=Q(evm, "dB"), symbols=SYMBOLS)
    margins = {"evm": float(best.evm) - evm, "mask": float(best.mask_margin)}
    assert best.attrs["limited_by"] == limit
    assert 0 <= margins[limit] == min(margins.values()) < 0.05


def test_a_calibrated_amplifier_sends_just_the_power_of_table_3():
    options = {"evm": Q(30, "dB"), "symbols": SYMBOLS}
    for dbm in (23, 46):
        amplifier = RAPP.calibrated(Q(dbm, "dBm"), **options)
        assert float(amplifier.highest_power(**options).power) == pytest.approx(dbm, abs=0.03)


def test_evm_rises_with_back_off_and_leaves_out_reserved_tones():
    sweep = RAPP.measure(Q([0, 5, 10, 40], "dB"), symbols=SYMBOLS)
    assert (sweep.evm.diff("backoff") > 0).all()
    assert float(sweep.power[-1]) == pytest.approx(-10, abs=1e-3)
    half = SYMBOLS.assign_coords(reserved=SYMBOLS.frequency > 0)
    assert float(RAPP.measure(Q(40, "dB"), symbols=half).power) == pytest.approx(-13.01, abs=0.01)


def test_the_amplifier_refuses_bad_input():
    with pytest.raises(pint.DimensionalityError):
        Amplifier(30)
    with pytest.raises(ValueError, match="positive"):
        Amplifier(Q(1, "W"), smoothness=0)
    with pytest.raises(ValueError, match="beyond a channel"):
        Amplifier(Q(1, "W"), bandwidth=Q(5, "MHz")).measure(Q(5, "dB"))
    with pytest.raises(ValueError, match="finite"):
        RAPP.measure(Q(np.nan, "dB"))


def test_the_evm_of_several_cases_is_their_tenth_percentile():
    few = SYMBOLS.isel(symbol=slice(2))
    cases = [few.where(np.arange(840) // 140 == place, 0) for place in range(6)]
    each = xr.concat([RAPP.measure(Q(5, "dB"), symbols=case) for case in cases], "case")
    together = RAPP.measure(Q(5, "dB"), symbols=xr.concat(cases, "case"))
    worst = np.sort(each.evm)
    assert worst[1] - worst[0] > 0.01
    assert together.evm.item() == pytest.approx((worst[0] + worst[1]) / 2)
    assert together.mask_margin.item() == pytest.approx(each.mask_margin.min().item())
    assert together.spectrum.dims == ("case", "frequency")

"""The models as functions of quantities."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, Q, Quantity, choice, magnitude
from ..antenna import signed_angle
from . import feeder, indoor, macro, micro
from .catalogue import find, name_of
from .model import Model, Paths

_CARRIER = Q(2.5, "GHz")
_MAST, _LAMP_POST, _RELAY, _MOBILE = Q(32, "m"), Q(12.5, "m"), Q(10, "m"), Q(1.5, "m")
_HEAD_ON = Q(0, "deg")


class RangeWarning(UserWarning):
    """A path loss model is used outside its range of validity."""


def baseline(
    distance: Quantity, *, frequency: Quantity = _CARRIER, bs_height: Quantity = _MAST
) -> Quantity:
    """The mandatory model: EMD section 3.2.3.8, equation (24), 130.19 + 37.6 log(R / km).

    Equation (22) scales it to another `frequency` or `bs_height`. The height is above the
    ground, and the roofs are 17 m high. It holds for masts up to 50 m above them.

    >>> print(f"{baseline(Q(750, 'm')):.2f~}")
    125.49 dB
    """
    return _evaluate(macro.Baseline(), _paths(distance, frequency, bs_height))


def urban_macro(
    distance: Quantity,
    *,
    frequency: Quantity,
    bs_height: Quantity = _MAST,
    ms_height: Quantity = _MOBILE,
) -> Quantity:
    """Urban macrocell, modified COST 231 Hata: EMD section 3.2.3.1, equation (6).

    It holds from 35 m to 5 km and 2 to 6 GHz, for masts from 30 m. Other heights than the
    default change the loss as they do in appendix H.

    >>> print(f"{urban_macro(Q(1, 'km'), frequency=Q(2.5, 'GHz')):.1f~}")
    142.7 dB
    """
    return _evaluate(macro.UrbanMacro(), _paths(distance, frequency, bs_height, ms_height))


def suburban_macro(
    distance: Quantity,
    *,
    frequency: Quantity,
    bs_height: Quantity = _MAST,
    ms_height: Quantity = _MOBILE,
) -> Quantity:
    """Suburban macrocell: EMD section 3.2.3.2, equation (7). It holds where `urban_macro` does."""
    return _evaluate(macro.SuburbanMacro(), _paths(distance, frequency, bs_height, ms_height))


def cost231_hata(
    distance: Quantity,
    *,
    frequency: Quantity,
    bs_height: Quantity = _MAST,
    ms_height: Quantity = _MOBILE,
) -> Quantity:
    """COST 231 Hata in a city centre: EMD appendix H. For 1.5 to 2 GHz and masts from 30 m."""
    return _evaluate(macro.Cost231Hata(), _paths(distance, frequency, bs_height, ms_height))


def rural(
    distance: Quantity,
    *,
    frequency: Quantity,
    los: ArrayLike,
    bs_height: Quantity = _MAST,
    ms_height: Quantity = _MOBILE,
) -> Quantity:
    """Open rural macrocell: EMD section 3.2.3.7, equations (19) to (21).

    It holds from 2 to 6 GHz and up to 5 km, or with `los` from 20 m to 10 km.
    """
    return _evaluate(macro.Rural(), _paths(distance, frequency, bs_height, ms_height), los)


def urban_micro(distance: Quantity, *, frequency: Quantity, los: ArrayLike) -> Quantity:
    """Urban microcell, antennas at 12.5 and 1.5 m: EMD section 3.2.3.3, equations (8) to (12).

    Without `los`, the way leads round right angles through streets of 50 m, or over the roofs.
    """
    return _evaluate(micro.UrbanMicro(), _paths(distance, frequency, _LAMP_POST), los)


def urban_micro_streets(
    streets: Quantity, *, frequency: Quantity, turns: Quantity | None = None
) -> Quantity:
    """`urban_micro` without a line of sight, along given streets: equations (9) to (12).

    Parameters
    ----------
    streets : Quantity [length]
        Their lengths from the base station on, along the last axis.
    frequency : Quantity [frequency]
    turns : Quantity [angle], optional
        The change of direction at each junction, positive to the left, along the last axis.
        By default, right angles to the left and right in turn.
    """
    lengths = np.atleast_1d(magnitude("streets", streets, "m", gt=0))
    hertz = magnitude("frequency", frequency, "Hz", gt=0)
    junctions = lengths.shape[-1] - 1
    if junctions < 0:
        raise ValueError("streets needs at least one length")
    angles = np.pi / 2 * (-1.0) ** np.arange(junctions)
    if turns is not None:
        angles = signed_angle(np.atleast_1d(magnitude("turns", turns, "rad")))
    if angles.shape[-1] != junctions:
        raise ValueError(f"{junctions + 1} streets need {junctions} turns, got {angles.shape[-1]}")
    heading = np.cumsum(np.insert(angles, 0, 0, axis=-1), axis=-1)
    straight = np.abs((lengths * np.exp(1j * heading)).sum(axis=-1))
    illusory = micro.illusory_distances(_along_last(lengths), _along_last(angles / (np.pi / 2)))
    corners = micro.round_corners(illusory[-1], lengths.sum(axis=-1), lengths[..., 0], hertz)
    return Q(np.minimum(micro.over_roofs(straight), corners)[()], "dB")


def indoor_office(distance: Quantity, *, frequency: Quantity, walls: str | None = None) -> Quantity:
    """Indoor small office, 3 to 100 m: EMD section 3.2.3.4, equations (13) to (15).

    From a room to the corridor, or through `walls`: "light", one every 3 m, or "heavy", every 30 m.
    """
    model = indoor.IndoorOffice()
    if walls is not None:
        light = choice("kind of walls", walls, ("light", "heavy")) == "light"
        model = indoor.LightWalls() if light else indoor.HeavyWalls()
    return _evaluate(model, _paths(distance, frequency, _MOBILE))


def indoor_hotspot(distance: Quantity, *, frequency: Quantity, los: ArrayLike) -> Quantity:
    """Indoor hotspot: EMD section 3.2.3.5, equations (16) and (17).

    It holds from 20 to 60 m with `los`, where it lies below free space, and to 80 m without.
    """
    return _evaluate(indoor.IndoorHotspot(), _paths(distance, frequency, _MOBILE), los)


def outdoor_to_indoor(
    outdoors: Quantity, indoors: Quantity, *, frequency: Quantity, incidence: Quantity = _HEAD_ON
) -> Quantity:
    """From a microcell into a building, wall included: EMD section 3.2.3.6, equation (18).

    `outdoors` is the distance to the wall, `indoors` from there to the mobile, and `incidence`
    the angle between the outdoor path and the wall's normal, up to 90 degrees. It holds from
    2 to 6 GHz, where the two distances add up to between 3 m and 1 km.
    """
    whole = magnitude("outdoors", outdoors, "m", gt=0) + magnitude("indoors", indoors, "m", ge=0)
    model = indoor.OutdoorToIndoor(depth=indoors, incidence=incidence)
    return _evaluate(model, _paths(Q(whole, "m"), frequency, _LAMP_POST))


def free_space(distance: Quantity, *, frequency: Quantity) -> Quantity:
    """Friis's loss between isotropic antennas."""
    return _evaluate(feeder.FreeSpace(), _paths(distance, frequency, _MAST))


def type_d(
    distance: Quantity,
    *,
    frequency: Quantity,
    bs_height: Quantity = _MAST,
    rs_height: Quantity = _MAST,
) -> Quantity:
    """IEEE 802.16j Type D, both ends above the roofs, 100 m to 8 km: EMD section 14.3.1.1.2."""
    return _evaluate(feeder.TypeD(), _paths(distance, frequency, bs_height, rs_height, "rs_height"))


def below_roof_feeder(
    distance: Quantity,
    *,
    frequency: Quantity,
    model: str = "baseline",
    bs_height: Quantity = _MAST,
    rs_height: Quantity = _RELAY,
) -> Quantity:
    """From a base station to a relay below the roofs: EMD section 14.3.1.2.2.

    `model` is the macrocell's: "baseline", "urban-macro" or "suburban-macro".
    """
    cell = find(choice("macrocell model", model, ("baseline", "urban-macro", "suburban-macro")))
    paths = _paths(distance, frequency, bs_height, rs_height, "rs_height")
    return _evaluate(feeder.BelowRoofFeeder(cell), paths)


def walfisch_ikegami(
    distance: Quantity,
    *,
    frequency: Quantity,
    los: ArrayLike,
    bs_height: Quantity = _RELAY,
    ms_height: Quantity = _MOBILE,
) -> Quantity:
    """COST 231 Walfisch-Ikegami, 20 m to 5 km: EMD section 14.3.1.2.3.

    In a city centre with roofs 15 m high and 50 m apart, and streets 25 m wide at 30 degrees.
    """
    paths = _paths(distance, frequency, bs_height, ms_height)
    return _evaluate(micro.WalfischIkegami(), paths, los)


def winner_b1(
    distance: Quantity,
    across: Quantity | None = None,
    *,
    frequency: Quantity,
    bs_height: Quantity = _LAMP_POST,
    ms_height: Quantity = _MOBILE,
) -> Quantity:
    """WINNER II B1 urban microcell, 10 m to 5 km and 2 to 6 GHz: EMD Table 51.

    The mobile is `distance` along the base station's street, in sight; or from there `across`
    into a crossing street, out of sight.
    """
    model, paths = micro.WinnerB1(), _paths(distance, frequency, bs_height, ms_height)
    if across is None:
        return _evaluate(model, paths, True)
    second = magnitude("across", across, "m", gt=0)
    model.check(paths)
    streets = replace(paths, distance=np.append(paths.distance, second))
    warn_outside_range(model, model.extrapolations(streets, np.array(False)), stacklevel=2)
    return Q(micro.b1_nlos(paths.distance, second, paths), "dB")


def m2135(
    scenario: str,
    distance: Quantity,
    *,
    frequency: Quantity,
    los: ArrayLike,
    bs_height: Quantity | None = None,
    ms_height: Quantity = _MOBILE,
) -> Quantity:
    """Report ITU-R M.2135's `scenario`: "uma", "umi", "sma" or "rma", to a mobile outdoors.

    By default the base station is 25, 10, 35 and 35 m high.
    """
    masts = {"uma": 25, "umi": 10, "sma": 35, "rma": 35}
    name = choice("M.2135 scenario", scenario, masts)
    mast = Q(masts[name], "m") if bs_height is None else bs_height
    return _evaluate(find(f"m2135-{name}"), _paths(distance, frequency, mast, ms_height), los)


def los_probability(model: str, distance: Quantity) -> Array:
    """The chance of a line of sight in one of `MODELS`: EMD Table 7 and section 14.3.1.2.3.

    It is 0 in a model that has no such state, such as the baseline.
    """
    paths = _paths(distance, _CARRIER, _MAST)
    return find(model).los_probability(paths) + np.zeros(paths.distance.shape)


def warn_outside_range(model: Model, phrases: Sequence[str], stacklevel: int) -> None:
    """One warning for all the ranges that were left, if any."""
    if phrases:
        model = model.macro if isinstance(model, feeder.BelowRoofFeeder) else model
        message = f"the {name_of(model)} path loss is extrapolated: it holds for "
        warnings.warn(message + "; ".join(phrases), RangeWarning, stacklevel=stacklevel + 1)


def _paths(
    distance: Quantity,
    frequency: Quantity,
    bs_height: Quantity,
    ms_height: Quantity = _MOBILE,
    ms_name: str = "ms_height",
) -> Paths:
    return Paths(
        magnitude("distance", distance, "m", gt=0),
        magnitude("frequency", frequency, "Hz", gt=0),
        magnitude("bs_height", bs_height, "m", gt=0),
        magnitude(ms_name, ms_height, "m", gt=0),
    )


def _evaluate(model: Model, paths: Paths, los: ArrayLike = False) -> Quantity:
    state = np.asarray(los)
    if state.dtype != bool:
        raise TypeError(f"los must be True, False or an array of those, got {los!r}")
    model.check(paths)
    warn_outside_range(model, model.extrapolations(paths, state), stacklevel=3)
    return Q(model.loss(paths, state)[()], "dB")


def _along_last(values: Array) -> list[Array]:
    return list(np.moveaxis(values, -1, 0))

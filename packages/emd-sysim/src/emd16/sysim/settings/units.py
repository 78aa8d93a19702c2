"""Quantities as people write them, to a number in a given unit and back to text."""

import functools
import math
import re
from numbers import Real
from typing import Any

import pint

Q = pint.get_application_registry().Quantity  # type: ignore[no-untyped-call]

_NUMBER_AND_UNIT = re.compile(
    r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|(?:nan|inf|infinity)\b))\s*(.*)", re.I | re.S
)
# Names joined by "/" or "*", with powers of one digit: pint would evaluate any arithmetic.
_FACTOR = r"(?:[^\W\d]+(?:(?:\^|\*\*)-?\d)?|%|°)"
_UNIT = re.compile(rf"(?:1\s*/\s*)?{_FACTOR}(?:\s*[/*]\s*{_FACTOR})*")
_SPELLINGS = {
    "db": "dB",
    "dbi": "dB",
    "dbc": "dB",
    "dbm": "dBm",
    "dbw": "dBW",
    "dbm/hz": "dBm/Hz",
    "hz": "Hz",
    "khz": "kHz",
    "ghz": "GHz",
    "kmph": "km/h",
    "km/hr": "km/h",
    "°": "deg",
}
# The units among which `text` chooses.
_FAMILIES = (
    ("m", "km"),
    ("s", "ms", "us", "ns"),
    ("Hz", "kHz", "MHz", "GHz"),
    ("km/h", "m/s"),
    ("dBm", "W", "mW"),
    ("bit/s", "kbit/s", "Mbit/s"),
    ("deg", "rad"),
)
_LEVEL_PER = re.compile(r"(dBm|dBW)\s*/\s*(.+)")
_GAIN_PER = re.compile(r"dB\s*/\s*(.+)")


def magnitude(value: Any, unit: str) -> float:
    """The finite number of `unit` in `value`, which is text or a pint quantity.

    Raises ValueError with the cause, and never guesses a unit.
    """
    number, given = _split(value, unit)
    shown = f"{number:g} {given}"
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, got {shown}")
    try:
        converted = _convert(number, given, unit)
    except pint.UndefinedUnitError:
        raise ValueError(
            f"{given!r} is not a known unit (case matters); use {_units_like(unit)}"
        ) from None
    except (pint.PintError, TypeError):
        raise ValueError(f"{shown} has the wrong kind of unit; use {_units_like(unit)}") from None
    except (ValueError, OverflowError):
        converted = math.nan
    if not math.isfinite(converted):
        raise ValueError(f"{shown} has no finite value in {unit}")
    return converted


def text(value: Any) -> str:
    """The most readable text that `magnitude` reads back as exactly `value`."""
    number, unit = float(value.magnitude), symbol(value.units)
    family = next((family for family in _FAMILIES if unit in family), ())
    spellings = []
    for other in (*family, unit):
        try:
            there = number if other == unit else float(f"{_convert(number, unit, other):.12g}")
            if _convert(there, other, unit) == number:
                spellings.append((repr(there).removesuffix(".0"), other))
        except (ValueError, OverflowError):  # no power has no level
            continue
    digits, chosen = min(spellings, key=lambda spelling: _awkwardness(spelling[0]))
    return f"{digits} {chosen}"


class Picklable:
    """Unpickles as the quantity `value`, which pint itself cannot do for one in dBm/Hz."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return _quantity, (self._value.magnitude, symbol(self._value.units))


def _quantity(number: float, unit: str) -> Any:
    return Q(number, unit)


def _awkwardness(digits: str) -> int:
    return len(digits.lstrip("-")) + 9 * ("e" in digits) + 2 * (0 < abs(float(digits)) < 1)


def symbol(units: Any) -> str:
    """The short name of a pint unit, in plain ASCII."""
    # pint turns a level within a compound unit into a "delta" unit that it cannot abbreviate.
    name = format(units, "C")
    if level := re.fullmatch(r"(?:delta_)?(decibel\w*)/(\w+)", name):
        return f"{symbol(Q(1, level[1]).units)}/{symbol(Q(1, level[2]).units)}"
    return format(units, "~C").replace("µ", "u").replace("μ", "u")


def _split(value: Any, unit: str) -> tuple[float, str]:
    if isinstance(value, pint.Quantity):
        number = value.magnitude
        if getattr(number, "shape", ()) != () or isinstance(number, bool | complex):
            raise ValueError(f"must be one real number with a unit, got {value}")
        number, given = float(number), symbol(value.units)
    elif isinstance(value, Real) and not isinstance(value, bool):
        number, given = float(value), ""
    elif isinstance(value, str):
        number, given = _split_text(value, unit)
    else:
        raise ValueError(f'must be a number with a unit, such as "1 {unit}", got {value!r}')
    if not given:
        raise ValueError(f"{number:g} has no unit; add {_units_like(unit)}")
    return number, given


def _split_text(value: str, unit: str) -> tuple[float, str]:
    plain = value.strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if re.search(r"\d,\d", plain):
        raise ValueError(
            f"the comma in {value!r} is ambiguous; write decimals with a point "
            "and thousands without a separator"
        )
    match = _NUMBER_AND_UNIT.fullmatch(plain)
    if not match or len(plain) > 100 or (match[2] and not _UNIT.fullmatch(match[2])):
        raise ValueError(f'must be one number and then a unit, such as "1 {unit}", got {value!r}')
    return float(match[1]), _SPELLINGS.get(match[2].lower(), match[2])


@functools.lru_cache(maxsize=4096)  # writing one scenario takes hundreds, of 0.2 ms each
def _convert(number: float, given: str, unit: str) -> float:
    if given == unit:
        return number
    if _kind(given) != _kind(unit):
        raise TypeError
    if (gain := _GAIN_PER.fullmatch(given)) and (wanted := _GAIN_PER.fullmatch(unit)):
        given, unit = f"1/{gain[1]}", f"1/{wanted[1]}"
    if level := _LEVEL_PER.fullmatch(given):  # pint cannot convert a level within a compound unit
        number, given = _convert(number, level[1], "W"), f"W/{level[2]}"
    if level := _LEVEL_PER.fullmatch(unit):
        return _convert(float(Q(number, given).m_as(f"W/{level[2]}")), "W", level[1])
    if unit in ("dBm", "dBW") and given not in ("dBm", "dBW"):
        converted = 10 * math.log10(Q(number, given).m_as("mW" if unit == "dBm" else "W"))
    elif given in ("dBm", "dBW") and abs(number) > 1000:
        raise OverflowError
    else:
        converted = float(Q(number, given).m_as(unit))
    # So that "9 ms" and "0.009 s" are the same scenario.
    rounded = float(f"{converted:.12g}")
    return rounded if math.isclose(rounded, converted, rel_tol=4e-15) else converted


def _kind(unit: str) -> str:
    """What pint's dimensions do not tell apart: a gain, an angle, bits and a plain ratio."""
    if level := _LEVEL_PER.fullmatch(unit):
        unit = f"W/{level[2]}"
    if gain := _GAIN_PER.fullmatch(unit):
        return f"gain per {_kind(gain[1])}"
    one = Q(1.0, unit)
    if one.units == Q(1.0, "dB").units:
        return "gain"
    return str(sorted((name, float(power)) for name, power in one.to_root_units().unit_items()))


def _units_like(unit: str) -> str:
    family = next((family for family in _FAMILIES if unit in family), (unit,))
    return " or ".join(family)

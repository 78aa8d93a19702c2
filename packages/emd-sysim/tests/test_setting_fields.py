"""Quantities, names, plug-ins and files in a section."""

import pickle
from typing import Annotated, Any

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emd16.sysim.settings import units
from emd16.sysim.settings.fields import AS_TEXT, Q, Quantity, Section, plugin, quantity


class Example(Section):
    distance: Annotated[Quantity, quantity("m", gt=0, le=1e6), AS_TEXT] = "1 km"
    power: Annotated[Quantity, quantity("dBm"), AS_TEXT] = "0 dBm"
    gain: Annotated[Quantity, quantity("dB"), AS_TEXT] = "0 dB"
    noise: Annotated[Quantity, quantity("dBm/Hz"), AS_TEXT] = "-174 dBm/Hz"
    speed: Annotated[Quantity, quantity("m/s"), AS_TEXT] = "3 km/h"
    time: Annotated[Quantity, quantity("s"), AS_TEXT] = "5 ms"
    angle: Annotated[Quantity, quantity("deg"), AS_TEXT] = "70 deg"
    count: int = 1
    counts: tuple[float, ...] = ()
    flag: bool = False
    model: Annotated[Any, plugin(("round-robin", "max-rate"))] = "max-rate"


@pytest.mark.parametrize(
    ("key", "written", "expected"),
    [
        ("distance", "1.5km", 1500),
        ("distance", " 1500\N{NO-BREAK SPACE}m ", 1500),
        ("distance", "1.5e3 m", 1500),
        ("distance", Q(1.5, "km"), 1500),
        ("power", "40 W", 46.0206),
        ("power", "16 dBW", 46),
        ("power", "46 dbm", 46),
        ("power", "\N{MINUS SIGN}3 dBm", -3),
        ("power", Q(200, "mW"), 23.0103),
        ("gain", "17 dBi", 17),
        ("noise", "4e-21 W/Hz", -173.9794),
        ("noise", "-114 dBm/MHz", -174),
        ("noise", Q(-174, "dBm/Hz"), -174),
        ("speed", "36 km/h", 10),
        ("time", "250 \N{MICRO SIGN}s", 250e-6),
        ("angle", "70\N{DEGREE SIGN}", 70),
    ],
    ids=lambda value: ascii(value) if isinstance(value, str) else "",
)
def test_a_quantity_is_read_as_people_write_it(key, written, expected):
    assert getattr(Example(**{key: written}), key).magnitude == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("key", "written", "cause"),
    [
        ("distance", "1,5 km", "comma"),
        ("distance", "1,500 m", "comma"),
        ("distance", "1 500 m", "one number and then a unit"),
        ("distance", "1500", "no unit; add m or km"),
        ("distance", 1500, "no unit; add m or km"),
        ("distance", True, "a number with a unit"),
        ("distance", "3 s", "wrong kind of unit; use m or km"),
        ("distance", "3 furlongz", "not a known unit"),
        ("distance", "nan m", "finite"),
        ("distance", "1e999 m", "finite"),
        ("distance", "1 m**9**9**9", "one number and then a unit"),
        ("distance", "-1 m", "above 0 m and at most 1000 km"),
        ("distance", Q([1, 2], "m"), "one real number"),
        ("gain", 3, "no unit; add dB"),
        ("gain", "3 dBm", "wrong kind of unit; use dB"),
        ("gain", "3 %", "wrong kind of unit; use dB"),
        ("power", "3 dB", "wrong kind of unit; use dBm"),
        ("power", "0 W", "no finite value"),
        ("angle", "3 dB", "wrong kind of unit; use deg"),
        ("count", True, "valid integer"),
        ("counts", [1, False], "valid number"),
        ("model", "max-rat", "did you mean 'max-rate'"),
        ("model", Example(), "a class"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_value_is_refused_with_its_cause(key, written, cause):
    with pytest.raises(ValueError, match=cause):
        Example(**{key: written})


def test_text_reads_well_and_does_not_depend_on_how_it_was_written():
    example = Example(distance="1500 m", power="40 W", time="0.009 s", flag=True)
    dump = example.model_dump(mode="json")
    assert [dump[key] for key in ("distance", "power", "noise", "speed", "time", "flag")] == [
        *("1.5 km", "40 W", "-174 dBm/Hz", "3 km/h", "9 ms", True)
    ]
    assert example == Example(distance="1.5km", power="40000 mW", time="9 ms", flag=True)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(1e-12, 1e6), st.floats(-5000, 5000))
def test_text_round_trips_exactly(size, level):
    example = Example(distance=Q(size, "m"), speed=Q(size, "km/h"), power=Q(level, "dBm"))
    assert Example(**example.model_dump(mode="json")) == example


@pytest.mark.parametrize(
    ("written", "unit", "expected"),
    [
        ("10 m/s", "km/h", 36),
        ("1 kB/s", "kbit/s", 8),
        ("1 us", "ns", 1000),
        ("5 dB/km", "dB/m", 0.005),
    ],
)
def test_compound_units_convert_in_any_direction(written, unit, expected):
    assert units.magnitude(written, unit) == expected
    assert units.magnitude(units.text(Q(expected, unit)), unit) == expected


def test_a_section_can_be_pickled():
    assert pickle.loads(pickle.dumps(Example(count=3))) == Example(count=3)


def test_a_plugin_is_a_name_a_reference_or_a_class_and_is_not_imported():
    assert Example(model=" Round-Robin").model == "round-robin"
    assert Example(model="no_such.module:Class").model == "no_such.module:Class"
    assert Example(model=dict).model is dict
    assert Example(model=dict).model_dump(mode="json")["model"] == "builtins:dict"

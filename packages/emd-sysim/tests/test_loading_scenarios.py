"""Presets, files, `extends` and overrides."""

import codecs
from pathlib import Path

import numpy as np
import pytest

from emd16 import sysim
from emd16.sysim import schema

TEXT = """\
# Größere Zellen
extends = "Baseline"
seed = 7
[layout]
site_distance = "2km"
[bs]
beamwidth = "65°"
"""


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, "utf-8")
    return path


def errors(*arguments):
    with pytest.raises(ValueError, match="error") as caught:
        sysim.load_scenario(*arguments)
    return dict(line.strip().split(": ", 1) for line in str(caught.value).splitlines()[1:])


def test_the_baseline_is_the_schema_s_defaults():
    assert sysim.load_scenario("BASELINE") == sysim.Scenario()


@pytest.mark.parametrize("name", sysim.presets())
def test_each_preset_has_a_description_and_shows_as_toml_that_reads_the_same(name, tmp_path):
    assert len(sysim.presets()[name].split()) > 3
    shown = write(tmp_path / "shown.toml", sysim.show(name))
    assert sysim.load_scenario(shown) == sysim.load_scenario(name)


def test_only_a_key_that_is_unset_by_default_may_be_unset():
    """TOML has no null, so `show` leaves such a key out, and it must come back unset."""

    def faults(annotation):
        for section in schema.tables(annotation):
            for name, field in section.model_fields.items():
                optional = type(None) in schema.alternatives(field.annotation)
                if optional and field.default is not None:
                    yield f"{section.__name__}.{name}"
                yield from faults(schema.child(field.annotation, 0) or field.annotation)

    assert list(faults(sysim.Scenario)) == []


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
        TEXT.replace("\n", "\r").encode(),
    ],
    ids=["utf-8", "bom", "utf-16", "big-endian", "no-bom", "utf-32", "windows", "cr"],
)
def test_a_file_reads_the_same_however_it_was_saved(content, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    scenario = sysim.load_scenario(tmp_path / "s.toml")
    assert scenario.seed == 7
    assert scenario.layout.site_distance.m_as("m") == 2000
    assert scenario.bs.beamwidth.m_as("deg") == 65


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"[layout]\nsite_distance = 1.5 km", "(?s)line 2.*need quotes"),
        ("extends = \u201cbaseline\u201d".encode(), "straight quotes"),
        (b"seed = 1,5", "decimals with a point"),
        (b"\x89HDF\r\n\x1a\n\0\0\1", "not a text file"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"#" * 10_000_001, "10 MB"),
        (b"\n", "is empty"),
        (b"extends = 3", "extends: must be one preset"),
        (b'extends = "basline"', "extends: .*did you mean 'baseline'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_gets_the_cause(content, cause, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        sysim.load_scenario(tmp_path / "s.toml")


def test_every_error_is_reported_at_once_with_the_nearest_key(tmp_path):
    text = """
        drops = true
        users_per_sector = 3
        directions = ["dl", "up"]
        layout = { site_distanse = "1 km", min_distance = "-1 m" }
        bs.power = 40
        phy.mapping = "mib"
        channel.mix = [{ profile = "veh-a", speed = "3 kg", share = 1 }]
    """
    found = errors(write(tmp_path / "s.toml", text))
    expected = {
        "drops": "whole number",
        "users_per_sector": "did you mean 'layout.users_per_sector'",
        "directions.1": "'dl' or 'ul'",
        "layout.site_distanse": "did you mean 'layout.site_distance'",
        "layout.min_distance": "above 0 m",
        "bs.power": "no unit",
        "phy.mapping": "did you mean 'mmib'",
        "channel.mix.0.speed": "wrong kind of unit",
    }
    assert found.keys() == expected.keys()
    for key, words in expected.items():
        assert words in found[key]


def test_extends_merges_sections_replaces_the_rest_and_starts_at_each_file_s_folder(tmp_path):
    write(tmp_path / "base" / "trace.txt", "")
    write(
        tmp_path / "base" / "parent.toml",
        """
        layout = { sites = 7, users_per_sector = 3 }
        traffic = { mix = { voip = 0.5, ftp = 0.5 }, video.traces = ["trace.txt"] }
        """,
    )
    child = """
        extends = "../base/parent.toml"
        layout.users_per_sector = 4
        traffic.mix = { video-trace = 1.0 }
    """
    scenario = sysim.load_scenario(write(tmp_path / "mine" / "child.toml", child))
    assert (scenario.layout.sites, scenario.layout.users_per_sector) == (7, 4)
    assert [line.model for line in scenario.traffic.mix] == ["video-trace"]
    assert scenario.traffic.video.traces == (Path(tmp_path, "base", "trace.txt").resolve(),)


def test_a_cycle_of_extends_is_refused(tmp_path):
    write(tmp_path / "a.toml", 'extends = "b.toml"')
    write(tmp_path / "b.toml", 'extends = "./a.toml"')
    with pytest.raises(ValueError, match=r"cycle, a.toml -> b.toml -> a.toml"):
        sysim.load_scenario(tmp_path / "a.toml")


def test_overrides_reach_into_tables_and_arrays_and_leave_the_rest():
    first = sysim.load_scenario("baseline", {"layout.sites": 7, "seed": 5})
    changes = {"channel.mix.1.speed": "60 km/h", "directions": "UL", "seed": None}
    second = sysim.load_scenario(first, changes)
    assert [line.speed.m_as("km/h") for line in second.channel.mix] == pytest.approx([3, 60, 120])
    assert second.directions == ("ul",)
    assert (second.layout.sites, second.seed) == (7, sysim.Scenario().seed)
    assert "index" in errors("baseline", {"channel.mix.3.speed": "1 km/h"})["channel.mix.3.speed"]


def test_unset_puts_any_key_back_to_its_default(tmp_path):
    (tmp_path / "parent.toml").write_text('drops = 3\ndirections = ["ul"]\nbs.tilt = "5 deg"')
    (tmp_path / "child.toml").write_text('extends = "parent.toml"\ndrops = "unset"\nbs = "Unset"')
    undone = sysim.load_scenario(tmp_path / "child.toml", {"directions": "unset"})
    assert undone == sysim.load_scenario("baseline")
    with pytest.raises(ValueError, match="dorps: unknown key"):
        sysim.load_scenario("baseline", {"dorps": "unset"})


def test_numpy_s_numbers_and_arrays_are_as_good_as_python_s():
    plain = {"seed": 3, "packet_log": True, "directions": ["ul"], "mac.error_target": 0.25}
    given = {key: np.array(value)[()] for key, value in plain.items()}
    assert sysim.show("baseline", given) == sysim.show("baseline", plain)
    with pytest.raises(ValueError, match="drops: must be a whole number"):
        sysim.load_scenario("baseline", {"drops": np.True_})

"""The generated references are complete, and what the manual promises of stored files holds."""

import importlib
import re
import runpy
import tomllib
from pathlib import Path

import pytest

from emd16 import sysim
from emd16.sysim import schema
from emd16.sysim.runs import storage

ROOT = Path(__file__).parents[1]
fill = runpy.run_path(str(ROOT / "docs" / "_ext" / "generated_pages.py"))["fill"]


def test_the_scenario_reference_has_each_key_with_a_default_that_loads():
    listed, defaults, table = set(), {}, ""
    for line in fill("<!-- generated: keys -->").splitlines():
        if heading := re.match(r"#+ .*`\[?([\w.]+)\]?`", line):
            table, in_array = f"{heading[1]}.", "[" not in line
            listed.add(heading[1])
        elif row := re.match(r"\| `(\w+)` \| (?:`(.*?)`|unset|required) \| \S", line):
            listed.add(table + row[1])
            if row[2] and not (table and in_array):
                defaults[table + row[1]] = tomllib.loads(f"v = {row[2]}")["v"]
    assert listed >= set(schema.keys(sysim.Scenario))
    assert defaults["layout.site_distance"] == "1.5 km"  # Table 3
    assert sysim.show("baseline", defaults) == sysim.show("baseline")


def test_the_scenario_reference_states_limits_and_choices():
    text = fill("<!-- generated: keys -->")
    assert '| `gain` | `"17 dB"` | -50 dB to 50 dB | Of the antenna' in text
    assert '| `duplex` | `"tdd"` | `"tdd"`, `"fdd"` |' in text
    assert '`"outer-loop"`, `"module:Class"`' in text


@pytest.mark.parametrize("folder", sorted(path.name for path in ROOT.glob("packages/emd-*")))
def test_the_api_reference_has_each_public_name(folder):
    package = importlib.import_module(folder.replace("emd-", "emd16."))
    part = fill("<!-- generated: api -->").split(f"\n## {package.__name__}\n")[1].split("\n## ")[0]
    assert set(re.findall(r"(?m)^\.\. \w+:: (?:[\w.]+\.)?(\w+)$", part)) >= set(package.__all__)


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_the_scenario_of_each_stored_format_still_loads(version):
    file = ROOT / "packages" / "emd-sysim" / "tests" / "data" / f"format-{version}.nc"
    stored = tomllib.loads(sysim.open_results(file).attrs["scenario"])
    loaded = tomllib.loads(sysim.show(file))
    assert dict(schema.leaves(stored)).items() <= dict(schema.leaves(loaded)).items()


def test_the_citation_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")

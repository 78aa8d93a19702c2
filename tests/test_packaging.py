"""The root project bundles the six packages, so it must ask for all that they ask for."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
BUNDLE = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PARTS = {
    path.parent.name: tomllib.loads(path.read_text("utf-8"))["project"]
    for path in ROOT.glob("packages/*/pyproject.toml")
}


def test_the_bundle_depends_on_what_the_packages_depend_on():
    wanted = {item for part in PARTS.values() for item in part["dependencies"]}
    outside = {item for item in wanted if not item.startswith("emd-")}
    assert set(BUNDLE["project"]["dependencies"]) == outside


def test_the_bundle_has_the_extras_of_the_packages():
    wanted = {}
    for part in PARTS.values():
        for extra, items in part.get("optional-dependencies", {}).items():
            wanted.setdefault(extra, set()).update(items)
    extras = BUNDLE["project"]["optional-dependencies"]
    assert {extra: set(items) for extra, items in extras.items()} == wanted


def test_the_bundle_has_the_commands_of_the_packages():
    wanted = {k: v for part in PARTS.values() for k, v in part.get("scripts", {}).items()}
    assert BUNDLE["project"]["scripts"] == wanted


def test_the_bundle_holds_all_six_source_trees():
    wheel = BUNDLE["tool"]["hatch"]["build"]["targets"]["wheel"]
    trees = {f"packages/{name}/src" for name in PARTS}
    assert len(trees) == 6
    for key in ("only-include", "sources", "dev-mode-dirs"):
        assert set(wheel[key]) == trees


def test_all_have_one_version_and_the_simulator_pins_its_siblings_to_it():
    version, python = BUNDLE["project"]["version"], BUNDLE["project"]["requires-python"]
    assert {(p["version"], p["requires-python"]) for p in PARTS.values()} == {(version, python)}
    for name, part in PARTS.items():
        siblings = {item for item in part["dependencies"] if item.startswith("emd-")}
        expected = {f"{other}=={version}" for other in PARTS if other != name}
        assert siblings == (expected if name == "emd-sysim" else set())

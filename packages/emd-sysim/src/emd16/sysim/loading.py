"""From a preset, a file and overrides to a validated scenario, and back to TOML."""

import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from emd16.sysim import problems, reading, schema
from emd16.sysim.settings.fields import TextFromFile, is_unset, suggestion
from emd16.sysim.settings.scenario import Scenario

Source = Scenario | str | os.PathLike[str]

MAX_EXTENDS = 100
_PRESETS = Path(__file__).with_name("presets")


def presets() -> dict[str, str]:
    """The description of each built-in scenario, by name."""
    return {
        name: path.read_text("utf-8").partition("\n")[0].removeprefix("#").strip()
        for name, path in _preset_files().items()
    }


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Resolve and validate a scenario. No plug-in is imported.

    Parameters
    ----------
    source
        A preset's name, a TOML file, a stored run (its folder or `results.nc`) or a scenario.
    overrides
        Values by dotted key, such as ``{"layout.site_distance": "900 m"}``. A quantity may be
        text or a pint quantity, a plug-in a class; None or "unset" puts a key back
        to its default.

    Raises
    ------
    ValueError
        With one line for each key at fault.
    """
    if isinstance(source, Scenario):
        data, name = _as_tables(source), "the scenario"
    elif isinstance(source, str | os.PathLike):
        data, name = _read(_find(os.fspath(source), Path()), ()), os.fspath(source)
    else:
        got = reprlib.repr(source)
        raise TypeError(f"a scenario is a preset's name, a path or a Scenario, got {got}")
    if not isinstance(overrides, Mapping | None):
        raise TypeError(f'overrides map keys to values, as in {{"drops": 4}}, got {overrides!r}')
    faults = []
    for key, value in (overrides or {}).items():
        try:
            data = _override(data, Scenario, str(key).strip().split("."), value)
        except ValueError as error:
            faults.append(f"{key}: {error}")
    try:
        scenario = Scenario.model_validate(data)
    except ValidationError as error:
        faults += problems.describe(error, Scenario)
    if faults:
        count = f"{len(faults)} errors" if len(faults) > 1 else "an error"
        raise ValueError("\n  ".join([f"{name} has {count}:", *faults]))
    return scenario


def show(source: Source, overrides: Mapping[str, Any] | None = None) -> str:
    """The resolved scenario as TOML that runs as it is; arguments as for `load_scenario`."""
    return as_toml(load_scenario(source, overrides))


def as_toml(scenario: Scenario) -> str:
    """Every setting of `scenario`, as the text of a scenario file."""
    return tomli_w.dumps(scenario.model_dump(mode="json", exclude_none=True), indent=2)


def _preset_files() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _PRESETS.glob("*.toml")))


def _find(name: str, folder: Path) -> Path:
    known = _preset_files()
    if name.strip().lower() in known:
        return known[name.strip().lower()]
    path = folder / os.path.expanduser(name)
    if name.strip() and os.path.exists(path):
        return path
    files = [file.name for file in folder.glob("*.toml") if folder != _PRESETS]
    raise ValueError(
        f"{name!r} is neither a file nor a preset{suggestion(name, [*known, *files])}; "
        f"the presets are {', '.join(known)}"
    )


def _read(path: Path, extended_by: tuple[Path, ...]) -> dict[str, Any]:
    chain = (*extended_by, path.resolve())
    if chain[-1] in extended_by:
        raise ValueError(f"extends: a cycle, {' -> '.join(file.name for file in chain)}")
    if len(chain) > MAX_EXTENDS:
        raise ValueError(f"extends: a chain may have at most {MAX_EXTENDS} files")
    if path.is_dir() or path.suffix == ".nc":
        from emd16.sysim.runs.storage import open_results  # spares a plain scenario xarray's import

        return reading.parse_toml(open_results(path).attrs["scenario"], origin=path)
    data = reading.read_toml(path)
    if "extends" not in data:
        return data
    parent = data.pop("extends")
    try:
        if not isinstance(parent, TextFromFile):
            raise ValueError(f"must be one preset's name or one file's path, got {parent!r}")
        parent_path = _find(parent, parent.folder)
    except ValueError as error:
        raise ValueError(f"{path}: extends: {error}") from None
    merged: dict[str, Any] = _merge(_read(parent_path, chain), data, Scenario)
    return merged


def _merge(old: Any, new: Any, annotation: Any) -> Any:
    """Sections merge key by key. Any other value, a table of shares too, is replaced whole."""
    if not (schema.tables(annotation) and isinstance(old, dict) and isinstance(new, Mapping)):
        return new
    return old | {
        key: _merge(old.get(key), value, schema.child(annotation, key))
        for key, value in new.items()
    }


def _override(old: Any, annotation: Any, parts: list[str], value: Any) -> Any:
    """A copy of `old` with `value` at the key `parts`."""
    if not parts:
        if isinstance(value, str) and schema.is_array(annotation):  # as in `directions=dl,ul`
            items = reading.split_values(value.strip().removeprefix("[").removesuffix("]"))
            return [reading.parse_value(item) for item in items]
        return _merge(old, value, annotation)
    head, *rest = parts
    if not head:
        raise ValueError("a key is names joined by single dots, as in layout.site_distance")
    old = _as_tables(old)
    if isinstance(old, list):
        if not (head.isdecimal() and int(head) < len(old)):
            raise ValueError(f"{head!r} is not an index of this array of {len(old)}, from 0")
        index = int(head)
        item = _override(old[index], schema.child(annotation, index), rest, value)
        return [*old[:index], item, *old[index + 1 :]]
    table = dict(old) if isinstance(old, Mapping) else {}
    inner = schema.child(annotation, head)
    if rest and head not in table and inner is not None and not schema.tables(inner):
        table[head] = _default(annotation, head)
    if not rest and (value is None or is_unset(value)) and inner is not None:
        table.pop(head, None)
    else:
        table[head] = _override(table.get(head), inner, rest, value)
    return table


def _default(annotation: Any, key: str) -> Any:
    for section in schema.tables(annotation):
        if key in section.model_fields:
            return section.model_fields[key].get_default(call_default_factory=True)
    return None


def _as_tables(value: Any) -> Any:
    """Sections as dictionaries of the keys that were given, with the values as they are held."""
    if isinstance(value, BaseModel):
        return {key: _as_tables(item) for key, item in value if key in value.model_fields_set}
    return [_as_tables(item) for item in value] if isinstance(value, list | tuple) else value

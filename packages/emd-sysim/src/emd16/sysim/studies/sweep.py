"""Run a scenario over a grid of settings."""

import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pint
import xarray as xr

from emd16 import metrics
from emd16.sysim import differences, problems, schema
from emd16.sysim.loading import Source, as_toml, load_scenario
from emd16.sysim.runs import batch, identity
from emd16.sysim.runs import precision as tightness
from emd16.sysim.runs.storage import FORMAT_VERSION
from emd16.sysim.settings import units
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.studies.sweep_figure import plot_sweep

MAX_POINTS = 10_000
_MOST_FAULTS = 20


def sweep(
    scenario: Source,
    over: Mapping[str, Iterable[Any]],
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    resume: bool = False,
    precision: float | str | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run `scenario` with every combination of the values in `over`, which is by dotted key.

    The options are those of `run`; `precision` holds at each point. `out` gets `sweep.nc`,
    `sweep.png` and each point's own results under `runs`.

    Returns
    -------
    Dataset
        With one dimension for each key. Each metric of `emd16.metrics.summarize` is a variable,
        NaN where a point lacks it; `METRIC.ci95` has its interval, along `bound`; `drops_run`
        has each point's number of drops.
    """
    base = load_scenario(scenario)
    axes = _axes(over)
    points = _points(base, axes)
    shape = tuple(len(values) for values in axes.values())
    coords = {}
    for axis, key in enumerate(axes):
        stride = math.prod(shape[axis + 1 :])
        coords[key] = _coordinate(key, points[: stride * shape[axis] : stride])
    grid = itertools.product(*(coordinate.values for coordinate in coords.values()))
    scenarios = {_name(point, values): point for point, values in zip(points, grid, strict=True)}
    labels = {
        name: "at " + ", ".join(f"{key} = {_as_text(point, key)}" for key in axes)
        for name, point in scenarios.items()
    }
    study = identity.identify(base) | {"study": f"a sweep over {', '.join(sorted(axes))}"}
    options = batch.Options(out, workers, resume, precision, cluster, progress)
    with batch.completed(scenarios, options, study=study, keep=_digest, labels=labels) as outcome:
        drops, summaries = zip(*outcome.kept.values(), strict=True)
        swept = _tabulate(summaries, coords).assign_attrs(
            format_version=FORMAT_VERSION,
            scenario=as_toml(base),
            versions=json.dumps(identity.versions()),
            keys=json.dumps(list(axes)),
        )
        if precision is not None:
            swept.attrs["precision"] = tightness.parse(precision)
        swept["drops_run"] = (tuple(axes), np.reshape(drops, shape), {"units": "1"})
        if outcome.folder:
            outcome.folder.write_dataset("sweep.nc", swept)
            outcome.folder.write_figures({"sweep": plot_sweep(swept)})
    return swept


def _axes(over: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not (isinstance(over, Mapping) and over):
        raise ValueError('over: give at least one key with its values, as in {"seed": [1, 2]}')
    axes = {}
    for key, values in over.items():
        listed = np.iterable(values) and not isinstance(values, str | Mapping)
        axes[key] = list(itertools.islice(values if listed else (), MAX_POINTS + 1))
        if not axes[key]:
            raise ValueError(f"{key}: give a list of one or more values to sweep, got {values!r}")
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise ValueError(f"over: a sweep may have at most {MAX_POINTS} points")
    return axes


def _points(base: Scenario, axes: dict[str, list[Any]]) -> list[Scenario]:
    """Every combination, or ValueError with each distinct fault of any."""
    points, faults = [], []
    for values in itertools.product(*axes.values()):
        try:
            points.append(load_scenario(base, dict(zip(axes, values, strict=True))))
        except ValueError as error:
            faults += str(error).split("\n  ")[1:]
    if faults:
        raise ValueError(problems.listed(list(dict.fromkeys(faults))[:_MOST_FAULTS]))
    return points


def _coordinate(key: str, points: list[Scenario]) -> xr.Variable:
    """The values of `key` as the scenarios hold them: numbers with a unit, or else text."""
    values = [dict(schema.leaves(point)).get(key) for point in points]
    if all(isinstance(value, pint.Quantity) for value in values):
        unit = units.symbol(values[0].units)  # type: ignore[union-attr]
        numbers = [units.magnitude(value, unit) for value in values]
        coordinate = xr.Variable(key, numbers, {"units": unit})
    elif all(type(value) in (int, float) for value in values):
        coordinate = xr.Variable(key, values, {"units": "1"})
    else:
        coordinate = xr.Variable(key, [_as_text(point, key) for point in points])
    if len(set(coordinate.values)) < len(points):
        raise ValueError(f"{key}: a value comes twice in {coordinate.values.tolist()}")
    return coordinate


def _as_text(scenario: Scenario, key: str) -> str:
    value: Any = scenario.model_dump(mode="json")
    for part in key.split("."):
        value = value[int(part) if isinstance(value, list) else part]
    return differences.as_text(value)


def _name(point: Scenario, label: tuple[Any, ...]) -> str:
    """A folder name that shows the values, and stays the same when the sweep gains others."""
    values = [str(value) for value in label]
    described = json.dumps([values, identity.identify(point)], sort_keys=True)
    readable = re.sub(r"[^a-zA-Z0-9.-]+", "_", "_".join(values))[:60]
    return f"{readable}_{hashlib.sha256(described.encode()).hexdigest()[:8]}"


def _digest(results: xr.Dataset) -> tuple[int, dict[str, Any]]:
    return results.sizes["drop_id"], metrics.summarize(results)


def _tabulate(summaries: tuple[dict[str, Any], ...], coords: dict[str, xr.Variable]) -> xr.Dataset:
    shape = tuple(coordinate.size for coordinate in coords.values())
    absent = {"value": None, "ci95": [None, None]}
    unit_of = {name: entry["unit"] for summary in summaries for name, entry in summary.items()}
    variables = {}
    for name, unit in unit_of.items():
        entries = [summary.get(name, absent) for summary in summaries]
        values = np.array([entry["value"] for entry in entries], float).reshape(shape)
        ends = np.array([entry["ci95"] for entry in entries], float).reshape(*shape, 2)
        variables[name] = (tuple(coords), values, {"units": unit or "1"})
        variables[f"{name}.ci95"] = ((*coords, "bound"), ends, {"units": unit or "1"})
    return xr.Dataset(variables, {**coords, "bound": ["low", "high"]})

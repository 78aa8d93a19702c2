"""`emd-sysim sweep`."""

import itertools
import math
import os
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emd16 import sysim
from emd16.sysim.cli import options, tables
from emd16.sysim.display import decimals, readable_unit

if TYPE_CHECKING:
    import xarray as xr


def command(
    scenario: options.ScenarioName,
    over: Annotated[
        list[str],
        typer.Option(metavar="KEY=V1,V2,...", help="A key and its values. Repeat for a grid."),
    ],
    settings: options.Settings = None,
    out: options.Out = None,
    workers: options.Workers = None,
    resume: options.Resume = False,
    precision: options.Precision = None,
    cluster: options.Cluster = None,
) -> None:
    """Run a scenario with each combination of values, into one dataset and a plot."""
    from emd16.sysim.reading import parse_value, split_values

    axes: dict[str, list[Any]] = {}
    for key, values in options.pairs(over, "--over"):
        if key in axes:
            raise ValueError(f"{key}: --over names it twice; give all its values at once")
        axes[key] = [parse_value(value) for value in split_values(values)]
    loaded = sysim.load_scenario(scenario, options.overrides(settings))
    folder = options.folder(out, scenario, "sweep")
    swept = sysim.sweep(
        loaded,
        axes,
        out=folder,
        workers=workers,
        resume=resume,
        precision=precision,
        cluster=cluster,
        progress=True,
    )
    _print(swept, list(axes))
    typer.echo("Each ± reaches the farther end of a 95 % interval.")
    typer.echo(f"\nThe results are in {os.fspath(folder)}")


def _print(swept: "xr.Dataset", keys: list[str]) -> None:
    from emd16.sysim.studies.sweep_figure import main_metrics, point_label

    labels = ([point_label(swept, key, value) for value in swept[key].values] for key in keys)
    rows = [[""] * len(keys), *map(list, itertools.product(*labels))]
    names = [name for name, _ in main_metrics(swept)]
    for name in names:
        size = float(abs(swept[name]).max())
        scale, unit = readable_unit(name, swept[name].units, size)
        style = f".{decimals(size / scale)}f"
        values = swept[name].values.ravel() / scale
        ends = swept[f"{name}.ci95"].values.reshape(-1, 2) / scale
        reaches = abs(ends - values[:, None]).max(axis=1)  # an outage's interval is lopsided
        rows[0].append(unit)
        for row, value, reach in zip(rows[1:], values, reaches, strict=True):
            spread = "" if math.isnan(reach) else f" ± {reach:{style}}"
            row.append("none" if math.isnan(value) else f"{value:{style}}{spread}")
    tables.print_table([*keys, *names], rows, "<" * len(keys) + ">" * len(names))

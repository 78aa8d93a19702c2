"""The figure of a sweep."""

import itertools
import json
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from emd16 import metrics
from emd16.sysim.display import readable_unit
from emd16.sysim.settings import units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIRST_CHOICE = ("sector_throughput", "edge_throughput", "outage", "delay.p98", "rate")
_MAX_LINES = 20


def main_metrics(swept: xr.Dataset) -> list[tuple[str, str]]:
    """The name and label of the few metrics of a sweep to show side by side."""
    headline = metrics.headline(dict.fromkeys(map(str, swept)))
    chosen = [(name, label) for name, label in headline if name.partition(".")[2] in _FIRST_CHOICE]
    return chosen or headline


def plot_sweep(swept: xr.Dataset) -> "Figure":
    """The main metrics of a sweep against its first key, with their 95 % intervals.

    Each combination of the other keys is a line, up to 20; select from `swept` to see others.
    """
    from matplotlib.figure import Figure

    keys = [key for key in json.loads(swept.attrs.get("keys", "[]")) if key in swept.dims]
    if not keys:
        raise ValueError("swept must be what `sweep` returns, with at least one of its keys left")
    key, *others = keys
    numeric = swept[key].dtype.kind in "if"
    swept = swept.sortby(key) if numeric else swept
    chosen = main_metrics(swept)
    lines = list(itertools.product(*(swept[other].values for other in others)))
    drawn = lines[:_MAX_LINES]
    columns = len(chosen) if len(chosen) < 4 else min(-(-len(chosen) // 2), 4)  # a direction a row
    rows = -(-len(chosen) // columns)
    figure = Figure(figsize=(4.4 * columns, 3.3 * rows + 0.6), layout="constrained")
    for index, (name, label) in enumerate(chosen, start=1):
        axes = figure.add_subplot(rows, columns, index)
        scale, unit = readable_unit(name, swept[name].units, float(abs(swept[name]).max()))
        for number, values in enumerate(drawn):
            line = swept[[name, f"{name}.ci95"]].sel(dict(zip(others, values, strict=True)))
            middle, ends = line[name].values / scale, line[f"{name}.ci95"].values.T / scale
            aside = 0.3 * (number - (len(drawn) - 1) / 2) / len(drawn)
            axes.errorbar(
                swept[key].values if numeric else np.arange(swept.sizes[key]) + aside,
                middle,
                np.abs(ends - middle),
                fmt="os"[number // 10] + "-" * numeric,
                markersize=4,
                capsize=3,
                label=", ".join(point_label(swept, *p) for p in zip(others, values, strict=True)),
            )
        if not numeric:
            names = [str(value)[:30] for value in swept[key].values]
            axes.set_xticks(range(len(names)), names, rotation=15, parse_math=False)
        key_unit = swept[key].attrs.get("units", "1")
        axes.set_xlabel(key if key_unit == "1" else f"{key} ({key_unit})")
        axes.set_ylabel(unit)
        axes.set_title(label, fontsize="medium")
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    if others:
        part = f" (first {len(drawn)} of {len(lines)})" if len(drawn) < len(lines) else ""
        legend = figure.legend(
            *axes.get_legend_handles_labels(),
            title=", ".join(others) + part,
            loc="outside lower center",
            ncols=min(len(drawn), 4),
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def point_label(swept: xr.Dataset, key: str, value: Any) -> str:
    """One value of a swept key, with its unit."""
    unit = swept[key].attrs.get("units", "1")
    return str(value) if unit == "1" else units.text(units.Q(value, unit))

"""The page and the tables of a stored run or study."""

import itertools
import json
import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from emd16 import metrics
from emd16.metrics.report import (
    Number,
    Section,
    Table,
    comparison_table,
    render_page,
    summary_table,
)
from emd16.metrics.report.figures import plot_systems
from emd16.metrics.report.results import capacity_table
from emd16.sysim.display import readable_unit
from emd16.sysim.reporting import sections
from emd16.sysim.reporting.evaluation_page import evaluation_page
from emd16.sysim.runs.storage import Folder, open_results
from emd16.sysim.studies.sweep_figure import main_metrics, plot_sweep, point_label

Page = dict[str, Any]

_EMD = "by the IEEE 802.16m Evaluation Methodology (802.16m-08/004r4)"


def report(folder: str | os.PathLike[str]) -> Path:
    """Write `report.html`, and its tables as CSV and LaTeX, into the folder of stored results.

    It may be that of `run`, `compare`, `sweep`, `capacity` or `evaluate`. Nothing is simulated
    and no plug-in is imported. Returns the page's path.
    """
    path = Path(folder).expanduser()
    if path.name in _PAGES and path.is_file():
        path = path.parent
    stored = Folder(path)
    started = path.is_dir() and stored.identity() is not None
    file = next((path / name for name in _PAGES if (path / name).is_file()), None)
    if file is None:
        advice = "finish it with --resume" if started else f"expected one of {', '.join(_PAGES)}"
        raise ValueError(f"{path} holds no finished run or study; {advice}")
    try:
        page = _PAGES[file.name](file)
    except (KeyError, IndexError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise ValueError(f"{file} is damaged or foreign: {error!r}") from error
    html = render_page(**page)
    for table in (table for section in page["sections"] for table in section.tables):
        stored.write(f"{table.name}.csv", table.csv().encode())
        stored.write(f"{table.name}.tex", table.latex().encode())
    stored.write("report.html", html.encode(errors="replace"))
    return path / "report.html"


def _evaluation(file: Path) -> Page:
    return evaluation_page(json.loads(file.read_bytes()), file.parent)


def _run(file: Path) -> Page:
    results = open_results(file)
    summary, scenario = metrics.summarize(results), results.attrs["scenario"]
    return {
        "title": f"Results of {file.resolve().parent.name}",
        "subtitle": f"{_drops(results)}, {_EMD}",
        "sections": [
            Section("Results", tables=[summary_table(summary)], notes=metrics.notes(results)),
            Section("Figures", figures=sections.result_figures(results, "All drops")),
            Section("All metrics", tables=[summary_table(summary, everything=True)], folded=True),
            *sections.assumptions({"This run": scenario}),
            _reproduction("run scenario.toml", results, scenario=scenario),
        ],
    }


def _comparison(file: Path) -> Page:
    runs = {name.upper(): open_results(file.parent / "runs" / name) for name in "ab"}
    comparison = json.loads(file.read_bytes())
    scenarios = {label: results.attrs["scenario"] for label, results in runs.items()}
    figures = {}
    if all("throughput" in results for results in runs.values()):
        figures["User throughput"] = plot_systems(runs)
        figures["Normalised throughput"] = plot_systems(runs, normalised=True)
    notes = ["A difference is paired, and bold if its interval excludes zero."]
    for label, results in runs.items():
        figures |= sections.result_figures(results, label)
        notes += [f"{label}: {note}" for note in metrics.notes(results)]
    everything = comparison_table(comparison, everything=True)
    return {
        "title": f"Comparison {file.resolve().parent.name}",
        "subtitle": f"The same {_drops(runs['A'])}, {_EMD}",
        "sections": [
            Section("Results", tables=[comparison_table(comparison)], notes=notes),
            Section("Figures", figures=figures),
            Section("All metrics", tables=[everything], folded=True),
            *sections.assumptions(scenarios),
            _reproduction("compare a.toml b.toml", runs["A"], a=scenarios["A"], b=scenarios["B"]),
        ],
    }


def _capacity(file: Path) -> Page:
    found = json.loads(file.read_bytes())
    outage = {"Outage against load, in the final drops": metrics.plot_outage(found["outage"])}
    files = {"scenario.toml": found["start"]}
    return {
        "title": f"Capacity of {file.resolve().parent.name}",
        "subtitle": f"The largest load with at most 2 % of the users in outage, {_EMD}",
        "sections": [
            Section("Results", (), [capacity_table(found["summary"])], found["notes"], outage),
            Section("Search", tables=[sections.trial_table(found["trials"])]),
            *sections.assumptions({"This search": found["scenario"]}),
            sections.reproduction("emd-sysim capacity scenario.toml", files, found["versions"]),
        ],
    }


def _sweep(file: Path) -> Page:
    swept = open_results(file)
    keys, scenario = json.loads(swept.attrs["keys"]), swept.attrs["scenario"]
    labels = [[point_label(swept, key, value) for value in swept[key].values] for key in keys]
    header, rows = list(keys), [list[Any](point) for point in itertools.product(*labels)]
    for name, label in main_metrics(swept):
        scale, unit = readable_unit(name, swept[name].units, float(abs(swept[name]).max()))
        header.append(f"{label} ({unit})" if unit else label)
        ends = swept[f"{name}.ci95"].values.reshape(-1, 2) / scale
        for row, value, interval in zip(
            rows, swept[name].values.ravel() / scale, ends, strict=True
        ):
            low, high = (None if np.isnan(end) else float(end) for end in interval)
            row.append("not available" if np.isnan(value) else Number(float(value), low, high))
    table = Table("table-sweep", "Main metrics", header, rows, ["Each range is a 95 % interval."])
    over = [
        f"--over {shlex.quote(f'{k}=' + ','.join(v))}" for k, v in zip(keys, labels, strict=True)
    ]
    if "precision" in swept.attrs:
        over.append(f"--precision {swept.attrs['precision']}")
    return {
        "title": f"Sweep {file.resolve().parent.name}",
        "subtitle": f"Over {', '.join(keys)}, {_EMD}",
        "sections": [
            Section("Results", tables=[table], figures={"Main metrics": plot_sweep(swept)}),
            *sections.assumptions({"Before the sweep": scenario}),
            _reproduction(f"sweep scenario.toml {' '.join(over)}", swept, scenario=scenario),
        ],
    }


def _drops(results: xr.Dataset) -> str:
    count = results.sizes["drop_id"]
    return f"{count} drop{'s' * (count > 1)}"


def _reproduction(command: str, results: xr.Dataset, **scenarios: str) -> Section:
    files = {f"{name}.toml": text for name, text in scenarios.items()}
    versions = json.loads(results.attrs.get("versions", "{}"))
    return sections.reproduction(f"emd-sysim {command}", files, versions)


_PAGES: dict[str, Callable[[Path], Page]] = {
    "evaluation.json": _evaluation,
    "capacity.json": _capacity,
    "comparison.json": _comparison,
    "sweep.nc": _sweep,
    "results.nc": _run,
}

"""Run an evaluation, and fill the rows of Table 63."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emd16 import metrics
from emd16.sysim import simulation
from emd16.sysim.evaluation.plan import Plan, run_name
from emd16.sysim.evaluation.studies import FULL_BUFFER, STUDIES, VOIP, Study
from emd16.sysim.loading import Source, as_toml, load_scenario
from emd16.sysim.reporting.pages import report
from emd16.sysim.runs import batch, identity
from emd16.sysim.runs.storage import FORMAT_VERSION, Folder, open_results
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.studies import campaign
from emd16.sysim.studies.capacity import Search, search_together
from emd16.sysim.transmission import Transmission

_SYSTEMS = ("reference", "proposal")


def evaluate(
    proposal: Source = "ieee80216m",
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str],
    quick: bool = False,
    workers: int | None = None,
    resume: bool = False,
    cluster: Any = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Fill the EMD's Table 63 for a proposal and the 802.16e reference, and write the report.

    Parameters
    ----------
    proposal
        Anything that `load_scenario` takes. The reference is the baseline in its environment.
    overrides
        Settings for both systems in every study, as for `load_scenario`.
    out
        The folder for `report.html`, the tables as CSV and LaTeX, `evaluation.json` and the runs.
    quick
        TDD only, with short drops.

    workers, resume, cluster, progress
        As for `run`.

    Returns
    -------
    dict
        What `evaluation.json` holds. ``["rows"]["tdd"]["dl.sector_throughput"]`` has the entries
        "reference", "proposal" and their "ratio", each with "value", "unit" and "ci95".
    """
    if out is None:
        raise ValueError("out: an evaluation needs a folder for its report")
    loaded = load_scenario(proposal)
    plan = Plan(loaded, overrides or {}, quick=quick)
    scenarios = {name: run.scenario for name, run in plan.runs.items()}
    searches = {
        name: Search(run.scenario, f"{name}-", rough=quick)
        for name, run in plan.runs.items()
        if run.study is VOIP
    }
    for caution in plan.cautions:
        warnings.warn(caution, stacklevel=2)
    options = batch.Options(out, workers, resume, None, cluster, progress)
    largest = max(scenarios.values(), key=simulation.memory_needed)
    with campaign.opened(options, plan.identity(), largest) as runs:
        assert runs.folder is not None
        runs.say("Throughput, latency, idle mode, handover and broadcast")
        summaries = runs.run({name: s for name, s in scenarios.items() if name not in searches})
        runs.say("VoIP capacity")
        capacities = search_together(runs, searches)
        summaries |= {name: found["summary"] for name, found in capacities.items()}
        missing = [
            f"{run.study.title} in {run.duplex.upper()} gave no figure for the {run.system}: its "
            "drops had too few events. See the notes on the runs."
            for name, run in plan.runs.items()
            if not summaries[name].keys() >= set(_metrics(run.study).values())
        ]
        evaluation = {
            "format_version": FORMAT_VERSION,
            "name": "the proposal" if isinstance(proposal, Scenario) else Path(proposal).name,
            "quick": quick,
            "rows": {each: _rows(plan, each, summaries, runs.folder) for each in plan.duplexes},
            "cautions": plan.cautions + missing,
            "runs": {name: plan.describe(run) for name, run in plan.runs.items()},
            "capacity": capacities,
            "systems": {name: as_toml(system) for name, system in plan.systems.items()},
            "proposal": as_toml(loaded),
            "overrides": plan.overrides,
            "versions": identity.versions(),
        }
        runs.folder.write("evaluated.toml", as_toml(loaded).encode())
        runs.folder.write_json("evaluation.json", evaluation)
        report(runs.folder)
    return evaluation


def peak_rate(scenario: Scenario, direction: str) -> float:
    """In bit/s/Hz: one user has every data slot in the fastest format, and no errors."""
    frame, transmission = scenario.frame, Transmission(scenario, direction)
    bits = 8 * transmission.formats.rate.max() * transmission.subframe.slots
    time_ratio = frame.symbols_of(direction) / frame.symbols  # equation (108)
    return float(bits / (frame.duration * frame.bandwidth * time_ratio).m_as(""))


def _rows(
    plan: Plan, duplex: str, summaries: Mapping[str, campaign.Summary], folder: Folder
) -> dict[str, Any]:
    rows: dict[str, Any] = {}
    for study in STUDIES:
        names = {system: run_name(duplex, study.name, system) for system in _SYSTEMS}
        found = {system: summaries[name] for system, name in names.items() if name in summaries}
        paired: Mapping[str, Any] = {}
        if len(found) == 2 and study is not VOIP:
            paired = metrics.compare(
                *(open_results(folder.path / "runs" / n) for n in names.values())
            )
        for row, metric in _metrics(study).items():
            entries = {system: each[metric] for system, each in found.items() if metric in each}
            rows[row] = _with_ratio(entries, paired.get(metric, {}).get("ratio"))
        for direction in ("dl", "ul") if study is FULL_BUFFER else ():
            peaks = {each: peak_rate(plan.runs[names[each]].scenario, direction) for each in found}
            rows[f"{direction}.peak_rate"] = _with_ratio(
                {
                    each: {"value": v, "unit": "bit/s/Hz", "ci95": [v, v]}
                    for each, v in peaks.items()
                }
            )
    return rows


def _metrics(study: Study) -> dict[str, str]:
    return {
        row.format(direction): metric.format(direction)
        for row, metric in study.rows.items()
        for direction in ("dl", "ul")
    }


def _with_ratio(entries: dict[str, Any], paired: Any = None) -> dict[str, Any]:
    """Without a paired interval, the ratio's spans the far ends of the two systems' own."""
    if paired and None not in paired["ci95"]:
        return entries | {"ratio": paired}
    if len(entries) < 2 or not all(entry["value"] > 0 for entry in entries.values()):
        return entries
    below, above = (entries[system] for system in _SYSTEMS)
    interval = [
        top / bottom if top and bottom else None
        for top, bottom in zip(above["ci95"], reversed(below["ci95"]), strict=True)
    ]
    ratio = {"value": above["value"] / below["value"], "unit": "", "ci95": interval}
    return entries | {"ratio": ratio}

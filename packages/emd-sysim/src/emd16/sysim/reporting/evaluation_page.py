"""The evaluation report (EMD section 15)."""

import shlex
from pathlib import Path
from typing import Any

from emd16 import metrics
from emd16.metrics.report import Section, Table, evaluation_table
from emd16.metrics.report.figures import plot_systems
from emd16.sysim.evaluation.plan import run_name
from emd16.sysim.evaluation.studies import FULL_BUFFER, STUDIES, VOIP
from emd16.sysim.reporting import sections
from emd16.sysim.runs.storage import open_results

_SYSTEMS = {"proposal": "Proposal", "reference": "Reference"}
_QUICK = (
    "This is a quick evaluation: TDD only, with few and short drops. Its intervals are wide, and "
    "they do not show the bias of short drops, or of the seven sites that VoIP has here, which can "
    "be a tenth of its capacity either way. Run the full evaluation before publishing."
)
_DEFINITIONS = (
    "Rates are divided by the effective bandwidth of equation (108): in TDD, the channel's times "
    "the direction's share of the symbols.",
    "Peak data rate follows from the frame structure: one user has every data slot in the fastest "
    "format, without errors, after pilots, preamble and fixed control symbols.",
    "Maximum data latency is the 99th percentile of delivered packets. Maximum interruption times "
    "and the state transition latency are 95th percentiles.",
    "Data latency runs from a small packet's arrival at the MAC to its delivery, with one lightly "
    "loaded user in each sector. It includes the wait for a frame, HARQ and, in the uplink, the "
    "bandwidth request.",
    "Throughput and overhead are with full buffers. The cell edge is the 5th percentile of users.",
    "VoIP capacity is the most users with at most 2 % of them in outage, over the whole channel "
    "in TDD and both channels in FDD (section 10.3.1). The lesser direction limits two-way calls.",
    "MBS spectral efficiency is that of the fastest format that covers 95 % of the users at 1 % "
    "packet errors, unless the settings below say otherwise. It is divided by the MBS zone's "
    "own share of the frame, which has no control symbols, so it can exceed the peak rate.",
    "The two systems meet the same drops, and a gain's interval is paired. For VoIP capacity, and "
    "wherever pairing gives none, it spans the far ends of the two systems' intervals. A gain is "
    "bold if its interval excludes zero.",
)


def evaluation_page(evaluation: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments of `render_page`."""
    duplexes = list(evaluation["rows"])
    tables = [evaluation_table(rows, duplex) for duplex, rows in evaluation["rows"].items()]
    command = ["emd-sysim", "evaluate", "evaluated.toml", "--out", "evaluation"]
    command += ["--quick"] * evaluation["quick"]
    for key, text in evaluation["overrides"].items():
        command += ["--set", f"{key}={text}"]
    figures, notes = zip(*(_results(evaluation, folder, each) for each in duplexes), strict=True)
    lead = (
        "These are the two systems before a study changes them. The reference is the baseline in "
        "the proposal's environment: its layout, channels, traffic options and seed."
    )
    systems = {label: evaluation["systems"][name] for name, label in _SYSTEMS.items()}
    files = {"evaluated.toml": evaluation["proposal"]}
    return {
        "title": f"Evaluation of {evaluation['name']}",
        "subtitle": "Against the IEEE 802.16e reference system, by the IEEE 802.16m Evaluation "
        f"Methodology (802.16m-08/004r4), in {' and '.join(map(str.upper, duplexes))}",
        "cautions": [_QUICK] * evaluation["quick"] + evaluation["cautions"],
        "sections": [
            Section("Results", tables=tables, notes=[*_voip_notes(evaluation), *_DEFINITIONS]),
            *(section for of_duplex in figures for section in of_duplex),
            *sections.assumptions(systems, lead),
            Section("Studies", tables=[_studies(evaluation, duplex) for duplex in duplexes]),
            Section("Notes on the runs", notes=[n for each in notes for n in each], folded=True),
            sections.reproduction(shlex.join(command), files, evaluation["versions"]),
        ],
    }


def _results(
    evaluation: dict[str, Any], folder: Path, duplex: str
) -> tuple[list[Section], list[str]]:
    """One duplex mode's figures, the main ones and the rest, and the notes on its runs."""
    main: dict[str, Any] = {}
    more: dict[str, Any] = {}
    full_buffer, notes = {}, []
    for study in STUDIES:
        for system, label in _SYSTEMS.items():
            name, title = run_name(duplex, study.name, system), f"{study.title}, {system}"
            if name not in evaluation["runs"]:
                continue
            if study is VOIP:
                found = evaluation["capacity"][name]
                main[f"{title}: outage against load"] = metrics.plot_outage(found["outage"])
                continue
            results = open_results(folder / "runs" / name)
            notes += [f"{title}, {duplex.upper()}: {note}" for note in metrics.notes(results)]
            if study is FULL_BUFFER:
                full_buffer[label.lower()] = results
            more |= sections.result_figures(results, title, *["cdfs"] * (study is not FULL_BUFFER))
    if full_buffer:
        main = {
            "Full buffers: user throughput": plot_systems(full_buffer),
            "Full buffers: normalised throughput; a fair system lies to the right of the limit": (
                plot_systems(full_buffer, normalised=True)
            ),
            **main,
            "Full buffers: coverage against capacity": metrics.plot_coverage_capacity(full_buffer),
        }
    return [
        Section(f"Figures, {duplex.upper()}", figures=main),
        Section(f"Each study's figures, {duplex.upper()}", figures=more, folded=True),
    ], notes


def _voip_notes(evaluation: dict[str, Any]) -> list[str]:
    return [
        f"VoIP in {duplex.upper()}, {system}: {' '.join(found['notes'])}"
        for duplex in evaluation["rows"]
        for system in _SYSTEMS
        if (found := evaluation["capacity"].get(run_name(duplex, VOIP.name, system)))
    ]


def _studies(evaluation: dict[str, Any], duplex: str) -> Table:
    rows = []
    for study in STUDIES:
        if run := evaluation["runs"].get(run_name(duplex, study.name, "proposal")):
            sets = (f"{k} = {v}" for k, v in run["sets"].items() if k not in ("drops", "frames"))
            length = f"{run['drops']} x {run['frames']}"
            left_out = ", ".join(run["leaves_out"])
            rows.append([run["title"], length, ", ".join(sets) or "nothing", left_out or "none"])
    header = ("Study", "Drops x frames", "It sets", "Proposal's settings that it replaces")
    notes = [
        "The reference has the same studies. With one drop, intervals are taken over its sites. "
        "Each run's results.nc, under runs/, holds its whole scenario."
    ]
    title = f"What each study changes in the proposal, {duplex.upper()}"
    return Table(f"table-studies-{duplex}", title, header, rows, notes)

"""The sections that several kinds of page have."""

import tomllib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from pydantic import ValidationError

from emd16 import metrics, phyabs
from emd16.metrics.report import Number, Section, Table
from emd16.metrics.report.figures import plot_error_rates
from emd16.sysim import problems
from emd16.sysim.reporting.assumptions import assumption_tables
from emd16.sysim.reporting.stand_ins import stand_ins
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAPTIONS = {
    "cdfs": "distributions of loss, SINR, throughput and MCS",
    "delays": "packet delay",
    "calls": "packet-call throughput",
    "mbs": "coverage against rate",
}
_BLOCK_BYTES = 60
_SNR_DB = np.arange(-12, 24, 0.05)


def assumptions(texts: Mapping[str, str], *lead: str) -> list[Section]:
    """Tables 1 to 3, the stand-ins and the link-level curves, for scenarios as TOML by label."""
    try:
        systems = {label: _scenario(text) for label, text in texts.items()}
        tables = assumption_tables(systems)
        named = [text for scenario in systems.values() for text in stand_ins(scenario)]
        users: dict[tuple[str, tuple[str, ...]], list[str]] = {}
        for label, scenario in systems.items():
            schemes = tuple(dict.fromkeys(scenario.phy.dl_mcs + scenario.phy.ul_mcs))
            users.setdefault((scenario.phy.curves, schemes), []).append(label)
        caption = f"each MCS in AWGN, for blocks of {_BLOCK_BYTES} bytes"
        figures = {
            f"{', '.join(labels)}: {caption}": _link_curves(*link) for link, labels in users.items()
        }
    except ValueError as error:  # such as a trace file that has moved since
        return [Section("Assumptions", [f"The tables cannot be made from the scenario: {error}"])]
    marked = (
        "What differs from the EMD's baseline is marked as a departure. Where the EMD leaves a "
        "choice open, the baseline column has the choice of the baseline preset."
    )
    return [
        Section("Link level", figures=figures),
        Section("Stand-ins", notes=list(dict.fromkeys(named))),
        Section("Assumptions", [*lead, marked], tables),
    ]


def reproduction(command: str, files: Mapping[str, str], versions: Mapping[str, str]) -> Section:
    """The command, the scenario files that it names, and the versions."""
    text = (
        "With these files and versions, the command gives the same figures on any number of "
        "workers. Plug-ins and data files that a scenario names are needed too."
    )
    installed = ", ".join(f"{name} {version}" for name, version in versions.items())
    return Section(
        "Reproduction", [text], listings={"Command": command, **files, "Versions": installed}
    )


def result_figures(results: xr.Dataset, label: str, *left_out: str) -> dict[str, "Figure"]:
    """The figures of one run, by caption."""
    return {
        f"{label}: {_CAPTIONS.get(name, name.replace('_', ' '))}": figure
        for name, figure in metrics.plot_results(results).items()
        if name not in left_out
    }


def trial_table(trials: list[dict[str, Any]]) -> Table:
    """Every run of a capacity search."""
    outages = [key for key in trials[0] if key.endswith(".outage")]
    rows: list[list[str | Number]] = [
        [
            "{}:{}".format(*trial["symbols"]),
            f"{trial['drops']} x {trial['frames']}",
            str(trial["users_per_sector"]),
            *(Number.of(trial[key], 100) for key in outages),
        ]
        for trial in trials
    ]
    titles = (f"{key[:2].upper()} outage (%)" for key in outages)
    header = ("Symbols, DL:UL", "Drops x frames", "Users in a sector", *titles)
    return Table("table-trials", "The trials, in order", header, rows)


def _scenario(text: str) -> Scenario:
    try:
        return Scenario.model_validate(tomllib.loads(text))
    except ValidationError as error:
        raise ValueError("; ".join(problems.describe(error, Scenario))) from None


def _link_curves(source: str, names: tuple[str, ...]) -> "Figure":
    curves = phyabs.load_curves(source)
    snr = Q(_SNR_DB, "dB")
    rates = [phyabs.bler(snr, mcs=name, block_bytes=_BLOCK_BYTES, curves=curves) for name in names]
    coords = {"mcs": list(names), "snr": ("snr", _SNR_DB, {"units": "dB"})}
    return plot_error_rates(xr.DataArray(np.array(rates), coords, ("mcs", "snr")))

"""`emd-sysim capacity`."""

import os

import typer

from emd16 import sysim
from emd16.sysim.cli import options, tables


def command(
    scenario: options.ScenarioName,
    settings: options.Settings = None,
    out: options.Out = None,
    workers: options.Workers = None,
    resume: options.Resume = False,
    cluster: options.Cluster = None,
) -> None:
    """Search for the largest load with at most 2 % of the users in outage."""
    loaded = sysim.load_scenario(scenario, options.overrides(settings))
    folder = options.folder(out, scenario, "capacity")
    found = sysim.capacity(
        loaded, out=folder, workers=workers, resume=resume, cluster=cluster, progress=True
    )

    from emd16.metrics.report.results import capacity_table

    tables.print_table(*capacity_table(found["summary"]).plain())
    typer.echo()
    for note in found["notes"]:
        typer.echo(f"Note: {note}")
    typer.echo(f"The results are in {os.fspath(folder)}")

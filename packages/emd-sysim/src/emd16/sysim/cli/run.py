"""`emd-sysim run`."""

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
    precision: options.Precision = None,
    cluster: options.Cluster = None,
) -> None:
    """Simulate a scenario, store the results and print the headline figures."""
    loaded = sysim.load_scenario(scenario, options.overrides(settings))
    folder = options.folder(out, scenario)
    results = sysim.run(
        loaded,
        out=folder,
        workers=workers,
        resume=resume,
        precision=precision,
        cluster=cluster,
        progress=True,
    )

    from emd16 import metrics

    summary = metrics.summarize(results)
    tables.print_summary(summary, metrics.headline(summary))
    typer.echo()
    for note in metrics.notes(results):
        typer.echo(f"Note: {note}")
    drops = results.sizes["drop_id"]
    typer.echo(f"The results of {drops} drop{'s' * (drops > 1)} are in {os.fspath(folder)}")

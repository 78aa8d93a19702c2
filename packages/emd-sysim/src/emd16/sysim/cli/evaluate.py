"""`emd-sysim evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from emd16 import sysim
from emd16.sysim.cli import options, tables


def command(
    proposal: Annotated[
        str, typer.Argument(metavar="PROPOSAL", help="A preset's name or a TOML file.")
    ] = "ieee80216m",
    quick: Annotated[
        bool, typer.Option("--quick", help="TDD only, with short drops: minutes, not an hour.")
    ] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Change a setting in both systems and every study."
        ),
    ] = None,
    out: options.Out = None,
    workers: options.Workers = None,
    resume: options.Resume = False,
    cluster: options.Cluster = None,
) -> None:
    """Hold a proposal against the 802.16e reference, and write the EMD's evaluation report."""
    folder = options.folder(out, proposal, "evaluation")
    evaluation = sysim.evaluate(
        proposal,
        options.overrides(settings),
        out=folder,
        quick=quick,
        workers=workers,
        resume=resume,
        cluster=cluster,
        progress=True,
    )

    from emd16.metrics import report

    for duplex, rows in evaluation["rows"].items():
        table = report.evaluation_table(rows, duplex)
        typer.echo(f"{table.title}{', quick' * quick}; 95 % intervals in brackets")
        tables.print_table(*table.plain())
        typer.echo()
    for caution in evaluation["cautions"]:
        typer.echo(f"Note: {caution}")
    typer.echo(f"The report is {Path(folder, 'report.html')}")

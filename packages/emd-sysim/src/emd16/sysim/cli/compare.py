"""`emd-sysim compare`."""

import os
from typing import Annotated

import typer

from emd16 import sysim
from emd16.sysim.cli import options, tables


def command(
    a: Annotated[str, typer.Argument(metavar="A", help="The reference: a preset or a file.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The scenario to hold against it.")],
    settings: options.Settings = None,
    settings_b: Annotated[
        list[str] | None,
        typer.Option("--set-b", metavar="KEY=VALUE", help="As --set, but in B alone."),
    ] = None,
    out: options.Out = None,
    workers: options.Workers = None,
    resume: options.Resume = False,
    precision: options.Precision = None,
    cluster: options.Cluster = None,
) -> None:
    """Run two scenarios on the same drops and print each paired difference."""
    in_both = options.overrides(settings)
    first = sysim.load_scenario(a, in_both)
    second = sysim.load_scenario(b, in_both | options.overrides(settings_b, "--set-b"))
    folder = options.folder(out, a, "vs", b)
    comparison = sysim.compare(
        first,
        second,
        out=folder,
        workers=workers,
        resume=resume,
        precision=precision,
        cluster=cluster,
        progress=True,
    )

    from emd16 import metrics

    typer.echo(f"A: {a}\nB: {', '.join([b, *(settings_b or ())])}\n")
    tables.print_comparison(comparison, metrics.headline(comparison))
    typer.echo(f"\nThe results are in {os.fspath(folder)}")

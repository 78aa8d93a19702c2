"""The `emd-sysim` command.

Each command is a module here with a function `command`. It reaches the simulator through
`emd16.sysim`'s public names or imports it inside the function, so that `--help` stays instant.
A ValueError from it is bad input: the user sees the message, and the exit code is 2.
"""

import gc
import os
from typing import Annotated

import typer

from emd16.sysim.cli import budget, capacity, compare, evaluate, presets, report, run, show, sweep
from emd16.sysim.cli.errors import reporting
from emd16.sysim.runs.threads import ONE_THREAD

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="Cellular system-level simulator of the IEEE 802.16m Evaluation Methodology.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.command("run")(reporting(run.command))
app.command("compare")(reporting(compare.command))
app.command("sweep")(reporting(sweep.command))
app.command("capacity")(reporting(capacity.command))
app.command("budget")(reporting(budget.command))
app.command("evaluate")(reporting(evaluate.command))
app.command("report")(reporting(report.command))
app.command("presets")(reporting(presets.command))
app.command("show")(reporting(show.command))


def _print_version(asked: bool) -> None:
    if asked:
        from emd16.sysim.runs.identity import release

        typer.echo(f"emd-sysim {release()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command that the arguments name."""
    os.environ.update(ONE_THREAD)
    # The libraries make half a million objects that live to the end. Searching them for cycles
    # would take half a second while they load, and as long again at the exit.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="emd-sysim")
    finally:
        gc.collect(1)  # the last drop, whose plug-in may have a file to flush
        gc.freeze()

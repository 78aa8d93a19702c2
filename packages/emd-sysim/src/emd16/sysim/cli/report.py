"""`emd-sysim report`."""

from pathlib import Path
from typing import Annotated

import typer

from emd16 import sysim


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A finished run or study.")],
) -> None:
    """Write one HTML page of stored results into their folder, with tables as CSV and LaTeX."""
    typer.echo(f"The report is {sysim.report(folder)}")

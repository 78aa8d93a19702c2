"""The arguments and options that commands share."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

ScenarioName = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A preset's name, a TOML file or a stored run."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help='Change a setting, as in --set layout.site_distance="900 m". Repeat for more.',
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The output folder; by default a new one under results/."),
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Processes; by default one a core. Results are the same."),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on from the finished drops in the output folder.")
]
Precision = Annotated[
    str | None,
    typer.Option(metavar="1%", help="Add drops until the headline intervals are this tight."),
]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Send the drops to this Dask scheduler."),
]


def pairs(assignments: Iterable[str] | None, option: str) -> list[tuple[str, str]]:
    """Split each KEY=VALUE."""
    found = []
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not (key.strip() and equals):
            raise ValueError(f"{option} takes KEY=VALUE, as in drops=20, got {assignment!r}")
        found.append((key.strip(), value))
    return found


def overrides(assignments: Iterable[str] | None, option: str = "--set") -> dict[str, Any]:
    """The values of `--set` by key, for `load_scenario`; the last of a repeated key holds."""
    from emd16.sysim.reading import parse_value

    return {key: parse_value(value) for key, value in pairs(assignments, option)}


def folder(out: Path | None, *names: str) -> os.PathLike[str]:
    """`out`, or a folder under results/ that gets a free number when a run claims it."""
    from emd16.sysim.runs.storage import NumberedFolder

    stem = "-".join(Path(os.path.abspath(name.strip())).stem.lower() for name in names)
    return out or NumberedFolder(Path("results", stem))

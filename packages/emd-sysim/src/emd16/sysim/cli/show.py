"""`emd-sysim show`."""

import typer

from emd16 import sysim
from emd16.sysim.cli import options


def command(scenario: options.ScenarioName, settings: options.Settings = None) -> None:
    """Print a scenario with every setting resolved, as TOML that runs as it is."""
    # As bytes, because TOML is UTF-8 whatever the terminal's code page.
    typer.echo(sysim.show(scenario, options.overrides(settings)).encode(), nl=False)

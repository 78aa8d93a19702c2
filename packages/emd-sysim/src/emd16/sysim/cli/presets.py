"""`emd-sysim presets`."""

from emd16 import sysim
from emd16.sysim.cli import tables


def command() -> None:
    """List the built-in scenarios."""
    tables.print_table(("Preset", "Description"), sysim.presets().items(), "<<")

"""The `[idle]` table."""

from emd16.sysim.settings.fields import Section


class IdleSettings(Section):
    """From idle to active (EMD section 9)."""

    enabled: bool = False
    """Whether to simulate it."""

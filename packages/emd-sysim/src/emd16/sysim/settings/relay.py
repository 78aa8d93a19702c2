"""The `[relay]` table."""

from emd16.sysim.settings.fields import Section


class RelaySettings(Section):
    """Relays (EMD section 14)."""

    enabled: bool = False
    """Whether to simulate it."""

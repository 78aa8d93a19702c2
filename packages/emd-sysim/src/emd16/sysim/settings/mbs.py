"""The `[mbs]` table."""

from emd16.sysim.settings.fields import Section


class MbsSettings(Section):
    """Multicast and broadcast (EMD 13.2.4)."""

    enabled: bool = False
    """Whether to simulate it."""

"""The `[handover]` table."""

from emd16.sysim.settings.fields import Section


class HandoverSettings(Section):
    """Moving users and handover (EMD section 8)."""

    enabled: bool = False
    """Whether to simulate it."""

"""The `[mbs]` table."""

from typing import Annotated

from pydantic import Field

from emd16.sysim.settings.defaults import unset_by
from emd16.sysim.settings.fields import Section
from emd16.sysim.settings.phy import McsTable

Count = Annotated[int, Field(strict=True, ge=1, le=4096)]

_USUAL_SYMBOLS = 6


class MbsSettings(Section):
    """Multicast and broadcast (EMD 13.2.4)."""

    enabled: bool = False
    """Whether to simulate it."""
    symbols: Count | None = None
    """OFDMA symbols that the MBS zone takes from every sector's downlink: a whole number of
    slots. Unset: 6, rounded up to whole slots."""
    sites: Annotated[Count | None, unset_by("all")] = None
    """The sites that send the service, counted outwards from the centre: 7 is the centre and the
    first tier. The others send another service, and their users do not count. Unset or "all":
    every site."""
    mcs: McsTable | None = None
    """The modulation and coding schemes to judge. Unset: `phy.dl_mcs`."""
    streams: Annotated[int, Field(strict=True, ge=1, le=2)] | None = None
    """1 judges each scheme on one stream (Matrix A, or a single antenna), and 2 also on two
    (Matrix B). Unset: 2 if both ends have two antennas or more."""
    packet_bytes: Annotated[int, Field(strict=True, ge=6, le=2048)] = 188
    """The size of the packets whose errors are counted."""
    error_target: float = Field(default=0.01, ge=1e-4, le=0.5)
    """A user is covered if no more than this share of the packets is lost."""
    target_coverage: float = Field(default=0.95, gt=0, lt=1)
    """The share of the users that the highest rate must cover."""

    def zone_symbols(self, slot_symbols: int) -> int:
        """The symbols taken from a downlink with slots of this length."""
        if not self.enabled:
            return 0
        return self.symbols or -(-_USUAL_SYMBOLS // slot_symbols) * slot_symbols

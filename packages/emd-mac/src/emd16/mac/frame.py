"""Frame structure: how a direction's symbols and subcarriers become slots (EMD Tables 1, 2, 6)."""

from dataclasses import dataclass, replace

from emd16.mac._checks import whole

PREAMBLE_SYMBOLS = 1


@dataclass(frozen=True)
class SlotShape:
    """The smallest unit of allocation: one subchannel for a few symbols.

    `tile_subcarriers` adjacent subcarriers stay together under the permutation; None stands for
    the 802.16e downlink's clusters.
    """

    subcarriers: int
    symbols: int
    data_symbols: int
    tile_subcarriers: int | None = None

    def __post_init__(self) -> None:
        room = whole("subcarriers", self.subcarriers, 1) * whole("symbols", self.symbols, 1)
        if whole("data_symbols", self.data_symbols, 1) > room:
            raise ValueError(
                f"a slot of {self.subcarriers} subcarriers by {self.symbols} symbols holds at most "
                f"{room} data symbols, got {self.data_symbols}"
            )
        if self.tile_subcarriers and self.subcarriers % self.tile_subcarriers:
            raise ValueError(
                f"tiles of {self.tile_subcarriers} subcarriers do not divide a slot's "
                f"{self.subcarriers}"
            )


@dataclass(frozen=True)
class Subframe:
    """One direction's part of a frame, as one sector sees it.

    Data slots are numbered along time first: slot `s` lies on subchannel `s // slot_times`.
    `Subframe.reference` gives the 802.16e values, and `dataclasses.replace` any others.

    Attributes
    ----------
    direction : "dl" or "ul"
    subcarriers : int
        Used subcarriers of the whole channel, with pilots.
    symbols, control_symbols : int
        All its OFDMA symbols, and those of fixed control overhead. The downlink also spends one on
        the preamble. Symbols that fill no whole slot stay empty.
    slot : SlotShape
    partitions : int
        The longest burst is this fraction of the data slots (appendix F); 0 for one in each band.
    band_subchannels : int
        Adjacent subchannels that form a band (band AMC); 0 for a distributed permutation (PUSC).
    reuse : int
        The sector owns one in this many subchannels.
    broadcast_symbols : int
        Those of `symbols` that an MBS zone takes, in whole slots. They are not overhead.

    Examples
    --------
    >>> down = Subframe.reference("dl")
    >>> down.slots, down.partition_slots
    (330, 66)
    """

    direction: str
    subcarriers: int
    symbols: int
    control_symbols: int
    slot: SlotShape
    partitions: int = 5
    band_subchannels: int = 0
    reuse: int = 1
    broadcast_symbols: int = 0

    @staticmethod
    def reference(direction: str, permutation: str = "pusc") -> "Subframe":
        """The 802.16e reference system's 10 MHz subframe, under "pusc" or band "amc"."""
        if direction not in ("dl", "ul") or permutation not in ("pusc", "amc"):
            raise ValueError(
                'direction is "dl" or "ul" and permutation is "pusc" or "amc", '
                f"got {direction!r} and {permutation!r}"
            )
        if direction == "dl":
            pusc = Subframe("dl", 840, 29, 6, SlotShape(28, 2, 48))
        else:
            pusc = Subframe("ul", 840, 18, 3, SlotShape(24, 3, 48, 4))
        if permutation == "pusc":
            return pusc
        slot = SlotShape(18, 3, 48)
        return replace(pusc, subcarriers=864, slot=slot, partitions=0, band_subchannels=4)

    def __post_init__(self) -> None:
        if self.direction not in ("dl", "ul"):
            raise ValueError(f'direction must be "dl" or "ul", got {self.direction!r}')
        for name in ("subcarriers", "symbols", "reuse"):
            whole(name, getattr(self, name), 1)
        for name in ("control_symbols", "partitions", "band_subchannels", "broadcast_symbols"):
            whole(name, getattr(self, name), 0)
        if taken := self.broadcast_symbols:
            length = self.slot.symbols
            most = (self._data_symbols + taken) // length * length - length
            if taken % length or taken > most:
                raise ValueError(
                    f"an MBS zone of {taken} symbols does not fit: it must be a multiple of the "
                    f"slot's {length}, and at most {most} to leave one slot for unicast"
                )
        if self.slot_times < 1:
            raise ValueError(
                f"{self.symbols} symbols, less {self.symbols - self._data_symbols} of overhead, "
                f"leave no room for a slot of {self.slot.symbols} symbols"
            )
        if self.subchannels < 1:
            raise ValueError(
                f"{self.subcarriers} subcarriers at reuse {self.reuse} leave no room for "
                f"{self.band_subchannels or 1} subchannel(s) of {self.slot.subcarriers}"
            )
        if self.partitions > self.slots or 0 < self.partitions < self.bands:
            raise ValueError(
                f"partitions must be from {self.bands} (the bands) to {self.slots} (the data "
                f"slots), got {self.partitions}"
            )

    @property
    def _preamble_symbols(self) -> int:
        return PREAMBLE_SYMBOLS if self.direction == "dl" else 0

    @property
    def _data_symbols(self) -> int:
        taken = self._preamble_symbols + self.control_symbols + self.broadcast_symbols
        return self.symbols - taken

    @property
    def subchannels(self) -> int:
        """The sector's subchannels, in whole bands."""
        owned = self.subcarriers // self.slot.subcarriers // self.reuse
        return owned - owned % (self.band_subchannels or 1)

    @property
    def slot_times(self) -> int:
        """Data slots along one subchannel."""
        return self._data_symbols // self.slot.symbols

    @property
    def slots(self) -> int:
        """Data slots in a frame."""
        return self.subchannels * self.slot_times

    @property
    def broadcast_slots(self) -> int:
        """Slots of the MBS zone in a frame."""
        return self.subchannels * self.broadcast_symbols // self.slot.symbols

    @property
    def bands(self) -> int:
        """Parts of the channel that are reported and scheduled apart."""
        return self.subchannels // self.band_subchannels if self.band_subchannels else 1

    @property
    def partition_slots(self) -> int:
        """Slots of the longest burst."""
        return -(-self.slots // (self.partitions or self.bands))

    def overheads(self, dimensions: float, signalling_slots: float = 0.0) -> tuple[float, float]:
        """Layer 1 and layer 2 overhead (appendix I), as shares that do not overlap.

        Layer 1 is guard bands and gaps, prefix, preamble, pilots and symbols left empty. Layer 2
        is the control symbols, and `signalling_slots` of maps, feedback and headers among the data
        slots of a frame. `dimensions` is the channel's bandwidth times this direction's share of
        the frame's duration.
        """
        control_slots = self.subchannels * self.control_symbols / self.slot.symbols
        slot_share = self.slot.data_symbols * self.reuse / dimensions
        layer1 = 1 - (self.slots + self.broadcast_slots + control_slots) * slot_share
        return layer1, (control_slots + signalling_slots) * slot_share

"""The `[frame]` table: numerology and frame structure (EMD Table 6)."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from emd16.sysim.settings.fields import ANY_CASE, AS_TEXT, Quantity, Section, quantity

Count = Annotated[int, Field(strict=True, ge=1, le=4096)]


class SubframeSettings(Section):
    """One direction's part of the frame. A key left unset takes the 802.16e value."""

    symbols: Count | None = None
    """OFDMA symbols. In TDD by `frame.downlink_share`, and setting one leaves the rest to the
    other; in FDD the whole frame."""
    control_symbols: Annotated[int, Field(strict=True, ge=0)] | None = None
    """Symbols of fixed control overhead, beside the downlink's preamble: 6 down, 3 up."""
    partitions: Count | None = None
    """The longest burst is this fraction of the data slots (appendix F): 5, or one for each
    band under "amc"."""
    slot_subcarriers: Count | None = None
    """Subcarriers in a subchannel, with pilots: 28 down, 24 up, 18 under "amc"."""
    slot_symbols: Count | None = None
    """Length of a slot: 2 symbols down, 3 up and under "amc"."""
    slot_data_symbols: Count | None = None
    """Modulation symbols in a slot that carry data: 48."""
    tile_subcarriers: Count | None = None
    """Adjacent subcarriers that "pusc" keeps together: 4 up. Down, setting it replaces the
    802.16e cluster permutation with one of tiles."""


class FrameSettings(Section):
    """Numerology and frame structure."""

    duration: Annotated[Quantity, quantity("ms", ge=0.1, le=100), AS_TEXT] = "5 ms"
    """Length of a frame, which is the scheduling interval."""
    bandwidth: Annotated[Quantity, quantity("MHz", gt=0, le=400), AS_TEXT] = "10 MHz"
    """Channel bandwidth, for each direction in FDD. It divides spectral efficiency; set
    `subcarriers` with it."""
    subcarrier_spacing: Annotated[Quantity, quantity("kHz", gt=0), AS_TEXT] = "10.9375 kHz"
    """Distance between subcarriers."""
    subcarriers: Count | None = None
    """Used subcarriers, with pilots: 840, or 864 under "amc"."""
    cyclic_prefix: float = Field(default=1 / 8, ge=0, le=1)
    """Length of the prefix, as a share of the useful symbol."""
    symbols: Count = 47
    """OFDMA symbols in a frame."""
    duplex: Annotated[Literal["tdd", "fdd"], ANY_CASE] = "tdd"
    """Whether the directions share one channel in time, or have one each."""
    downlink_share: float = Field(default=0.62, gt=0, lt=1)
    """In TDD, unless `dl.symbols` or `ul.symbols` is set: the downlink's share of the symbols,
    rounded (29 of 47). A capacity search starts from it."""
    permutation: Annotated[Literal["pusc", "amc"], ANY_CASE] = "pusc"
    """Subchannels spread over the band, or adjacent ones with frequency-selective scheduling."""
    permutation_base: Annotated[Literal["distinct", "common"], ANY_CASE] = "distinct"
    """Under "pusc", whether each sector scatters its subchannels in its own way, which averages
    interference, or all in the same way, so that whole subchannels collide."""
    band_subchannels: Count = 4
    """Under "amc", the adjacent subchannels that are reported and scheduled as one band."""
    dl: SubframeSettings = SubframeSettings()
    """The downlink's part."""
    ul: SubframeSettings = SubframeSettings()
    """The uplink's part."""

    @property
    def used_subcarriers(self) -> int:
        return self.subcarriers or (840 if self.permutation == "pusc" else 864)

    @property
    def occupied_bandwidth(self) -> Any:
        return self.used_subcarriers * self.subcarrier_spacing

    @property
    def symbol_duration(self) -> Any:
        return ((1 + self.cyclic_prefix) / self.subcarrier_spacing).to("ms")

    def symbols_of(self, direction: str) -> int:
        """The symbols of a frame that belong to "dl" or "ul"."""
        down, up = self.dl.symbols, self.ul.symbols
        if self.duplex == "fdd":
            return (down if direction == "dl" else up) or self.symbols
        down = down or (self.symbols - up if up else round(self.symbols * self.downlink_share))
        return down if direction == "dl" else up or self.symbols - down

    def time_ratio_of(self, direction: str) -> float:
        """A direction's share of the frame, as equation (108) takes it."""
        return self.symbols_of(direction) / self.symbols

    def dimensions_of(self, direction: str) -> float:
        """The bandwidth times the time that a direction has in each frame."""
        return float((self.bandwidth * self.duration).m_as("") * self.time_ratio_of(direction))

    def end_of(self, direction: str) -> Any:
        """The time from the start of a frame to the end of a direction's symbols."""
        if direction == "ul" and self.duplex == "tdd":
            return self.duration
        return self.symbols_of(direction) * self.symbol_duration

    @model_validator(mode="after")
    def _fits(self) -> Self:
        down, up = self.symbols_of("dl"), self.symbols_of("ul")
        if (
            min(down, up) < 1
            or (down + up if self.duplex == "tdd" else max(down, up)) > self.symbols
        ):
            raise ValueError(
                f"frame.dl.symbols = {down} and frame.ul.symbols = {up} do not fit in "
                f"frame.symbols = {self.symbols} ({self.duplex}); each needs at least one"
            )
        if self.symbols * self.symbol_duration > self.duration * (1 + 1e-9):
            raise ValueError(
                f"frame.symbols = {self.symbols} last {self.symbols * self.symbol_duration:.4g~}, "
                f"longer than frame.duration = {self.duration:g~}"
            )
        if not 0.5 <= (self.occupied_bandwidth / self.bandwidth).m_as("") <= 1:
            raise ValueError(
                f"frame.subcarriers = {self.used_subcarriers} occupy "
                f"{self.occupied_bandwidth.to('MHz'):.4g~}, which must be half to all of "
                f"frame.bandwidth = {self.bandwidth:g~}; set the two together"
            )
        if self.permutation == "pusc" and self.band_subchannels != 4:
            raise ValueError('frame.band_subchannels needs frame.permutation = "amc"')
        if self.permutation == "amc" and (
            self.permutation_base != "distinct"
            or self.dl.tile_subcarriers
            or self.ul.tile_subcarriers
        ):
            raise ValueError(
                'frame.permutation_base and tile_subcarriers need frame.permutation = "pusc"'
            )
        return self

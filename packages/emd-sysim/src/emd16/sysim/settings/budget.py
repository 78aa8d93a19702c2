"""The `[budget]` table, which `emd-sysim budget` alone reads."""

from typing import Annotated

from pydantic import Field

from emd16.sysim.settings.fields import ANY_CASE, AS_TEXT, Quantity, Section, quantity
from emd16.sysim.settings.stations import Gain, Loss

Scheme = Annotated[str, ANY_CASE]
Subchannels = Annotated[int, Field(strict=True, ge=1, le=4096)]
ErrorRate = Annotated[float, Field(ge=1e-4, le=0.9)]


class ColumnSettings(Section):
    """One column of Table 44; the letters are the table's items."""

    mcs: Scheme
    """The modulation and coding scheme."""
    error_rate: ErrorRate
    """The first-try error rate of a burst, which sets the required SNR (q)."""
    subchannels: Subchannels | None = None
    """Those that the channel occupies (o). Unset: all of a sector's."""
    backoff: Loss = "0 dB"
    """(c) Below the station's power."""
    array_gain: Gain = "0 dB"
    """(e1) Of beamforming or precoding."""
    interference_density: Annotated[Quantity, quantity("dBm", ge=-250, le=0), AS_TEXT] | None = None
    """(m) As the power in 1 Hz, such as "-170 dBm". Unset: none."""
    implementation_margin: Loss = "0 dB"
    """(r) For a receiver that is worse than the simulated one."""
    fading_margin: Gain | None = None
    """(r1) Unset: simulated, so that the error rate holds for `budget.time_coverage`."""
    harq_gain: Loss = "0 dB"
    """(r2) From retransmissions."""
    handover_gain: Loss = "0 dB"
    """(r3) From the choice among sites."""
    other_gains: Gain = "0 dB"
    """(w1) Anything else."""


class ControlColumn(ColumnSettings):
    """A control channel's column of Table 44."""

    mcs: Scheme = "qpsk-1/2-rep4"
    """The modulation and coding scheme."""
    error_rate: ErrorRate = 0.01
    """The error rate of a burst, which sets the required SNR (q)."""
    control_boost: Loss = "0 dB"
    """(e2) Over the mean power."""


class DataColumn(ColumnSettings):
    """A data channel's column of Table 44."""

    mcs: Scheme = "qpsk-1/2"
    """The modulation and coding scheme."""
    error_rate: ErrorRate = 0.1
    """The first-try error rate of a burst, which sets the required SNR (q)."""
    data_power_loss: Loss = "0 dB"
    """(e3) To boosted pilots and control."""


class UplinkControlColumn(ControlColumn):
    """The uplink control channel's column of Table 44."""

    subchannels: Subchannels = 1
    """Those that share the mobile's power (o)."""


class UplinkDataColumn(DataColumn):
    """The uplink data channel's column of Table 44."""

    subchannels: Subchannels = 2
    """Those that share the mobile's power (o)."""


class BudgetSettings(Section):
    """Link budget and coverage (EMD 13.1.1). Only `emd-sysim budget` reads this table."""

    area_coverage: float = Field(default=0.99, gt=0, le=0.9999)
    """The share of a cell's area that the range must cover."""
    time_coverage: float = Field(default=0.95, ge=0.01, le=0.995)
    """The share of the time that a simulated fading margin must cover."""
    dl_control: ControlColumn = ControlColumn()
    """Downlink control."""
    dl_data: DataColumn = DataColumn()
    """Downlink data."""
    ul_control: UplinkControlColumn = UplinkControlColumn()
    """Uplink control."""
    ul_data: UplinkDataColumn = UplinkDataColumn()
    """Uplink data."""
    target_sinr: Gain = "0 dB"
    """The mean downlink SINR whose coverage is reported (13.1.1.2)."""
    target_rate: Annotated[Quantity, quantity("Mbit/s", gt=0), AS_TEXT] = "2 Mbit/s"
    """The single user's downlink rate whose coverage is reported (13.1.1.3)."""
    map_points: Annotated[int, Field(strict=True, ge=10, le=1000)] = 150
    """Points along each side of the coverage map."""

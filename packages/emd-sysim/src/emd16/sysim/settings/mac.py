"""The `[mac]` table: scheduling, link adaptation, feedback, HARQ, power and control."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from emd16.sysim.settings.fields import ANY_CASE, AS_TEXT, Quantity, Section, plugin, quantity

Frames = Annotated[int, Field(strict=True, ge=1, le=200)]
Bytes = Annotated[int, Field(strict=True, ge=0, le=100)]
Probability = Annotated[float, Field(ge=0, lt=1)]
Decibels = Annotated[Quantity, quantity("dB", ge=0, le=40), AS_TEXT]


class SoundingSettings(Section):
    """How the base station learns the uplink channel (EMD section 5.2)."""

    delay: Frames = 3
    """Frames from a measurement to its first use."""
    period: Frames = 1
    """Frames between one user's measurements."""
    erasure: Probability = 0.0
    """Probability that a measurement is lost, so that the last one stays in use."""


class CqiSettings(SoundingSettings):
    """Downlink channel quality reports (EMD section 5.2)."""

    step: Decibels = "0 dB"
    """Quantisation step of the reported effective SINR; 0 dB for none."""
    error: Decibels = "0 dB"
    """Standard deviation of a normal measurement error."""
    misread: Probability = 0.0
    """Probability that a report is read as a random value from -10 to 30 dB (Table 65)."""


class HarqSettings(Section):
    """Hybrid ARQ (EMD section 6, Tables 1 and 2)."""

    combining: Annotated[Literal["chase", "ir"], ANY_CASE] = "chase"
    """Resend the same bits, or incremental redundancy."""
    synchronous: bool = False
    """Retransmit only at whole multiples of `round_trip`, and in the same slots."""
    adaptive: bool = False
    """Size a retransmission from half to twice the first, by the latest report."""
    retransmissions: Annotated[int, Field(strict=True, ge=0, le=15)] = 4
    """Most retransmissions of one burst."""
    round_trip: Frames = 3
    """Fewest frames from one transmission to the next."""
    ack_delay: Annotated[int, Field(strict=True, ge=0, le=199)] = 1
    """Frames from a downlink burst to its acknowledgement."""
    processes: Annotated[int, Field(strict=True, ge=1, le=64)] = 16
    """Bursts that one user can have unacknowledged in one direction."""
    ack_error: Probability = 0.001
    """Probability that an ACK is read as a NACK, and the reverse."""
    ack_loss: Probability = 0.0
    """Probability that an acknowledgement is missed, which counts as a NACK."""

    @model_validator(mode="after")
    def _acknowledged_in_time(self) -> Self:
        if self.ack_delay >= self.round_trip:
            raise ValueError(
                f"mac.harq.ack_delay = {self.ack_delay} must be less than "
                f"mac.harq.round_trip = {self.round_trip}"
            )
        return self


class PowerSettings(Section):
    """Uplink power control, on each subcarrier."""

    loop: Annotated[Literal["open", "closed"], ANY_CASE] = "open"
    """The closed loop starts from the open loop's power and steps towards `target_sinr`."""
    base: Annotated[Quantity, quantity("dBm", ge=-200, le=60), AS_TEXT] = "-88 dBm"
    """Open-loop power is `base` + `compensation` x coupling loss."""
    compensation: float = Field(default=0.7, ge=0, le=1)
    """Share of the coupling loss that the open loop makes up for."""
    target_sinr: Annotated[Quantity, quantity("dB", ge=-30, le=60), AS_TEXT] = "0 dB"
    """The closed loop's aim at each receive antenna."""
    step: Annotated[Quantity, quantity("dB", gt=0, le=10), AS_TEXT] = "0.5 dB"
    """The closed loop's step after each sounding."""


class ControlSettings(Section):
    """Control overhead and signalling (EMD appendix I)."""

    overhead: Annotated[Literal["fixed", "dynamic"], ANY_CASE] = "fixed"
    """Whole control symbols without errors, or maps and feedback channels that grow with the
    allocations, where a lost map loses its data."""
    map_mcs: tuple[Annotated[str, ANY_CASE], ...] = Field(
        default=("qpsk-1/2-rep4", "qpsk-1/2-rep2", "qpsk-1/2", "qpsk-3/4"),
        min_length=1,
        max_length=4,
    )
    """Dynamic: the MCS of the main map and of up to three sub-maps, slowest first."""
    map_margin: Decibels = "4 dB"
    """Dynamic: fading margin between a user's geometry and what its sub-map needs."""
    persistent: bool = False
    """Give a talk spurt a standing allocation, which needs no entry in the map."""
    request_delay: Annotated[int, Field(strict=True, ge=0, le=200)] = 4
    """Frames from a packet's arrival at an idle mobile to the first grant that can carry it."""
    request_error: Probability = 0.0
    """Probability that a bandwidth request is lost and starts again."""


class MacSettings(Section):
    """The MAC layer."""

    scheduler: Annotated[
        Any, plugin(("proportional-fair", "round-robin", "max-rate", "delay-aware"))
    ] = "proportional-fair"
    """A built-in scheduler, or "module:Class"."""
    fairness_window: Annotated[Quantity, quantity("s", gt=0), AS_TEXT] = "1.5 s"
    """Latency time scale of the throughput average (appendix F)."""
    fairness_exponent: float = Field(default=1.0, ge=0, le=10)
    """Appendix F's alpha, for "proportional-fair" and "delay-aware"."""
    link_adaptation: Annotated[Any, plugin(("outer-loop",))] = "outer-loop"
    """The built-in outer loop, or "module:Class"."""
    error_target: float = Field(default=0.1, ge=0.001, le=0.9)
    """First-try error rate of a burst that link adaptation aims at."""
    outer_loop_step: Annotated[Quantity, quantity("dB", ge=0, le=5), AS_TEXT] = "0.05 dB"
    """Back-off added after a failed first try, once the outer loop has settled (at first it is
    ten times as much); 0 dB turns the loop off."""
    pairing_candidates: Annotated[int, Field(strict=True, ge=1, le=32)] = 10
    """Uplink users among whom pairs are sought at a time; 1 for no collaborative multiplexing."""
    header_bytes: Bytes = 6
    """MAC header of each PDU, with packet traffic."""
    subheader_bytes: Bytes = 2
    """Added to each fragment, and to each packet that shares a PDU."""
    crc_bytes: Bytes = 2
    """HARQ CRC of each burst, with packet traffic."""
    cqi: CqiSettings = CqiSettings()
    """Downlink reports."""
    sounding: SoundingSettings = SoundingSettings()
    """Uplink sounding."""
    harq: HarqSettings = HarqSettings()
    """Hybrid ARQ."""
    power: PowerSettings = PowerSettings()
    """Uplink power control."""
    control: ControlSettings = ControlSettings()
    """Control overhead and signalling."""

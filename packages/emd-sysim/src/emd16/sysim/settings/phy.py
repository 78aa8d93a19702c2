"""The `[phy]` table: transmission formats, receivers and the link-to-system mapping."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from emd16.sysim.settings.fading import PROFILES
from emd16.sysim.settings.fields import (
    ANY_CASE,
    AS_TEXT,
    Section,
    name_or_file,
    quantity,
    suggestion,
)

McsTable = Annotated[tuple[Annotated[str, ANY_CASE], ...], Field(min_length=1, max_length=32)]
Mode = Literal["single", "matrix-a", "matrix-b", "cdd", "beamforming", "codebook-1", "codebook-2"]
Receiver = Literal[
    "mmse", "ml", "bit-information", "symbol-information", "printed-mmib", "printed-rbir"
]
Coefficient = Annotated[float, Field(strict=True, ge=0, le=100)]

_UPLINK_MCS = (
    *(f"qpsk-1/2-rep{times}" for times in (6, 4, 2)),
    *("qpsk-1/2", "qpsk-3/4", "16qam-1/2", "16qam-3/4"),
)
_DOWNLINK_MCS = (*_UPLINK_MCS, "64qam-1/2", "64qam-2/3", "64qam-3/4", "64qam-5/6")


def _evm(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "none":
        return "none"
    return quantity("dB", gt=0, le=100).func(value)  # type: ignore[call-arg]


def _evm_text(value: Any) -> Any:
    return value if isinstance(value, str) else AS_TEXT.func(value)  # type: ignore[call-arg]


def _profile(value: Any) -> str:
    if (name := str(value).strip().lower()) not in PROFILES:
        raise ValueError(
            f"got {value!r}{suggestion(name, PROFILES)}; allowed: {', '.join(PROFILES)}"
        )
    return name


class EstimatorSettings(Section):
    """One entry of `phy.estimators`: a row like those of Table 32, and the users whom it serves."""

    filters: tuple[tuple[Coefficient, Coefficient], ...] = Field(min_length=1, max_length=32)
    """Pairs [a, b / B] of equation (78), linear. At each SNR the least error counts."""
    direction: Annotated[Literal["dl", "ul"], ANY_CASE] | None = None
    """Only in this direction. Unset: in both."""
    profile: Annotated[str, BeforeValidator(_profile)] | None = None
    """Only the entries of `channel.mix` with this profile. Unset: with any."""
    speed: Annotated[Any, quantity("km/h", ge=0, le=2000), AS_TEXT] | None = None
    """Only those with this speed. Unset: with any."""


class PhySettings(Section):
    """The PHY abstraction (EMD section 4)."""

    mapping: Annotated[Literal["rbir", "mmib", "eesm"], ANY_CASE] = "rbir"
    """Effective SINR mapping."""
    curves: Annotated[
        Any, name_or_file(("ctc", "table-29")), PlainSerializer(str, when_used="json")
    ] = "ctc"
    """AWGN reference curves: "ctc" (from the bit-level link), "table-29", or a CSV file."""
    dl_mcs: McsTable = _DOWNLINK_MCS
    """The downlink's modulation and coding schemes."""
    ul_mcs: McsTable = _UPLINK_MCS
    """The uplink's modulation and coding schemes."""
    modes: tuple[Annotated[Mode, ANY_CASE], ...] | None = Field(default=None, min_length=1)
    """Downlink MIMO modes to adapt among. Unset: "single" with one base antenna, Matrix A and B
    with two, and both codebook ranks with more, as far as the mobile's antennas allow."""
    cyclic_delay: Annotated[Any, quantity("us", gt=0, le=100), AS_TEXT] = "1 us"
    """Mode "cdd": the delay from one base antenna to the next. Appendix N's is one sample,
    0.0893 us at 10 MHz."""
    receiver: Annotated[Receiver, ANY_CASE] = "mmse"
    """Detector of two streams: "mmse", or an ML model of `emd16.phyabs`; "ml" is its default."""
    interference: Annotated[Literal["unaware", "aware"], ANY_CASE] = "unaware"
    """The receiver knows the mean interference over a burst's tones (4.4.8), or each tone's
    covariance (4.4.4)."""
    strong_interferers: Annotated[int, Field(strict=True, ge=0, le=56)] = 8
    """Each user's links to other sectors that fade with frequency; the rest are flat (12)."""
    channel_estimation: Annotated[Literal["ideal", "table-32", "custom"], ANY_CASE] = "ideal"
    """Ideal, or with the errors of section 4.4.7: those of Table 32, or of `estimators`."""
    estimators: tuple[EstimatorSettings, ...] = Field(default=(), max_length=256)
    """For "custom" estimation. Each entry of `channel.mix` takes the first that covers it."""
    evm: Annotated[Any, PlainValidator(_evm), PlainSerializer(_evm_text, when_used="json")] = (
        "30 dB"
    )
    """Transmitted signal over its own distortion (4.4.9), or "none"."""
    tones: Annotated[int, Field(strict=True, ge=4, le=4096)] = 48
    """Frequencies at which channels are sampled; at most the number of used subcarriers."""
    sounded_tones: Annotated[int, Field(strict=True, ge=4, le=4096)] | None = None
    """Those of `tones` from which the uplink's rates are predicted, a whole fraction of them.
    Unset: a third under "pusc", if that is 16 or more, and otherwise all."""

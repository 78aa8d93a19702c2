"""The `[traffic]` table: who runs which traffic model (EMD section 10), and the models' options."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, TypeAdapter

from emd16.sysim.settings.defaults import unset_by
from emd16.sysim.settings.fields import (
    ANY_CASE,
    AS_TEXT,
    Duration,
    File,
    Q,
    Quantity,
    Section,
    plugin,
    quantity,
)

MODELS = (
    "full-buffer",
    "voip",
    "http",
    "ftp",
    "email",
    "video-streaming",
    "video-telephony",
    "video-trace",
    "gaming",
    "poisson",
    "constant-rate",
    "nrtv",
    "vt",
)
MIXES = (*MODELS, "ngmn", "voip-full-buffer")

_Count = Annotated[int, Field(ge=0, le=1_000_000)]
_Fraction = Annotated[float, Field(ge=0, le=1)]
_Delay = Annotated[Quantity, quantity("s", ge=0, le=60), AS_TEXT]
_Rate = Annotated[Quantity, quantity("bit/s", gt=0), AS_TEXT]


class TrafficShare(Section):
    """One line of a traffic mix."""

    model: Annotated[Any, plugin(MODELS)]
    """A model's name, or a source class of your own."""
    share: _Fraction
    """The share of the users that runs it."""


_NAME: TypeAdapter[Any] = TypeAdapter(Annotated[Any, plugin(MIXES)])
_SHARES = TypeAdapter(tuple[TrafficShare, ...])


def _mix(value: Any) -> Any:
    """A name or a class as it is; a list or table of shares as a tuple of `TrafficShare`."""
    if isinstance(value, Mapping):
        value = [{"model": model, "share": share} for model, share in value.items()]
    if not isinstance(value, list | tuple):
        return _NAME.validate_python(value)
    shares = _SHARES.validate_python(value)
    if abs((total := sum(line.share for line in shares)) - 1) > 1e-6:
        raise ValueError(f"the shares must add up to 1, got {total:.7g}")
    return shares


def _mix_as_json(value: Any) -> Any:
    return (_SHARES if isinstance(value, tuple) else _NAME).dump_python(value, mode="json")


def _without_dots(value: Any) -> Any:
    return value.replace(".", "") if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class VoipSettings(Section):
    """Voice (EMD section 10.3)."""

    codec: Annotated[Literal["amr", "g729"], ANY_CASE, BeforeValidator(_without_dots)] = "amr"
    """AMR at 12.2 kbit/s with silence descriptors, or G.729 without."""
    ip_version: Literal[4, 6] = 4
    """IPv4 or IPv6."""
    header_compression: bool = True
    """Whether the RTP, UDP and IP headers shrink from 40 (60) to 3 (5) bytes."""
    jitter: bool = True
    """Whether downlink packets have the network jitter of Table 37."""


class HttpSettings(Section):
    """Web browsing (EMD section 10.1)."""

    updated: bool = False
    """Take the pages of appendix O in place of those of Table 33."""
    persistent_share: _Fraction = 0.5
    """The share of downlink pages fetched with HTTP/1.1; the others use HTTP/1.0."""


class EmailSettings(Section):
    """Email (EMD section 10.7)."""

    mapi_share: _Fraction = 0.5
    """The share of emails sent with MAPI; the others use POP3."""


class VideoSettings(Section):
    """Streaming, telephony and traces (EMD sections 10.4 and 10.5, appendix L)."""

    header_bytes: int = Field(default=28, ge=0, le=200)
    """Added to each video packet; 28 is IPv4 and UDP."""
    traces: Annotated[tuple[File, ...], BeforeValidator(_listed)] = ()
    """Files for "video-trace". Without any, synthetic traces stand in for those of Table 67."""


class TcpSettings(Section):
    """What carries HTTP, FTP and email (EMD appendix K)."""

    network_delay: _Delay = Q(50, "ms")
    """Mean of the exponential round trip between base station and server."""
    timeout: Duration = Q(1, "s")
    """From the loss of a packet to its next transmission."""
    return_delay: _Delay = Q(20, "ms")
    """What a packet takes in a direction that is not simulated."""
    uploads: bool = True
    """Whether these users also send data, or only requests and acknowledgements."""
    dl_start_rate: _Rate = Q(2, "Mbit/s")
    """The rate at which downloads are taken to have run before the drop began."""
    ul_start_rate: _Rate = Q(0.5, "Mbit/s")
    """The same for uploads."""


class TrafficSettings(Section):
    """Who offers which packets. A model's options hold wherever the mix has that model."""

    mix: Annotated[Any, PlainValidator(_mix), PlainSerializer(_mix_as_json, when_used="json")] = (
        "full-buffer"
    )
    """One of "full-buffer", "voip", "http", "ftp", "email", "video-streaming", "video-telephony",
    "video-trace", "gaming", "poisson", "constant-rate", "ngmn", "voip-full-buffer", a source of
    your own as "module:Class", or shares such as `[{ model = "voip", share = 1.0 }]`."""
    full_buffer_users: Annotated[_Count | None, unset_by("auto")] = None
    """So many users of each sector have a full buffer, and the mix divides the rest. Unset or
    "auto", it is 10 for "voip-full-buffer" and otherwise 0."""
    packet_bytes: int = Field(default=1000, ge=1, le=65_535)
    """The packet size of "poisson" and "constant-rate"."""
    rate: Annotated[Quantity, quantity("bit/s", ge=0, le=1e10), AS_TEXT] = Q(100, "kbit/s")
    """What each "poisson" or "constant-rate" user offers in each direction."""
    voip: VoipSettings = VoipSettings()
    """Options of "voip"."""
    http: HttpSettings = HttpSettings()
    """Options of "http"."""
    email: EmailSettings = EmailSettings()
    """Options of "email"."""
    video: VideoSettings = VideoSettings()
    """Options of the three video models."""
    tcp: TcpSettings = TcpSettings()
    """Options of TCP."""

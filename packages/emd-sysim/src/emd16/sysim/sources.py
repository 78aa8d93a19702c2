"""Wire a scenario's `[traffic]` table to the sources of emd-traffic."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from emd16 import traffic
from emd16.sysim import plugins, streams
from emd16.sysim.settings.traffic import MIXES, TrafficSettings

if TYPE_CHECKING:
    from emd16.sysim.settings.scenario import Scenario


def build_sources(scenario: "Scenario", drop: int, serving: NDArray[np.int32]) -> traffic.Sources:
    """The traffic of one drop, given each user's serving sector."""
    tcp = scenario.traffic.tcp
    return traffic.Sources(
        build_mix(scenario.traffic),
        serving,
        directions=scenario.directions,
        seed=streams.stream(scenario.seed, drop, "traffic"),
        tcp=traffic.TCP(
            network_delay=tcp.network_delay, timeout=tcp.timeout, return_delay=tcp.return_delay
        ),
        uploads=tcp.uploads,
        start_rates={"dl": tcp.dl_start_rate, "ul": tcp.ul_start_rate},
    )


def build_mix(settings: TrafficSettings) -> traffic.Mix:
    """The mix with its options. This reads trace files and loads source classes, so it can fail."""
    video = settings.video
    options = [
        traffic.VoIP(**dict(settings.voip)),
        traffic.HTTP(**dict(settings.http)),
        traffic.Email(**dict(settings.email)),
        traffic.VideoStreaming(header_bytes=video.header_bytes),
        traffic.VideoTelephony(header_bytes=video.header_bytes),
        traffic.VideoTrace(header_bytes=video.header_bytes, files=video.traces),
        traffic.Poisson(packet_bytes=settings.packet_bytes, rate=settings.rate),
        traffic.ConstantRate(packet_bytes=settings.packet_bytes, rate=settings.rate),
    ]
    if isinstance(settings.mix, tuple):
        shares: Any = [(_loaded(line.model), line.share) for line in settings.mix]
    else:
        shares = _loaded(settings.mix)
    return traffic.Mix(shares, full_buffer_users=settings.full_buffer_users, options=options)


def _loaded(model: str | type) -> str | type:
    return model if model in MIXES else plugins.load(model)

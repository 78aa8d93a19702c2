"""The root of a scenario."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from emd16.sysim.settings.budget import BudgetSettings
from emd16.sysim.settings.fading import FadingSettings
from emd16.sysim.settings.fields import ANY_CASE, Section
from emd16.sysim.settings.frame import FrameSettings
from emd16.sysim.settings.handover import HandoverSettings
from emd16.sysim.settings.idle import IdleSettings
from emd16.sysim.settings.layout import LayoutSettings
from emd16.sysim.settings.mac import MacSettings
from emd16.sysim.settings.mbs import MbsSettings
from emd16.sysim.settings.phy import PhySettings
from emd16.sysim.settings.propagation import PropagationSettings
from emd16.sysim.settings.relay import RelaySettings
from emd16.sysim.settings.stations import BaseStationSettings, MobileSettings
from emd16.sysim.settings.traffic import TrafficSettings

Frames = Annotated[int, Field(strict=True, ge=0, le=100_000_000)]


def _each_once(directions: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(directions)) < len(directions):
        raise ValueError('give "dl", "ul" or both, each once')
    return tuple(sorted(directions))


class ChannelSettings(PropagationSettings, FadingSettings):
    """Path loss, shadowing and fading (EMD section 3)."""


class Scenario(Section):
    """Everything that decides a run's results. The defaults are the EMD's baseline."""

    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 1
    """Root of all random streams."""
    drops: Annotated[int, Field(strict=True, ge=1, le=1_000_000)] = 12
    """Independent placements of the users; the intervals are taken over them."""
    frames: Frames = 2000
    """Counted frames in a drop, after the warm-up. With 0, only geometry is worked out."""
    warmup_frames: Frames = 400
    """Frames that run before counting starts."""
    directions: Annotated[
        tuple[Annotated[Literal["dl", "ul"], ANY_CASE], ...],
        Field(min_length=1),
        AfterValidator(_each_once),
    ] = ("dl", "ul")
    """The directions to simulate."""
    packet_log: bool = False
    """Keep a log of every packet in the results, beside the delay histograms."""

    layout: LayoutSettings = LayoutSettings()
    """Sites and users."""
    bs: BaseStationSettings = BaseStationSettings()
    """Base stations."""
    ms: MobileSettings = MobileSettings()
    """Mobile stations."""
    channel: ChannelSettings = ChannelSettings()
    """Path loss, shadowing and fading."""
    frame: FrameSettings = FrameSettings()
    """Numerology and frame structure."""
    phy: PhySettings = PhySettings()
    """Formats, receivers and the link-to-system mapping."""
    mac: MacSettings = MacSettings()
    """The MAC layer."""
    traffic: TrafficSettings = TrafficSettings()
    """What the users send and receive."""
    handover: HandoverSettings = HandoverSettings()
    """Moving users and handover (EMD section 8)."""
    idle: IdleSettings = IdleSettings()
    """From idle to active (EMD section 9)."""
    mbs: MbsSettings = MbsSettings()
    """Multicast and broadcast (EMD 13.2.4)."""
    relay: RelaySettings = RelaySettings()
    """Relays (EMD section 14)."""
    budget: BudgetSettings = BudgetSettings()
    """Link budget and coverage (EMD 13.1.1), for `emd-sysim budget`."""

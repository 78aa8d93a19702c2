"""The MAC of the IEEE 802.16m EMD: frames, queues, feedback, scheduling, HARQ and power."""

from emd16.mac.adaptation import LinkAdaptation, OuterLoop
from emd16.mac.entry import EntryRules
from emd16.mac.feedback import Feedback
from emd16.mac.formats import Formats
from emd16.mac.frame import SlotShape, Subframe
from emd16.mac.handover import HandoverRules, simulate_handovers
from emd16.mac.harq import HarqRules
from emd16.mac.idle import IdleRules, simulate_idle
from emd16.mac.layer import Flows, Mac
from emd16.mac.power import PowerControl
from emd16.mac.queues import Headers
from emd16.mac.schedulers import (
    DelayAware,
    MaxRate,
    ProportionalFair,
    RoundRobin,
    Scheduler,
    SchedulerView,
)

__all__ = [
    "DelayAware",
    "EntryRules",
    "Feedback",
    "Flows",
    "Formats",
    "HandoverRules",
    "HarqRules",
    "Headers",
    "IdleRules",
    "LinkAdaptation",
    "Mac",
    "MaxRate",
    "OuterLoop",
    "PowerControl",
    "ProportionalFair",
    "RoundRobin",
    "Scheduler",
    "SchedulerView",
    "SlotShape",
    "Subframe",
    "simulate_handovers",
    "simulate_idle",
]

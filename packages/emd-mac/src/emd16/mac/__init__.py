"""The MAC of the IEEE 802.16m EMD: frames, queues, feedback, scheduling, HARQ and power."""

from emd16.mac.adaptation import LinkAdaptation, OuterLoop
from emd16.mac.feedback import Feedback
from emd16.mac.formats import Formats
from emd16.mac.frame import SlotShape, Subframe
from emd16.mac.harq import HarqRules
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
    "Feedback",
    "Flows",
    "Formats",
    "HarqRules",
    "Headers",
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
]

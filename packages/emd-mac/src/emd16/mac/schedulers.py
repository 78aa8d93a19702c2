"""Scheduling policies: who matters most in this frame (EMD section 7 and appendix F).

A policy only ranks. The MAC then serves retransmissions, and grants one burst at a time to the
user and band (or uplink pair) of the highest priority.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from emd16.mac._checks import Array

# One service class outranks the next whatever their rates and averages.
_CLASS_RATIO = 1e12
_URGENCY_AT_BOUND = 8.0


@dataclass
class SchedulerView:
    """What a scheduler may read: arrays over all users of all sectors, in SI units."""

    direction: str
    frame: int
    """The number of the frame being scheduled."""
    rate: Array
    """(user, band): bits in a slot, by the latest report; 0 if the user has nothing to send."""
    average: Array
    """(user,): throughput granted in bit/s, smoothed as in appendix F; never 0."""
    last_served: Array
    """(user,): the frame of the latest grant, plus a fraction that orders grants within it."""
    backlog: Array
    """(user,): bytes known to wait, with headers; 2**30 for a full buffer."""
    waiting: Array
    """(user,): seconds for which the oldest queued packet has waited."""
    delay_bound: Array
    """(user,): seconds after which a packet is useless; inf if never."""
    service_class: Array
    """(user,): 0 for voice, 1 for other real-time traffic, 2 for best effort."""
    sector: Array
    """(user,): the serving sector."""


class Scheduler(Protocol):
    """Any class with this one method, called once a frame for all sectors.

    Two optional attributes say how a grant lowers its user's priority within the frame:
    `fairness_exponent` (default 0) divides it by the growth of `average` to that power, and
    `takes_turns` (default False) puts it behind everyone not yet served.
    """

    def priorities(self, view: SchedulerView) -> Array:
        """Finite priorities of 0 or more, (user,) or (user, band). A user at 0 is not served."""


@dataclass
class ProportionalFair:
    """Appendix F: the supportable rate over the smoothed throughput to the power alpha."""

    fairness_exponent: float = 1.0

    def priorities(self, view: SchedulerView) -> Array:
        alpha = self.fairness_exponent
        metric: Array = view.rate / (view.average if alpha == 1 else view.average**alpha)[:, None]
        return metric


class MaxRate:
    """The highest rate wins; among equals, the user who has had least."""

    def priorities(self, view: SchedulerView) -> Array:
        metric: Array = view.rate * (1 + 1e-3 / (1 + view.average))[:, None]
        return metric


class RoundRobin:
    """The user who has waited longest for a grant goes first, whatever its channel."""

    takes_turns = True

    def priorities(self, view: SchedulerView) -> Array:
        metric: Array = view.frame + 1 - view.last_served
        return metric


class DelayAware(ProportionalFair):
    """Strict priority between service classes.

    Within a real-time class the priority is the rate times a factor that grows exponentially as
    the oldest packet nears its bound. Best effort is proportionally fair.
    """

    def priorities(self, view: SchedulerView) -> Array:
        metric = super().priorities(view)
        urgent = np.flatnonzero((view.service_class < 2) & view.rate.any(axis=1))
        lateness = np.minimum(view.waiting[urgent] / view.delay_bound[urgent], 1)
        weight = _CLASS_RATIO ** (2 - view.service_class[urgent]) * np.exp(
            _URGENCY_AT_BOUND * lateness
        )
        metric[urgent] = view.rate[urgent] * weight[:, None]
        return metric

"""What every traffic model states about itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from .draws import Draws
from .packets import DIRECTIONS, Packets

VOICE, REAL_TIME, BEST_EFFORT = range(3)

Flow = Callable[[float], Packets]
"""Makes, once each, all packets up to a time in seconds, and perhaps some before 0 or later.

The packets are in any order, and `user` is a row of the flow's `Draws`.
"""


class Model:
    """A kind of traffic, with its options."""

    name: ClassVar[str]
    directions: ClassVar[tuple[str, ...]] = DIRECTIONS
    service_class: ClassVar[int] = BEST_EFFORT
    delay_bound: ClassVar[float] = math.inf
    """Seconds after which a packet is of no use."""
    period: ClassVar[float] = 0.0
    """Seconds between the packets of periodic voice."""


class OpenLoop(Model, ABC):
    """A model whose packets do not depend on what the radio delivers."""

    @abstractmethod
    def packet_rate(self, direction: str) -> float:
        """About how many packets a user makes in a second, to size blocks of work.

        :meta private:
        """

    @abstractmethod
    def flow(self, draws: Draws, direction: str) -> Flow:
        """Start the users of `draws`, each at a random point of its cycle.

        :meta private:
        """


@dataclass(frozen=True)
class FullBuffer(Model):
    """A user who always has data (EMD section 10), and so has no packets to count."""

    name = "full-buffer"

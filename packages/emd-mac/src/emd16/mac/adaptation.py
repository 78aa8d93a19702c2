"""Link adaptation: how far to distrust the reports (EMD section 5.1)."""

from typing import Any, Protocol

import numpy as np

from emd16.mac._checks import Array, Q, magnitude, probability
from emd16.mac._jit import kernel
from emd16.mac.feedback import Feedback

# A user who fails at the slowest format, or never at the fastest, must not wind the loop up.
_LEAST_BACKOFF_DB, _MOST_BACKOFF_DB = -6.0, 15.0
_FIRST_GEAR = 10.0


class LinkAdaptation(Protocol):
    """A burst takes the fastest format whose report, less the back-off, meets its threshold."""

    def backoff(self, feedback: Feedback) -> Array:
        """This frame's back-off in dB: (user,), or (user, format), where inf bars a format and
        -inf makes it pass."""

    def update(self, users: Array, acknowledged: Array) -> None:
        """Learn how first tries ended, as the transmitter heard it. A user may appear twice."""


class OuterLoop:
    """Backs off by `step` after a failed first try and creeps back after a good one.

    The two steps balance where a share `target` of first tries fail. A user's bursts in one frame
    fail together, so a large step would keep the back-off swinging; a small one settles slowly.
    Each user therefore starts with ten times `step`, and comes down to it over 400 first tries.
    """

    def __init__(self, target: float = 0.1, step: Any = Q(0.05, "dB")) -> None:  # noqa: B008
        self._up = float(magnitude("step", step, "dB", least=0))
        self._down = self._up * probability("target", target) / (1 - target)
        self._backoff = self._tries = np.zeros(0, np.float32)

    def backoff(self, feedback: Feedback) -> Array:
        if not self._backoff.size:
            self._backoff, self._tries = np.zeros((2, feedback.users), np.float32)
        return self._backoff

    def update(self, users: Array, acknowledged: Array) -> None:
        _step(self._backoff, self._tries, users, acknowledged, self._up, self._down)


@kernel
def _step(
    backoff: Array, tries: Array, users: Array, acknowledged: Array, up: float, down: float
) -> None:
    for i in range(len(users)):
        gear = max(_FIRST_GEAR / np.sqrt(1 + tries[users[i]] / 4), 1.0)
        tries[users[i]] += 1
        moved = backoff[users[i]] + gear * (-down if acknowledged[i] else up)
        backoff[users[i]] = min(max(moved, _LEAST_BACKOFF_DB), _MOST_BACKOFF_DB)

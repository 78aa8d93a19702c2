"""A user's own source class, behind checks of what it returns."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks
from .model import BEST_EFFORT, Model
from .packets import NO_PACKETS, Packets, packets
from .renewal import LARGEST_PACKET


class Custom(Model):
    """The model of a class that is built as ``source(users, direction, rng)``.

    Its ``arrivals(start, stop)`` returns the arrays ``(user, time, size)`` of the packets with
    start < time <= stop. It may have ``departures(user, time, delivered)``, and the attributes
    `name`, `delay_bound`, `service_class` and `period`, with times in seconds.
    """

    def __init__(self, source: type) -> None:
        self.source = source
        title = source.__name__
        if not callable(getattr(source, "arrivals", None)):
            raise ValueError(f"traffic source {title} needs a method arrivals(start, stop)")
        bound, period = getattr(source, "delay_bound", math.inf), getattr(source, "period", 0.0)
        if not (isinstance(bound, Real) and float(bound) > 0):
            raise ValueError(f"{title}.delay_bound must be seconds above 0, got {bound!r}")
        if not (isinstance(period, Real) and 0 <= float(period) < math.inf):
            raise ValueError(f"{title}.period must be seconds, 0 or more, got {period!r}")
        service_class = getattr(source, "service_class", BEST_EFFORT)
        vars(self).update(
            name="_".join(str(getattr(source, "name", title)).split()),  # a word of flag_meanings
            delay_bound=float(bound),
            period=float(period),
            service_class=checks.whole(f"{title}.service_class", service_class, 0, BEST_EFFORT),
        )


class CustomFlow:
    """One instance of a source class, which numbers its `users` from 0."""

    def __init__(
        self, model: Custom, users: NDArray[np.int32], direction: str, seed: np.random.SeedSequence
    ) -> None:
        self._source: Any = model.source(len(users), direction, np.random.default_rng(seed))
        self._title = f"{model.source.__name__}.arrivals"
        self._users = users
        self._clock = 0.0

    def take(self, until: float) -> Packets:
        """The packets since the last call."""
        start = self._clock
        if until <= start:
            return NO_PACKETS
        self._clock = until
        made = self._source.arrivals(start, until)
        try:
            if any(hasattr(column, "units") for column in made):
                raise TypeError
            user, time, size = np.array(np.broadcast_arrays(*made), float).reshape(len(made), -1)
        except (TypeError, ValueError):
            raise ValueError(
                f"{self._title} must return (user, time, size) as plain arrays of one length"
            ) from None
        self._check("whole users", user, 0, len(self._users) - 1, user % 1 == 0)
        self._check("times in seconds", time, start, until, True)
        self._check("sizes in whole bytes", size, 1, LARGEST_PACKET, size % 1 == 0)
        order = np.argsort(time, kind="stable")
        return packets(self._users[user[order].astype(int)], time[order], size[order])

    def depart(
        self, user: NDArray[np.int32], time: NDArray[np.float64], delivered: NDArray[np.bool_]
    ) -> None:
        """Tell the source of its own packets among these, if it wants to know."""
        if hasattr(self._source, "departures"):
            row = np.minimum(np.searchsorted(self._users, user), len(self._users) - 1)
            mine = self._users[row] == user
            if mine.any():
                self._source.departures(row[mine], time[mine], delivered[mine])

    def _check(self, what: str, values: NDArray[Any], low: float, high: float, ok: Any) -> None:
        good = ok & (values >= low) & (values <= high)
        if not good.all():
            raise ValueError(
                f"{self._title} must return {what} from {low} to {high}, got {values[~good][0]:g}"
            )

"""How a base sector and its relays share the access zone (EMD sections 14.7.2 and 14.7.3).

Stations and families are those of `association`.
"""

from typing import Any, NamedTuple

import numpy as np

from emd16.mac._checks import Array, magnitude
from emd16.mac.adaptation import LinkAdaptation
from emd16.mac.feedback import Feedback
from emd16.mac.frame import Subframe


class Sharing(NamedTuple):
    """Build it with `Sharing.distributed` or `Sharing.centralised`."""

    scheduler: Array
    """(station,): the station that schedules this one's users."""
    room: Array
    """(station,): the slots that this station's scheduler may grant."""
    presence: Array
    """(station, station): at full load, the share of the row's slots that the column uses too."""
    overlap: Array
    """(station, station): the column's power on the row's slots, over its mean in the zone."""

    @staticmethod
    def distributed(
        subframe: Subframe, family: Array, base_share: float, relay_share: float
    ) -> "Sharing":
        """Each station schedules its own sub-zone, a share of the subchannels.

        Base sectors take theirs from one end of the zone and relays from the other, so the two
        overlap as far as the shares add to more than 1.
        """
        total, stations = subframe.subchannels, np.arange(len(family))
        base, relay = (round(share * total) for share in (base_share, relay_share))
        if not (0 < base <= total and 0 < relay <= total):
            raise ValueError(
                f"each sub-zone needs from 1 to all {total} subchannels, got {base} and {relay}"
            )
        is_base = family == stations
        own = np.where(is_base, base, relay)
        common = np.where(is_base[:, None] == is_base, own, max(base + relay - total, 0))
        presence = common / own[:, None]
        overlap = presence * (total / own)
        np.fill_diagonal(overlap, 1)
        return Sharing(stations, own * float(subframe.slot_times), presence, overlap)

    @staticmethod
    def centralised(subframe: Subframe, family: Array) -> "Sharing":
        """A base sector schedules its whole family, and gives each slot to one station."""
        stations = np.arange(len(family))
        foreign, itself = family[:, None] != family, np.eye(len(family))
        presence = foreign / np.bincount(family)[family] + itself
        room = (family == stations) * float(subframe.slots)
        return Sharing(family, room, presence, foreign + itself)

    def sinr(self, received: Array, noise: float) -> Array:
        """(user, station): the linear SINR at full load, were each station the user's server."""
        others = self.presence * (1 - np.eye(len(self.presence)))
        return np.asarray(received / (received @ others.T + noise))


class Margin:
    """A link adaptation whose back-off, for the `users` of a mask, is at least `margin`.

    Added to an outer loop's back-off, a margin would soon be cancelled by it.
    """

    def __init__(self, adaptation: LinkAdaptation, users: Array, margin: Any) -> None:
        self._adaptation = adaptation
        self._least = np.where(users, magnitude("margin", margin, "dB", least=0), -np.inf)

    def backoff(self, feedback: Feedback) -> Array:
        return np.asarray(
            np.maximum(np.transpose(self._adaptation.backoff(feedback)), self._least).T
        )

    def update(self, users: Array, acknowledged: Array) -> None:
        self._adaptation.update(users, acknowledged)

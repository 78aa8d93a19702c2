"""Applications on TCP: web browsing (EMD section 10.1, appendix O), FTP (10.2), email (10.7)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import checks
from .connections import HEADER
from .distributions import Floats, cauchy, exponential, lognormal, pareto
from .draws import Draws
from .model import Model

_MTU, _SMALL_MTU, _SMALL_MTU_SHARE = 1500, 576, 0.24
_HTTP_REQUEST = 350
_MAPI_FRAGMENT = 16_896
_EMAIL_HEADER, _LARGEST_EMAIL = 1000, 8_000_000
_OBJECT_BITS = 10

_MAIN, _EMBEDDED, _COUNT, _READING, _PARSING, _SEGMENT, _PROTOCOL, _ATTACHMENT, _DELAY = range(9)

_Numbers = NDArray[np.int64]


class Calls(NamedTuple):
    """One packet call for each user; a scalar holds for all."""

    sizes: Floats
    """(user, object): bytes, and 0 after the last object."""
    reading: Floats
    """Seconds from the end of this call to the start of the next."""
    parsing: Floats | float = 0.0
    """Seconds from the end of the first object to the request for the others."""
    persistent: NDArray[np.bool_] | bool = True
    """Whether all objects share one connection, or each has its own."""


class Transfer(Model, ABC):
    """A model whose packet calls go over TCP, and so wait for the radio."""

    most_objects: ClassVar[int]
    receiver_opens: ClassVar[bool] = False
    request_bytes: ClassVar[int] = HEADER

    @abstractmethod
    def calls(self, draws: Draws, number: _Numbers, direction: str) -> Calls:
        """Draw the call with this `number` for each user of `draws`.

        :meta private:
        """

    def segment_bytes(self, draws: Draws, number: _Numbers) -> _Numbers:
        """The payload of a full segment in those calls."""
        small = draws.uniform(_SEGMENT, number) < _SMALL_MTU_SHARE
        return np.where(small, _SMALL_MTU, _MTU) - HEADER

    def network_delays(self, draws: Draws, number: _Numbers, objects: int, mean: float) -> Floats:
        """(user, object): the round trip behind the base station, tau 1 of appendix K."""
        return exponential(_for_each_object(draws, _DELAY, number, objects), mean)


def _for_each_object(draws: Draws, purpose: int, number: _Numbers, objects: int) -> Floats:
    return draws.uniform(purpose, (number << _OBJECT_BITS) + np.arange(objects)[:, None]).T


class _Page(NamedTuple):
    main: tuple[float, float, float, float]  # mu, sigma, least and most bytes
    embedded: tuple[float, float, float, float]
    alpha: float = 1.1
    most: int = 55
    redraw: bool = False


_TABLE_33 = _Page((8.37, 1.37, 100, 2e6), (6.17, 2.36, 50, 2e6))
_TABLE_69 = {
    # The printed alpha and m give 5.6 objects; these give the printed mean and maximum.
    "dl": _Page((10.55, 0.8, 1290, 0.25e6), (7.1, 1.97, 5, 6e6), alpha=0.3526, most=167),
    "ul": _Page((8.35, 1.37, 100, 1e5), (7.53, 1.69, 50, 1e5), redraw=True),
}


@dataclass(frozen=True, kw_only=True)
class HTTP(Transfer):
    """Web browsing (EMD section 10.1, Table 33).

    Parameters
    ----------
    updated : bool
        Take the pages of appendix O, Table 69.
    persistent_share : float
        The share of downlink pages fetched with HTTP/1.1, over one connection. The others use
        HTTP/1.0: a connection for each object, four at a time. The uplink uses HTTP/1.1.
    """

    updated: bool = False
    persistent_share: float = 0.5

    name = "http"
    most_objects = _TABLE_69["dl"].most - 1
    receiver_opens = True
    request_bytes = _HTTP_REQUEST

    def __post_init__(self) -> None:
        checks.flag("updated", self.updated)
        checks.share("persistent_share", self.persistent_share)

    def calls(self, draws: Draws, number: _Numbers, direction: str) -> Calls:
        page = _TABLE_69[direction] if self.updated else _TABLE_33
        count = pareto(draws.uniform(_COUNT, number), page.alpha, 2, page.most, redraw=page.redraw)
        present = np.arange(page.most - 2) < np.rint(count - 2)[:, None]
        embedded = np.zeros(present.shape)
        u = _for_each_object(draws, _EMBEDDED, number, page.most - 2)
        embedded[present] = lognormal(u[present], *page.embedded)
        main = lognormal(draws.uniform(_MAIN, number), *page.main)
        share = self.persistent_share if direction == "dl" else 1
        return Calls(
            sizes=np.rint(np.column_stack([main, embedded])),
            reading=exponential(draws.uniform(_READING, number), 30),
            parsing=exponential(draws.uniform(_PARSING, number), 0.13),
            persistent=draws.uniform(_PROTOCOL, number) < share,
        )


@dataclass(frozen=True)
class FTP(Transfer):
    """File transfer (EMD section 10.2, Table 34)."""

    name = "ftp"
    most_objects = 1

    def calls(self, draws: Draws, number: _Numbers, direction: str) -> Calls:
        size = lognormal(draws.uniform(_MAIN, number), 14.45, 0.35, high=5e6)
        return Calls(np.rint(size)[:, None], exponential(draws.uniform(_READING, number), 180))


@dataclass(frozen=True, kw_only=True)
class Email(Transfer):
    """Email, received in the downlink and sent in the uplink (EMD section 10.7, Table 42).

    Parameters
    ----------
    mapi_share : float
        The share of emails sent with MAPI, in fragments of 16,896 bytes that each wait for the
        receiver's word on the last. The others use POP3, which is modelled as FTP is.
    """

    mapi_share: float = 0.5

    name = "email"
    most_objects = -(-(_LARGEST_EMAIL + _EMAIL_HEADER) // _MAPI_FRAGMENT)

    def __post_init__(self) -> None:
        checks.share("mapi_share", self.mapi_share)

    def calls(self, draws: Draws, number: _Numbers, direction: str) -> Calls:
        scale = np.where(draws.uniform(_ATTACHMENT, number) < 0.2, 10.0, 1.0)
        body = cauchy(draws.uniform(_MAIN, number), 22_700, 80_000)
        size = np.rint(scale * np.clip(body, 0, _LARGEST_EMAIL / 10))[:, None] + _EMAIL_HEADER
        mapi = draws.uniform(_PROTOCOL, number)[:, None] < self.mapi_share
        fragment = np.where(mapi, _MAPI_FRAGMENT, size)
        sent_before = fragment * np.arange(np.ceil(size / fragment).max())
        longest = 65 if direction == "dl" else 125
        return Calls(
            sizes=np.clip(size - sent_before, 0, fragment),
            reading=pareto(draws.uniform(_READING, number), 1.1, 2, longest) - 2,
        )

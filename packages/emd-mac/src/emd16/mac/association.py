"""Which base station or relay serves each user (EMD section 14.6).

*Stations* are the base sectors followed by the relays. `family` gives each station's base sector,
which for a base sector is itself.
"""

import numpy as np

from emd16.mac._checks import Array


def by_snr(received: Array, sector: Array, sectors: int) -> Array:
    """The first step: each user's station, given the powers that it `received`, (user, station).

    Among the `sectors` base sectors a user considers only its own `sector`, which is the strongest
    unless it was dropped with a margin.
    """
    candidates = received.copy()
    candidates[:, :sectors] *= np.arange(sectors) == sector[:, None]
    return np.asarray(candidates.argmax(axis=1), np.int32)


def by_capacity(first: Array, family: Array, access: Array, link: Array, reuse: float) -> Array:
    """The second step: the station of highest effective capacity in the family of the `first`.

    A bit costs its sector 1/`access` if sent directly. Through a relay it costs 1/`link`, plus
    1/`access` shared among the `reuse` relays that send at once. Effective capacity is the
    reciprocal of that cost.

    Parameters
    ----------
    access : array (user, station)
        The capacity of each access link.
    link : array (relay,)
        That of each relay link, in the same unit.
    """
    sectors = len(family) - len(link)
    effective, shared = access.copy(), reuse * access[:, sectors:]
    effective[:, sectors:] = shared * link / (shared + link)
    effective[family != family[first][:, None]] = -1
    return np.asarray(effective.argmax(axis=1), np.int32)


def fastest_rate(sinr_db: Array, threshold: Array, rate: Array) -> Array:
    """For each SINR, the highest `rate` whose `threshold` it meets, or else the first."""
    return np.asarray(np.where(sinr_db[:, None] >= threshold, rate, rate[0]).max(axis=1))


def capacity(sinr: Array, ceiling: float) -> Array:
    """Shannon's bits a symbol at a linear SINR, up to the `ceiling` of the fastest format."""
    return np.asarray(np.minimum(np.log1p(sinr) / np.log(2), ceiling))

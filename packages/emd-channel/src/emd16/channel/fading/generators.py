"""The taps of independent links at any time, by either method of EMD section 3.2.8."""

import copy

import numpy as np

from emd16.channel.fading import _kernels
from emd16.channel.fading._kernels import ANGLE_STEPS, Doubles, Floats, Ints, Keys
from emd16.channel.fading.doppler import equal_power_bands
from emd16.channel.fading.links import (
    LinkEnds,
    LinkKind,
    angle_steps,
    apply_stages,
    correlation_stages,
    field_gain,
    pair_numbers,
    port_stages,
)
from emd16.channel.fading.profiles import Profile
from emd16.channel.fading.spatial import polarisation_weights

# Table 64, in units of a cluster's rms spread.
_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()
# The rays of a whole cluster, then those of Table 9's three sub-clusters.
_RAYS = (
    _OFFSETS,
    _OFFSETS[[0, 1, 2, 3, 4, 5, 6, 7, 18, 19]],
    _OFFSETS[[8, 9, 10, 11, 16, 17]],
    _OFFSETS[[12, 13, 14, 15]],
)
_PAIRINGS = 256  # of departing with arriving rays; each link draws one
_HEADING_BITS = np.uint64(2**32 - 1)  # of a link's key; `add_rays` draws the phases from the others


def require_rays(kind: LinkKind) -> None:
    """Refuse a kind of link that the ray generator cannot make."""
    profile = kind.profile
    if profile.fades and (profile.aod is None or profile.aoa is None):
        raise ValueError(
            f"generator 'rays' needs angles at both ends, as a CDL profile has outside Case 1 and"
            f" Case 2; profile {profile.name!r} lacks them, so use 'exact'"
        )
    if kind.spectrum != "jakes":
        raise ValueError(
            "generator 'rays' takes its Doppler shifts from the rays' angles; for spectrum"
            f" {kind.spectrum!r} use 'exact'"
        )


def constant_taps(ends: LinkEnds) -> Floats:
    """The channel that does not fade: a corner of a DFT matrix, [pair, 2, 1]."""
    rx, tx = ends.shape
    angle = 2 * np.pi * np.outer(np.arange(rx), np.arange(tx)).reshape(-1, 1) / max(rx, tx)
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).round(12).astype(np.float32)


def scattered_rms(profile: Profile, pairs: int) -> Floats:
    """The size of each real process of a link, in the order [pair, 2, tap]."""
    return np.tile(np.sqrt((profile.power - profile.direct) / 2), 2 * pairs).astype(np.float32)


class _Rays:
    """A profile's scattered rays or its direct ones, ready for equation (36)."""

    def __init__(
        self, profile: Profile, ends: LinkEnds, rng: np.random.Generator, *, direct: bool
    ) -> None:
        if direct:
            power, pairings = profile.direct, 1
            offsets = [np.zeros(int(share > 0)) for share in power]
        else:
            power, pairings = profile.power - profile.direct, _PAIRINGS
            offsets = [_RAYS[row] for row in profile.sub_cluster]
        counts = np.array([len(rays) for rays in offsets])
        tap = np.repeat(np.arange(len(counts)), counts)
        paired = np.hstack([rng.permuted(np.tile(o, (pairings, 1)), axis=1) for o in offsets])
        aod, aoa = (np.zeros(len(counts)) if a is None else a for a in (profile.aod, profile.aoa))
        departure = aod[tap] + profile.asd * np.concatenate(offsets)
        arrival = aoa[tap] + profile.asa * paired

        numbers = pair_numbers(ends)
        bs_position, slant, polarisation, ms_position = np.unravel_index(
            np.argsort(numbers, axis=None), numbers.shape
        )
        weights = polarisation_weights(ends.bs, ends.ms, profile.leakage)[slant, polarisation]
        circle = np.linspace(0, 4 * np.pi, 2 * ANGLE_STEPS, endpoint=False)
        self._tables = (
            np.stack([np.cos(departure), np.sin(departure)]),
            angle_steps(departure),
            np.stack([np.cos(arrival), np.sin(arrival)], axis=1),
            np.sqrt(power[tap] / counts[tap]).astype(np.float32),
            np.append(0, np.cumsum(counts)).astype(np.int32),
            field_gain(ends, circle).astype(np.float32),
            np.stack([bs_position, ms_position], axis=1).astype(np.int32),
            np.array([ends.bs.spacing, ends.ms.spacing], float),
            weights.astype(np.float32),
        )

    def add(self, keys: Keys, cycles: Doubles, azimuth: Ints, facing: Ints, out: Floats) -> None:
        _kernels.add_rays(keys, cycles, azimuth, facing, *self._tables, out)


class TapGenerator:
    """Taps as a pure function of link and time, for one kind of link.

    `azimuth` and `orientation` give the line of sight at the base station and at the mobile, in
    angle steps, for the links from number `first` on.
    """

    def __init__(
        self,
        kind: LinkKind,
        ends: LinkEnds,
        azimuth: Ints,
        orientation: Ints,
        seed: np.random.SeedSequence,
        *,
        rays: bool,
        first: int = 0,
    ) -> None:
        if rays:
            require_rays(kind)
        profile = kind.profile
        rng = np.random.default_rng(seed)
        self._kind, self._ends, self._first = kind, ends, first
        self._azimuth, self._orientation = azimuth, orientation
        self._key, self._direct_key = rng.integers(2**64, size=2, dtype=np.uint64)
        self._ports = port_stages(ends)
        self._rays = self._direct = None
        if not profile.fades:
            return
        if profile.direct.any():
            self._direct = _Rays(profile, ends, rng, direct=True)
        if rays:
            self._rays = _Rays(profile, ends, rng, direct=False)
        else:
            # In each real part. A tone sums those of all taps, so a short profile needs more.
            self._sinusoids = 4 * min(max(3, 32 // len(profile.delay)), 16)
            self._rms = scattered_rms(profile, ends.pairs)
            self._stages = correlation_stages(profile, ends, azimuth, orientation)

    def like(self, kind: LinkKind) -> "TapGenerator":
        """A generator for another kind with the same profile, which shares this one's tables."""
        twin = copy.copy(self)
        twin._kind = kind
        return twin

    def taps(self, links: Ints, time: Doubles) -> Floats:
        """[i, pair, 2, tap] of links[i], counted from `first`, at time[i] in seconds."""
        profile = self._kind.profile
        out = np.empty((len(links), self._ends.pairs, 2, len(profile.delay)), np.float32)
        cycles, numbers = time * self._kind.doppler, links + self._first
        keys = _kernels.link_keys(self._key, numbers)
        if not profile.fades:
            out[:] = constant_taps(self._ends)
        elif self._rays is not None:
            out[:] = 0
            self._rays.add(keys, cycles, self._azimuth[links], self._orientation[links], out)
        else:
            bands = equal_power_bands(self._kind.spectrum, self._sinusoids)
            _kernels.sum_sinusoids(keys, cycles, bands, self._rms, out)
            out = apply_stages(self._stages, links, out)
        if self._direct is not None:
            own = _kernels.link_keys(self._direct_key, numbers)
            if self._rays is not None:  # a mobile has one heading for all its rays
                own = own & ~_HEADING_BITS | keys & _HEADING_BITS
            cycles = np.zeros_like(cycles) if self._kind.stationary else cycles
            self._direct.add(own, cycles, self._azimuth[links], self._orientation[links], out)
        return apply_stages(self._ports, links, out)

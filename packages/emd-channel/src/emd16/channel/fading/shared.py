"""One long circular process for each kind of link, which every link reads at its own offset."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from emd16.channel.fading._kernels import Floats, Ints
from emd16.channel.fading.doppler import line_powers
from emd16.channel.fading.links import LinkKind

TABLE_BYTES = 2**28

_LEAST_ROWS = 4096
_LEAST_CYCLES = 256  # of the largest Doppler shift round a ring
_CYCLES_BETWEEN_USERS = 8  # of one scheduler, as far as _AMPLE_ROWS allows
_AMPLE_ROWS = 2**15


def why_not_shared(kinds: Sequence[LinkKind], pairs: int, frame_duration: float) -> str | None:
    """What keeps these kinds of link from reading shared processes, if anything."""
    size = 0
    for kind in kinds:
        profile = kind.profile
        if profile.direct.any():
            return f"profile {profile.name!r} has a direct ray"
        if any(angles is not None and np.ptp(angles) for angles in (profile.aod, profile.aoa)):
            return f"the taps of profile {profile.name!r} differ in spatial correlation"
        size += ring_length(kind, frame_duration, 1) * pairs * len(profile.delay) * 8
    if size > TABLE_BYTES:
        return (
            f"processes long enough for these speeds and antennas take {size >> 20} MiB,"
            f" over the limit of {TABLE_BYTES >> 20} MiB"
        )
    return None


def ring_length(kind: LinkKind, frame_duration: float, users: int) -> int:
    """The rows of a kind's process, a power of two, for this many users in one scheduler."""
    if not kind.profile.fades:
        return 1
    cycles = kind.doppler * frame_duration
    if cycles == 0:
        return 2 * _LEAST_ROWS if users < 32 else _AMPLE_ROWS
    wanted = min(_CYCLES_BETWEEN_USERS * users / cycles, _AMPLE_ROWS)
    return 1 << int(np.ceil(np.log2(max(_LEAST_ROWS, _LEAST_CYCLES / cycles, wanted))))


def circular_process(
    kind: LinkKind, frame_duration: float, rng: np.random.Generator, out: Floats
) -> None:
    """Fill out[row, group, 2, process] with independent Gaussian processes of unit power.

    Spectral lines with fixed powers and random phases give every process exactly the power and
    the autocorrelation of its spectrum, and no seam. With no Doppler shift the rows are
    independent draws.
    """
    from scipy import fft

    length, groups, _, width = out.shape
    cycles = kind.doppler * frame_duration
    power = line_powers(kind.spectrum, cycles, length) if cycles else np.full(length, 1 / length)
    lines = np.flatnonzero(power)
    size = np.sqrt(power[lines, None]).astype(np.float32)
    for group in range(groups):
        phase = rng.random((len(lines), width), np.float32) * np.float32(2 * np.pi)
        spectrum = np.zeros((length, width), np.complex64)
        spectrum.real[lines], spectrum.imag[lines] = size * np.cos(phase), size * np.sin(phase)
        process = fft.ifft(spectrum, axis=0, norm="forward", overwrite_x=True)
        out[:, group, 0], out[:, group, 1] = process.real, process.imag


def spread_users(serving: Ints, kind: Ints, rng: np.random.Generator) -> NDArray[np.float64]:
    """A place from 0 to 1 round its kind's ring for each user.

    The users of a kind get a slot each, and those of one scheduler lie evenly round the ring.
    """
    place = np.empty(len(serving))
    for number in np.unique(kind):
        users = rng.permutation(np.flatnonzero(kind == number))
        users = users[np.argsort(serving[users], kind="stable")]
        _, first, scheduler, counts = np.unique(
            serving[users], return_index=True, return_inverse=True, return_counts=True
        )
        rank = np.arange(len(users)) - first[scheduler]
        even = (rank + rng.random(len(counts))[scheduler]) / counts[scheduler]
        slots = np.arange(len(users)) + rng.random(len(users)) / 2
        place[users[np.argsort(even)]] = slots / len(users)
    return place


def spread_sectors(serving: Ints, sectors: int) -> NDArray[np.float64]:
    """[user, sector]: turns round the ring from the link that serves a user to its others.

    They lie evenly, in golden-ratio order, which parts the sectors of one site the most.
    """
    stride = next(n for n in itertools.count(int(0.382 * sectors)) if math.gcd(n, sectors) == 1)
    return np.asarray((np.arange(sectors) - serving[:, None]) * stride / sectors)


class Rings:
    """The rings of all kinds, laid end to end in one table, longest first."""

    def __init__(self, kinds: Sequence[LinkKind], lengths: Sequence[int]) -> None:
        self._length = np.array(lengths)
        order = np.argsort(-self._length, kind="stable")
        self._start = np.empty_like(self._length)
        self._start[order] = np.cumsum(self._length[order]) - self._length[order]
        self._mask = np.where([kind.doppler > 0 for kind in kinds], self._length - 1, 0)
        self.rows = int(self._length.sum())

    def rows_of(self, kind: int) -> slice:
        """Where a kind's ring lies."""
        return slice(self._start[kind], self._start[kind] + self._length[kind])

    def readers(self, kind: Ints, place: NDArray[np.float64]) -> Ints:
        """[reader, 2 (first row, mask)] for `ring_rows`, from places in turns round the ring."""
        length = self._length[kind]
        first = self._start[kind] + (np.floor(place * length).astype(np.int64) & (length - 1))
        return np.stack([first, self._mask[kind]], axis=1, dtype=np.int32)


def ring_lengths(
    kinds: Sequence[LinkKind], frame_duration: float, serving: Ints, kind: Ints, row_bytes: int
) -> list[int]:
    """Each kind's length: longer for crowded schedulers, if the table has room."""
    crowds = [np.bincount(serving[kind == k], minlength=1).max() for k in range(len(kinds))]
    lengths = [ring_length(k, frame_duration, n) for k, n in zip(kinds, crowds, strict=True)]
    if sum(lengths) * row_bytes > TABLE_BYTES:
        return [ring_length(k, frame_duration, 1) for k in kinds]
    return lengths

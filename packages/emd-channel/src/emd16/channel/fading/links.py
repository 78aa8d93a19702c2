"""What a generator is told about its links, and the spatial stages that follow from it."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from emd16.channel._arguments import Q, Quantity, choice, magnitude
from emd16.channel.fading import _kernels
from emd16.channel.fading._kernels import ANGLE_STEPS, Doubles, Floats, Ints
from emd16.channel.fading.doppler import SPECTRA
from emd16.channel.fading.profiles import Profile, get_profile
from emd16.channel.fading.spatial import (
    AntennaArray,
    laplacian_correlation,
    polarisation_weights,
    polarisations,
    port_matrix,
)

_CHUNK_FLOATS = 2**17  # of one working array: several fit in the second-level cache


@dataclasses.dataclass(frozen=True)
class LinkKind:
    """A delay line and how it changes in time."""

    profile: Profile
    doppler: float
    """The largest Doppler shift in Hz; 0 holds the channel still."""
    spectrum: str = "jakes"
    """Or "bell", equation (26)."""
    stationary: bool = False
    """Only the scatterers move, so direct rays are fixed (section 3.2.7)."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "spectrum", choice("spectrum", self.spectrum, SPECTRA))
        if not 0 <= self.doppler < np.inf:
            raise ValueError(f"doppler must be finite and at least 0 Hz, got {self.doppler}")

    @classmethod
    def between_masts(cls, profile: str | Profile = "relay-b5a") -> "LinkKind":
        """A link from a base station or a relay to a relay (section 14.3.2): nothing moves.

        The spectrum is the bell, 0.1 Hz wide above the roofs (Table 53) and otherwise 2 Hz (3.2.7).
        """
        profile = get_profile(profile)
        return cls(profile, 0.1 if profile.name == "relay-b5a" else 2.0, "bell", stationary=True)


@dataclasses.dataclass(frozen=True)
class LinkEnds:
    """The antennas at the two ends of every link, and which end sends."""

    bs: AntennaArray
    ms: AntennaArray
    uplink: bool = False
    pattern: Callable[[Quantity], Quantity] | None = None
    """The base station's gain in dB at an array of azimuths, such as `Antenna.pattern`.

    Equation (31) weights each cluster by its gain over that along the line of sight, which is
    left to the coupling loss.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """Receive and transmit antennas."""
        bs, ms = self.bs.antennas, self.ms.antennas
        return (bs, ms) if self.uplink else (ms, bs)

    @property
    def pairs(self) -> int:
        """The number of antenna pairs."""
        return self.bs.antennas * self.ms.antennas


def pair_numbers(ends: LinkEnds) -> Ints:
    """Each pair's place in (rx, tx) order, over equation (30)'s axes.

    These are [base station position, slant, mobile polarisation, mobile position].
    """
    numbers = np.arange(ends.pairs, dtype=np.int32).reshape(ends.shape)
    numbers = numbers if ends.uplink else numbers.T
    slants = polarisations(ends.bs)
    return numbers.reshape(ends.bs.antennas // slants, slants, polarisations(ends.ms), -1)


def angle_steps(angle: Doubles) -> Ints:
    """Radians as whole steps round the circle."""
    return np.asarray(np.rint(angle * (ANGLE_STEPS / (2 * np.pi))) % ANGLE_STEPS, np.int32)


def field_gain(ends: LinkEnds, angle: Doubles) -> Doubles:
    """The square root of the base station's pattern at any angle."""
    if ends.pattern is None:
        return np.ones_like(angle)
    gain = ends.pattern(Q((angle + np.pi) % (2 * np.pi) - np.pi, "rad"))
    return np.asarray(10 ** (magnitude("the gain of pattern", gain, "dB") / 20))


def chunk_size(floats_each: int) -> int:
    """How many items to work on at once."""
    return max(1, _CHUNK_FLOATS // floats_each)


@dataclasses.dataclass(frozen=True)
class Stage:
    """One factor of a Kronecker product, applied along its own axis of the antenna pairs."""

    groups: Ints
    matrix: Floats
    """[entry, n, n, 2 (re, im), tap], where one tap stands for all."""
    triangular: bool
    entry: Ints | None = None
    """The matrix of each link, where links differ."""


def _stage(
    numbers: Ints, axes: tuple[int, ...], matrix: NDArray[np.inexact], entry: Ints | None = None
) -> Stage:
    """`matrix` is [entry, tap, n, n]."""
    groups = np.moveaxis(numbers, axes, range(-len(axes), 0)).reshape(-1, matrix.shape[-1])
    parts = np.stack([matrix.real, matrix.imag], dtype=np.float32).transpose(1, 3, 4, 0, 2)
    triangular = not np.triu(matrix, 1).any()
    return Stage(np.ascontiguousarray(groups), np.ascontiguousarray(parts), triangular, entry)


def _root(correlation: NDArray[np.inexact]) -> NDArray[np.inexact]:
    """A root for equation (35). The ridge admits the singular matrices of end-fire."""
    return np.linalg.cholesky(correlation + 1e-9 * np.eye(correlation.shape[-1]))


def _array_stage(
    numbers: Ints,
    axis: int,
    spacing: float,
    angles: Doubles,
    spread: float,
    direction: Ints,
    gain: Callable[[Doubles], Doubles],
) -> Stage:
    steps = np.flatnonzero(np.bincount(direction, minlength=ANGLE_STEPS))
    entry = np.zeros(ANGLE_STEPS, np.int32)
    entry[steps] = np.arange(len(steps))
    sight = np.radians(steps[:, None] * 360 / ANGLE_STEPS)
    angle = sight + (angles if np.ptp(angles) else angles[:1])
    n = numbers.shape[axis]
    roots = np.empty((*angle.shape, n, n), np.complex64)
    at_once = chunk_size(roots[0].size)
    for start in range(0, len(steps), at_once):
        part = slice(start, start + at_once)
        roots[part] = _root(laplacian_correlation(n, spacing, angle[part], spread))
    roots *= (gain(angle) / gain(sight)).astype(np.complex64)[..., None, None]
    return _stage(numbers, (axis,), roots, entry[direction])


def correlation_stages(
    profile: Profile, ends: LinkEnds, azimuth: Ints, orientation: Ints
) -> list[Stage]:
    """Equations (30), (31) and (35) for links in these directions, given in angle steps."""
    numbers = pair_numbers(ends)
    stages = []
    if profile.aod is not None and (numbers.shape[0] > 1 or ends.pattern is not None):
        stages.append(
            _array_stage(
                numbers,
                0,
                ends.bs.spacing,
                profile.aod,
                profile.asd,
                azimuth,
                lambda angle: field_gain(ends, angle),
            )
        )
    if profile.aoa is not None and numbers.shape[3] > 1:
        stages.append(
            _array_stage(
                numbers, 3, ends.ms.spacing, profile.aoa, profile.asa, orientation, np.ones_like
            )
        )
    weights = polarisation_weights(ends.bs, ends.ms, profile.leakage).reshape(-1, 4)
    if len(weights) > 1:
        stages.append(_stage(numbers, (1, 2), _root(weights @ weights.T)[None, None]))
    return stages


def port_stages(ends: LinkEnds) -> list[Stage]:
    """Gain imbalance and coupling (appendix D), at each end that has them."""
    return [
        _stage(pair_numbers(ends), axes, matrix[None, None])
        for array, axes in ((ends.bs, (0, 1)), (ends.ms, (2, 3)))
        if (matrix := port_matrix(array)) is not None
    ]


def apply_stages(
    stages: list[Stage],
    links: Ints,
    source: Floats,
    rows: Ints | None = None,
    out: Floats | None = None,
) -> Floats:
    """The channels source[rows], or all of `source`, which are those of `links`, once mixed."""
    if not stages:
        return source if rows is None else np.take(source, rows, axis=0, out=out, mode="clip")
    for stage in stages:
        entry = np.zeros(len(links), np.int32) if stage.entry is None else stage.entry[links]
        rows = np.arange(len(links), dtype=np.int32) if rows is None else rows
        mixed = out if stage is stages[-1] else None
        if mixed is None:
            mixed = np.empty((len(links), *source.shape[1:]), np.float32)
        _kernels.mix(source, rows, stage.groups, stage.matrix, stage.triangular, entry, mixed)
        source, rows = mixed, None
    return source


def power_terms(stage: Stage, h: Floats) -> tuple[Floats, Floats]:
    """The mean power of `h` after a stage with one matrix for all taps, as a weighted sum.

    |M h|^2 is linear in the products of the elements of h. Returns those products, [row, term,
    tone], and each matrix's weights, [entry, term].
    """
    n = stage.groups.shape[1]
    matrix = stage.matrix[..., 0, 0] + 1j * stage.matrix[..., 1, 0]
    form = matrix.conj().mT @ matrix / h.shape[1]
    terms = np.zeros((len(h), n, n, h.shape[3]), np.float32)
    for group in stage.groups:
        for i, j in np.ndindex(n, n):
            x, y = h[:, group[i]], h[:, group[j]]
            if i <= j:
                terms[:, i, j] += x[:, 0] * y[:, 0] + x[:, 1] * y[:, 1]
            else:
                terms[:, i, j] += x[:, 1] * y[:, 0] - x[:, 0] * y[:, 1]
    weights = np.where(np.tri(n, k=-1, dtype=bool), form.imag, form.real) * (2 - np.eye(n))
    return terms.reshape(len(h), n * n, -1), weights.reshape(-1, n * n).astype(np.float32)


def tone_matrix(profile: Profile, frequencies: Doubles) -> Floats:
    """The real matrix from a pair's taps to its tones: [2 (re, im), tap, 2 (re, im), tone]."""
    turn = np.exp(-2j * np.pi * np.outer(profile.delay, frequencies))
    blocks = np.array([[turn.real, turn.imag], [-turn.imag, turn.real]], np.float32)
    return np.ascontiguousarray(blocks.transpose(0, 2, 1, 3))


def to_tones(taps: Floats, matrix: Floats, out: Floats) -> None:
    """Fill the contiguous `out` with the frequency response of `taps`."""
    inner, outer = 2 * matrix.shape[1], 2 * matrix.shape[3]
    np.matmul(taps.reshape(-1, inner), matrix.reshape(inner, outer), out=out.reshape(-1, outer))

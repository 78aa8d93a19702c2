"""Fading for a frame loop: any links in any frame, on plain arrays.

Nothing here checks a frame's arguments. A result is valid until the same method is called again,
and is not to be written to.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from emd16.channel._arguments import Seed, choice
from emd16.channel._draws import branch
from emd16.channel._vectors import LINE_BYTES
from emd16.channel.fading import _kernels, shared
from emd16.channel.fading._kernels import Doubles, Floats, Ints
from emd16.channel.fading.doppler import equal_power_bands
from emd16.channel.fading.generators import (
    TapGenerator,
    constant_taps,
    require_rays,
)
from emd16.channel.fading.links import (
    LinkEnds,
    LinkKind,
    Stage,
    angle_steps,
    apply_stages,
    chunk_size,
    correlation_stages,
    port_stages,
    power_terms,
    to_tones,
    tone_matrix,
)
from emd16.channel.fading.profiles import Profile
from emd16.channel.fading.spatial import AntennaArray, port_matrix
from emd16.channel.interference import mean_over_tones

_FLAT_SINUSOIDS = 16

Integers = NDArray[np.integer]
# Fills its last argument with the responses, or the powers, of some links of a kind in a frame.
_Filler = Callable[[int, Ints, Floats], None]


def choose_generator(
    generator: str, kinds: Sequence[LinkKind], ends: LinkEnds, frame_duration: float
) -> str:
    """Resolve "auto" to "shared" or "exact", and refuse a generator that cannot make `kinds`."""
    generator = choice("generator", generator, ("auto", "shared", "exact", "rays"))
    if generator == "rays":
        for kind in kinds:
            require_rays(kind)
    if generator in ("exact", "rays"):
        return generator
    reason = shared.why_not_shared(kinds, ends.pairs, frame_duration)
    if reason and generator == "shared":
        raise ValueError(f"generator 'shared' cannot be used: {reason}; use 'exact' or 'auto'")
    return "exact" if reason else "shared"


def _aligned(*shape: int) -> Floats:
    """An empty array that starts a cache line, so that no vector of its rows straddles two."""
    size = math.prod(shape)
    spare = np.empty(size + LINE_BYTES // 4, np.float32)
    return spare[-spare.ctypes.data % LINE_BYTES // 4 :][:size].reshape(shape)


class _Scratch:
    """An array that grows to the most rows ever asked for."""

    def __init__(self, *shape: int) -> None:
        self._array = np.empty((0, *shape), np.float32)

    def take(self, rows: int) -> Floats:
        if rows > len(self._array):
            self._array = _aligned(rows + rows // 8, *self._array.shape[1:])
        return self._array[:rows]


def _check_layout(kinds: Sequence[LinkKind], kind: Integers, serving: Integers, n: int) -> None:
    if kind.size and not (kind.min() >= 0 and kind.max() < len(kinds)):
        raise ValueError(f"kind must hold indices of the {len(kinds)} kinds")
    if serving.shape != kind.shape[:1] or np.any((serving < 0) | (serving >= n)):
        raise ValueError(f"serving must hold one of the {n} sectors for each of {len(kind)} users")


class LinkFading:
    """The frequency-selective fading of the links between users and sectors.

    Link `user * sectors + sector` has a channel that is a pure function of the frame.

    Parameters
    ----------
    kinds, kind : sequence of LinkKind, int[user, sector]
        The kinds of link, and the index of each link's.
    ends : LinkEnds
        The antennas.
    frequencies : float[tone]
        Hz from the carrier.
    frame_duration : float
        Seconds.
    azimuth : float[user, sector]
        The line of sight in radians from the sector's boresight.
    serving : int[user]
        Links that meet in one scheduler read a shared process far apart.
    bearing : float[sector], optional
        Each sector's boresight in radians; 0 by default.
    broadside : float[user], optional
        Where each user's array faces, on the same compass; random by default (3.2.8, step 1).
    generator : {"auto", "shared", "exact", "rays"}
        "auto" is "shared" where every kind allows it, and otherwise "exact".
    """

    def __init__(
        self,
        kinds: Sequence[LinkKind],
        kind: Integers,
        ends: LinkEnds,
        frequencies: Doubles,
        frame_duration: float,
        *,
        azimuth: Doubles,
        serving: Integers,
        seed: Seed,
        bearing: Doubles | None = None,
        broadside: Doubles | None = None,
        generator: str = "auto",
    ) -> None:
        if kind.ndim != 2 or kind.shape != azimuth.shape:
            raise ValueError("kind and azimuth must both be [user, sector]")
        _check_layout(kinds, kind, serving, kind.shape[1])
        self.generator = choose_generator(generator, kinds, ends, frame_duration)
        self._kind = kind.astype(np.int32).ravel()
        self._shape = (*ends.shape, 2, len(frequencies))
        self._pair_shape = (ends.pairs, 2, len(frequencies))
        self._responses, self._powers = _Scratch(*self._pair_shape), _Scratch(len(frequencies))
        self._working = _Scratch(*self._pair_shape)
        self._power_fillers: dict[int, _Filler] = {}
        self._response_table: Floats | None = None
        self._wideband_table: Floats | None = None
        self._wideband_fillers: list[_Filler] = []
        self._power_table: Callable[[], Floats] | None = None
        widest = max(len(frequencies), *(len(k.profile.delay) for k in kinds))
        self._at_once = chunk_size(2 * ends.pairs * widest)

        if broadside is None:
            broadside = np.random.default_rng(branch(seed, "broadside")).uniform(
                0, 2 * np.pi, len(kind)
            )

        @functools.cache
        def directions() -> tuple[Ints, Ints]:
            back = azimuth + (np.pi if bearing is None else bearing + np.pi)
            return angle_steps(azimuth).ravel(), angle_steps(back - broadside[:, None]).ravel()

        matrices = [tone_matrix(k.profile, frequencies) for k in kinds]
        if self.generator == "shared":
            self._fillers = self._share(
                kinds, ends, matrices, frame_duration, serving.astype(np.int32), directions, seed
            )
        else:
            self._fillers = []
            made: dict[Profile, TapGenerator] = {}
            for k, matrix in zip(kinds, matrices, strict=True):
                if k.profile not in made:
                    made[k.profile] = TapGenerator(
                        k, ends, *directions(), branch(seed, "links"), rays=self.generator == "rays"
                    )
                taps = made[k.profile].like(k)
                self._fillers.append(_independent(taps, matrix, frame_duration))
                self._wideband_fillers.append(_wideband(taps, matrix, frame_duration))

    @property
    def fixed_rows(self) -> bool:
        """Whether `response` always returns the same channels, and only the rows change."""
        return self._response_table is not None

    def response(self, frame: int, links: Ints) -> tuple[Floats, Ints]:
        """`h[row, rx, tx, 2 (re, im), tone]` and `rows`: links[i] has the channel h[rows[i]]."""
        if self._response_table is not None:
            return self._response_table, _kernels.ring_rows(self._readers, frame, links)
        h, rows = self._responses.take(len(links)), np.empty(len(links), np.int32)
        for kind, some, part in self._by_kind(links, rows):
            self._fillers[kind](frame, some, h[part])
        return h.reshape(-1, *self._shape), rows

    def power(self, frame: int, links: Ints) -> tuple[Floats, Ints]:
        """`p[row, tone]` and `rows`: the mean over antenna pairs of that channel's `|H|^2`."""
        if self._power_table is not None:
            return self._power_table(), _kernels.ring_rows(self._readers, frame, links)
        power, rows = self._powers.take(len(links)), np.empty(len(links), np.int32)
        for kind, some, part in self._by_kind(links, rows):
            if kind in self._power_fillers:
                self._power_fillers[kind](frame, some, power[part])
            else:
                h = self._working.take(len(some))
                self._fillers[kind](frame, some, h)
                _kernels.mean_power(h, power[part])
        return power, rows

    def wideband_power(self, frame: int, links: Ints) -> Floats:
        """[i]: the mean over the tones of what `power` gives for links[i]."""
        if self._power_table is not None:
            if self._wideband_table is None:
                self._wideband_table = mean_over_tones(self._power_table(), slice(None))
            return _kernels.ring_values(self._wideband_table, self._readers, frame, links)
        if len(self._wideband_fillers) < len(self._fillers):
            return mean_over_tones(*self.power(frame, links))
        means, rows = np.empty(len(links), np.float32), np.empty(len(links), np.int32)
        for kind, some, part in self._by_kind(links, rows):
            self._wideband_fillers[kind](frame, some, means[part])
        return means[rows]

    def _by_kind(self, links: Ints, rows: Ints) -> Iterator[tuple[int, Ints, slice]]:
        """Chunks of links of one kind, with the rows that they get, which are noted in `rows`."""
        kind, done = self._kind[links], 0
        for number in range(len(self._fillers)):
            chosen = np.flatnonzero(kind == number)
            rows[chosen] = np.arange(done, done + len(chosen))
            for start in range(0, len(chosen), self._at_once):
                some = links[chosen[start : start + self._at_once]]
                yield number, some, slice(done, done + len(some))
                done += len(some)

    def _share(
        self,
        kinds: Sequence[LinkKind],
        ends: LinkEnds,
        matrices: list[Floats],
        frame_duration: float,
        serving: Ints,
        directions: Callable[[], tuple[Ints, Ints]],
        seed: Seed,
    ) -> list[_Filler]:
        """Make the shared processes: as tones if those fit the table, and otherwise as taps."""
        rng = np.random.default_rng(branch(seed, "shared"))
        kind = self._kind.reshape(len(serving), -1)
        served = kind[np.arange(len(serving)), serving]
        tap_bytes = 8 * ends.pairs * max(len(k.profile.delay) for k in kinds)
        lengths = shared.ring_lengths(kinds, frame_duration, serving, served, tap_bytes)
        rings = shared.Rings(kinds, lengths)
        place = shared.spread_sectors(serving, kind.shape[1])
        place += shared.spread_users(serving, served, rng)[:, None]
        self._readers = readers = rings.readers(self._kind, place.ravel())

        tones = self._pair_shape[2]
        as_tones = rings.rows * tones * (8 * ends.pairs + 4) <= shared.TABLE_BYTES
        table = _aligned(rings.rows if as_tones else 0, *self._pair_shape)
        fillers, kept_taps, mixed = [], [], False
        for number, (k, matrix) in enumerate(zip(kinds, matrices, strict=True)):
            profile, rows = k.profile, rings.rows_of(number)
            taps = np.empty((lengths[number], ends.pairs, 2, len(profile.delay)), np.float32)
            stages = port_stages(ends)
            if profile.fades:
                shared.circular_process(k, frame_duration, rng, taps)
                matrix = matrix * np.sqrt(profile.power, dtype=np.float32)[:, None, None]
                has_angles = profile.aod is not None or profile.aoa is not None
                steps = directions() if has_angles else (serving[:0], serving[:0])
                stages = correlation_stages(profile, ends, *steps) + stages
            else:
                taps[:] = constant_taps(ends)
            if all(stage.entry is None for stage in stages):  # the same for every link
                taps = apply_stages(stages, np.zeros(len(taps), np.int32), taps)
                stages = []
            mixed |= bool(stages)
            if as_tones:
                to_tones(taps, matrix, table[rows])
                fillers.append(_from_tones(table, readers, stages))
                if len(stages) == 1 and stages[0].groups.shape[1] == 2:  # as in Case 2
                    self._power_fillers[number], wideband = _from_power_terms(
                        table[rows], rows.start, readers, stages[0]
                    )
                    self._wideband_fillers.append(wideband)
            else:
                fillers.append(_from_taps(taps, rows.start, readers, stages, matrix))
                kept_taps.append((taps, matrix, rows))
        if as_tones and not mixed:
            self._response_table = table.reshape(-1, *self._shape)
        if not mixed and 4 * rings.rows * tones <= shared.TABLE_BYTES // 2:
            self._power_table = functools.cache(lambda: _power_table(table, kept_taps, rings.rows))
        return fillers


def _power_table(table: Floats, kept_taps: list[tuple[Floats, Floats, slice]], rows: int) -> Floats:
    """Each row's mean power: from the table of tones, or if that is empty from the taps."""
    power = _aligned(rows, table.shape[3])
    _kernels.mean_power(table, power)
    h = np.empty((chunk_size(math.prod(table.shape[1:])), *table.shape[1:]), np.float32)
    for taps, matrix, ring in kept_taps:
        for start in range(0, len(taps), len(h)):
            some = taps[start : start + len(h)]
            to_tones(some, matrix, h[: len(some)])
            _kernels.mean_power(h[: len(some)], power[ring][start:])
    return power


def _independent(generator: TapGenerator, matrix: Floats, frame_duration: float) -> _Filler:
    def fill(frame: int, links: Ints, out: Floats) -> None:
        to_tones(generator.taps(links, np.full(len(links), frame * frame_duration)), matrix, out)

    return fill


def _wideband(generator: TapGenerator, matrix: Floats, frame_duration: float) -> _Filler:
    """The mean power over the tones needs no tones: their matrix's triangular factor keeps it."""
    to_all = matrix.reshape(matrix.shape[0] * matrix.shape[1], -1)
    factor = np.ascontiguousarray(np.transpose(np.linalg.qr(to_all.T, mode="r")))

    def fill(frame: int, links: Ints, out: Floats) -> None:
        taps = generator.taps(links, np.full(len(links), frame * frame_duration))
        turned = (taps.reshape(-1, len(factor)) @ factor).reshape(len(links), -1)
        np.einsum("ij,ij->i", turned, turned, out=out)
        out /= taps.shape[1] * to_all.shape[1] / 2

    return fill


def _from_tones(table: Floats, readers: Ints, stages: list[Stage]) -> _Filler:
    def fill(frame: int, links: Ints, out: Floats) -> None:
        apply_stages(stages, links, table, _kernels.ring_rows(readers, frame, links), out)

    return fill


def _from_power_terms(
    h: Floats, first_row: int, readers: Ints, stage: Stage
) -> tuple[_Filler, _Filler]:
    """For the power on each tone, and for its mean over them."""
    terms, weights = power_terms(stage, h)
    means, entry = terms.mean(axis=2, keepdims=True), stage.entry
    assert entry is not None

    def fill(table: Floats, frame: int, links: Ints, out: Floats) -> None:
        rows = _kernels.ring_rows(readers, frame, links) - np.int32(first_row)
        _kernels.weigh_rows(table, rows, weights, entry[links], out.reshape(len(out), -1))

    return functools.partial(fill, terms), functools.partial(fill, means)


def _from_taps(
    taps: Floats, first_row: int, readers: Ints, stages: list[Stage], matrix: Floats
) -> _Filler:
    def fill(frame: int, links: Ints, out: Floats) -> None:
        rows = _kernels.ring_rows(readers, frame, links) - np.int32(first_row)
        to_tones(apply_stages(stages, links, taps, rows), matrix, out)

    return fill


class FlatFading:
    """Flat Rayleigh power on all the links of a user, for weak interferers (section 12, step 4).

    `kind` is int[user]. Of a kind, only the Doppler spectrum counts, and whether it fades. The
    mean is 1, or the mean gain of the antennas of `receiver` where they are unbalanced.
    """

    def __init__(
        self,
        kinds: Sequence[LinkKind],
        kind: Integers,
        sectors: int,
        frame_duration: float,
        *,
        serving: Integers,
        seed: Seed,
        generator: str = "exact",
        receiver: AntennaArray | None = None,
    ) -> None:
        _check_layout(kinds, kind, serving, sectors)
        ports = None if receiver is None else port_matrix(receiver)
        self._mean = 1.0 if ports is None else float(np.sum(ports**2) / len(ports))
        self._kinds, self._kind = kinds, kind.astype(np.int32)
        self._frame_duration, self._sectors = frame_duration, sectors
        self._out = _Scratch(sectors)
        self._table: Floats | None = None
        rng = np.random.default_rng(branch(seed, "flat"))
        self._key = rng.integers(2**64, dtype=np.uint64)
        if choice("generator", generator, ("shared", "exact", "rays")) == "shared":
            self._share(serving.astype(np.int32), rng)

    def power(self, frame: int, users: Ints) -> tuple[Floats, Ints]:
        """`p[row, sector]` and `rows`: the links of users[i] have the powers p[rows[i]]."""
        if self._table is not None:
            return self._table, _kernels.ring_rows(self._readers, frame, users)
        out = self._out.take(len(users))
        rms = np.full(2 * self._sectors, np.sqrt(self._mean / 2), np.float32)
        kind = self._kind[users]
        for number, k in enumerate(self._kinds):
            chosen = np.flatnonzero(kind == number)
            if not k.profile.fades:
                out[chosen] = self._mean
                continue
            h = np.empty((len(chosen), 1, 2, self._sectors), np.float32)
            keys = _kernels.link_keys(self._key, users[chosen])
            cycles = np.full(len(chosen), frame * self._frame_duration * k.doppler)
            bands = equal_power_bands(k.spectrum, _FLAT_SINUSOIDS)
            _kernels.sum_sinusoids(keys, cycles, bands, rms, h)
            out[chosen] = h[:, 0, 0] ** 2 + h[:, 0, 1] ** 2
        return out, np.arange(len(users), dtype=np.int32)

    def _share(self, serving: Ints, rng: np.random.Generator) -> None:
        """Each sector has a process of its own, so a user reads one row."""
        kinds, sectors = self._kinds, self._sectors
        lengths = shared.ring_lengths(kinds, self._frame_duration, serving, self._kind, 8 * sectors)
        rings = shared.Rings(kinds, lengths)
        self._readers = rings.readers(self._kind, shared.spread_users(serving, self._kind, rng))
        self._table = np.ones((rings.rows, sectors), np.float32)
        for number, k in enumerate(kinds):
            if k.profile.fades:
                h = np.empty((lengths[number], 1, 2, sectors), np.float32)
                shared.circular_process(k, self._frame_duration, rng, h)
                _kernels.mean_power(h, self._table[rings.rows_of(number)])
        self._table *= self._mean

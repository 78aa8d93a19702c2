"""Fading for a frame loop: any links in any frame, on plain arrays.

Nothing here checks a frame's arguments. A result is valid until the same method is called again,
and is not to be written to.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from emd16.channel.fading import _kernels, shared
from emd16.channel.fading._inputs import choice
from emd16.channel.fading._kernels import Doubles, Floats, Ints
from emd16.channel.fading.doppler import equal_power_bands
from emd16.channel.fading.generators import (
    SINUSOIDS,
    TapGenerator,
    constant_taps,
    why_not_rays,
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
    to_tones,
    tone_matrix,
)
from emd16.channel.fading.spatial import AntennaArray, port_matrix

Integers = NDArray[np.integer]
# Fills its last argument with the responses [i, pair, 2, tone] of some links of a kind in a frame.
_Filler = Callable[[int, Ints, Floats], None]


def choose_generator(
    generator: str, kinds: Sequence[LinkKind], ends: LinkEnds, frame_duration: float
) -> str:
    """Resolve "auto" to "shared" or "exact", and refuse a generator that cannot make `kinds`."""
    generator = choice(generator, ("auto", "shared", "exact", "rays"), "generator")
    reason = None
    if generator in ("auto", "shared"):
        reason = shared.why_not_shared(kinds, ends.pairs, frame_duration)
    elif generator == "rays":
        reason = next(filter(None, map(why_not_rays, kinds)), None)
    if generator == "auto":
        return "exact" if reason else "shared"
    if reason:
        raise ValueError(f"generator {generator!r} cannot be used: {reason}; use 'exact'")
    return generator


class _Scratch:
    """An array that grows to the most rows ever asked for."""

    def __init__(self, *shape: int) -> None:
        self._array = np.empty((0, *shape), np.float32)

    def take(self, rows: int) -> Floats:
        if rows > len(self._array):
            self._array = np.empty((rows + rows // 8, *self._array.shape[1:]), np.float32)
        return self._array[:rows]


def _child(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """Like `spawn`, but it leaves the caller's seed as it was."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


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
    orientation : float[user, sector], optional
        The line of sight in radians from the broadside of the user's array; random by default.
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
        seed: np.random.SeedSequence,
        orientation: Doubles | None = None,
        generator: str = "auto",
    ) -> None:
        if orientation is None:
            orientation = np.random.default_rng(_child(seed, 0)).random(kind.shape) * 2 * np.pi
        if kind.ndim != 2 or not kind.shape == azimuth.shape == orientation.shape:
            raise ValueError("kind, azimuth and orientation must all be [user, sector]")
        _check_layout(kinds, kind, serving, kind.shape[1])
        self.generator = choose_generator(generator, kinds, ends, frame_duration)
        self._kind = kind.astype(np.int32).ravel()
        self._shape = (*ends.shape, 2, len(frequencies))
        self._pair_shape = (ends.pairs, 2, len(frequencies))
        self._responses, self._powers = _Scratch(*self._pair_shape), _Scratch(len(frequencies))
        self._working = _Scratch(*self._pair_shape)
        self._tables: tuple[Floats, Floats] | None = None
        widest = max(len(frequencies), *(len(k.profile.delay) for k in kinds))
        self._at_once = chunk_size(2 * ends.pairs * widest)

        def directions() -> tuple[Ints, Ints]:
            return angle_steps(azimuth.ravel()), angle_steps(orientation.ravel())

        matrices = [tone_matrix(k.profile, frequencies) for k in kinds]
        if self.generator == "shared":
            self._fillers = self._share(
                kinds, ends, matrices, frame_duration, serving.astype(np.int32), directions, seed
            )
        else:
            steps, rays = directions(), self.generator == "rays"
            self._fillers = [
                _independent(
                    TapGenerator(k, ends, *steps, _child(seed, 1), rays=rays),
                    matrix,
                    frame_duration,
                )
                for k, matrix in zip(kinds, matrices, strict=True)
            ]

    def response(self, frame: int, links: Ints) -> tuple[Floats, Ints]:
        """`h[row, rx, tx, 2 (re, im), tone]` and `rows`: links[i] has the channel h[rows[i]]."""
        if self._tables is not None:
            return self._tables[0], _kernels.ring_rows(self._readers, frame, links)
        h, rows = self._responses.take(len(links)), np.empty(len(links), np.int32)
        for fill, some, part in self._by_kind(links, rows):
            fill(frame, some, h[part])
        return h.reshape(-1, *self._shape), rows

    def power(self, frame: int, links: Ints) -> tuple[Floats, Ints]:
        """`p[row, tone]` and `rows`: the mean over antenna pairs of that channel's |H|^2."""
        if self._tables is not None:
            return self._tables[1], _kernels.ring_rows(self._readers, frame, links)
        power, rows = self._powers.take(len(links)), np.empty(len(links), np.int32)
        for fill, some, part in self._by_kind(links, rows):
            h = self._working.take(len(some))
            fill(frame, some, h)
            _kernels.mean_power(h, power[part])
        return power, rows

    def _by_kind(self, links: Ints, rows: Ints) -> Iterator[tuple[_Filler, Ints, slice]]:
        """Chunks of links of one kind, with the rows that they get, which are noted in `rows`."""
        kind, done = self._kind[links], 0
        for number, fill in enumerate(self._fillers):
            chosen = np.flatnonzero(kind == number)
            rows[chosen] = np.arange(done, done + len(chosen))
            for start in range(0, len(chosen), self._at_once):
                some = links[chosen[start : start + self._at_once]]
                yield fill, some, slice(done, done + len(some))
                done += len(some)

    def _share(
        self,
        kinds: Sequence[LinkKind],
        ends: LinkEnds,
        matrices: list[Floats],
        frame_duration: float,
        serving: Ints,
        directions: Callable[[], tuple[Ints, Ints]],
        seed: np.random.SeedSequence,
    ) -> list[_Filler]:
        """Make the shared processes: as tones if those fit the table, and otherwise as taps."""
        rng = np.random.default_rng(_child(seed, 2))
        kind = self._kind.reshape(len(serving), -1)
        served = kind[np.arange(len(serving)), serving]
        tap_bytes = 8 * ends.pairs * max(len(k.profile.delay) for k in kinds)
        lengths = shared.ring_lengths(kinds, frame_duration, serving, served, tap_bytes)
        rings = shared.Rings(kinds, lengths)
        # A user's links lie evenly round the ring, starting from the one that serves it.
        turns = (np.arange(kind.shape[1]) - serving[:, None]) / kind.shape[1]
        place = shared.spread_users(serving, served, rng)[:, None] + turns
        self._readers = readers = rings.readers(self._kind, place.ravel())

        tones = self._pair_shape[2]
        as_tones = rings.rows * tones * (8 * ends.pairs + 4) <= shared.TABLE_BYTES
        table = np.empty((rings.rows if as_tones else 0, *self._pair_shape), np.float32)
        fillers, mixed = [], False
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
            else:
                fillers.append(_from_taps(taps, rows.start, readers, stages, matrix))
        if as_tones and not mixed:
            power = np.empty((rings.rows, tones), np.float32)
            _kernels.mean_power(table, power)
            self._tables = table.reshape(-1, *self._shape), power
        return fillers


def _independent(generator: TapGenerator, matrix: Floats, frame_duration: float) -> _Filler:
    def fill(frame: int, links: Ints, out: Floats) -> None:
        to_tones(generator.taps(links, np.full(len(links), frame * frame_duration)), matrix, out)

    return fill


def _from_tones(table: Floats, readers: Ints, stages: list[Stage]) -> _Filler:
    def fill(frame: int, links: Ints, out: Floats) -> None:
        out[:] = apply_stages(stages, links, table, _kernels.ring_rows(readers, frame, links))

    return fill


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
        seed: np.random.SeedSequence,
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
        rng = np.random.default_rng(seed)
        self._key = rng.integers(2**64, dtype=np.uint64)
        if choice(generator, ("shared", "exact", "rays"), "generator") == "shared":
            self._share(serving.astype(np.int32), rng)

    def power(self, frame: int, users: Ints) -> Floats:
        """[i, sector]: the power on each link of users[i]."""
        out = self._out.take(len(users))
        if self._table is not None:
            _kernels.copy_rows(self._table, _kernels.ring_rows(self._readers, frame, users), out)
            return out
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
            bands = equal_power_bands(k.spectrum, SINUSOIDS)
            _kernels.sum_sinusoids(keys, cycles, bands, rms, h)
            out[chosen] = h[:, 0, 0] ** 2 + h[:, 0, 1] ** 2
        return out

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

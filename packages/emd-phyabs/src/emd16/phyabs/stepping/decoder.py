"""Soft combining and the decision whether a burst is decoded (EMD 4.5 to 4.7)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel, frame_part
from emd16.phyabs.stepping._lanes import AHEAD, WIDTH, load, prefetch, store
from emd16.phyabs.stepping.errors import QUARTERS, BurstErrors
from emd16.phyabs.stepping.mapper import Mapper

Array = NDArray[Any]

_FORMAT, _SLOTS, _EXTRA, _LENGTH, _CURVE = range(5)
_LAYOUT = np.dtype(
    [(name, np.int32) for name in ("first_plane", "streams", "quarters", "repetition")]
    + [("repetition_db", np.float32)]
)


class Decoder:
    """Keeps the SINR of a sample of each open burst's coded symbols, in a circular buffer.

    Every transmission goes on where the last one ended and adds its SINRs (section 4.6.1). With
    Chase combining the buffer is as long as the first transmission; with incremental redundancy
    it is as long as the mother codeword, and the filled part sets the code rate. A decoded burst
    keeps nothing: if it is sent again, the MAC knows that it was delivered.
    """

    def __init__(
        self, errors: BurstErrors, method: str, processes: int, samples: int, seed: Any
    ) -> None:
        self._errors, self._rng = errors, np.random.default_rng(seed)
        self._formats = np.array(
            [
                (
                    each.first_plane,
                    each.streams,
                    QUARTERS + len(schemes) - 1,
                    each.mcs.repetition,
                    0,
                )
                for each, schemes in zip(errors.formats, errors.schemes, strict=True)
            ],
            _LAYOUT,
        )
        self._formats["repetition_db"] = 10 * np.log10(self._formats["repetition"])
        widest = max(map(len, errors.schemes))
        padded = [row + row[-1:] * (widest - len(row)) for row in errors.schemes]
        self._mapper = Mapper(method, [mcs for row in padded for mcs in row])
        self._curve = self._mapper.curve.reshape(len(padded), widest)
        longest = (self._formats["streams"] * self._formats["quarters"]).max() * samples // QUARTERS
        self._soft = np.zeros((processes, longest), np.float32)
        self._scratch = np.empty((2, 2 * samples), np.float32)
        self._sent = np.zeros(processes, np.int32)

    def decode(
        self, bursts: Array, heard: Array, sinr: Array, samples: Array, places: Array
    ) -> tuple[Array, Array]:
        """Whether each burst is decoded, and its effective SINR in dB, for a single repetition.

        Parameters
        ----------
        bursts : record array
            With the int32 fields `process`, `attempt`, `format`, `slots` and `original_slots`.
        heard : bool (burst,)
            A burst that is not heard adds nothing and fails.
        sinr : float32 (burst, plane, tone)
        samples, places
            `samples[places[i]]` are the tones of burst i's sample of symbols.
        """
        index = np.empty((5, len(bursts)), np.int32)
        # Most bursts succeed at once, so only a failed one's SINRs are put away.
        combined = np.empty((len(bursts), self._soft.shape[1]), np.float32)
        state = (self._formats, self._curve, self._soft, self._sent)
        _combine(bursts, heard, sinr, samples, places, state, self._scratch, combined, index)
        effective = self._mapper.of_rows(combined, index[_LENGTH], index[_CURVE])
        failure = self._errors.probability(index[_FORMAT], index[_SLOTS], index[_EXTRA], effective)
        decoded = self._rng.random(len(bursts)) >= failure
        _conclude(bursts, heard, state, combined, decoded, effective)
        return decoded, effective


@frame_part
def _sum_copies(plane: Array, tones: Array, repetition: int, scratch: Array) -> None:
    """Row 0 of `scratch` becomes each sampled symbol's SINR, summed over its copies.

    The copies lie evenly spread over the burst's tones (section 4.7).
    """
    size, own, twice = len(tones), scratch[0][: len(tones)], scratch[1]
    for m in range(size):
        own[m] = plane[np.uint16(tones[m])]
    if repetition > 1:
        _copy(own, twice[:size])
        _copy(own, twice[size:])
        for copy in range(1, repetition):
            later = twice[np.uint32(copy * size) // np.uint32(repetition) :]
            _add_every(1, own, later[:size])


@frame_part
def _copy(source: Array, target: Array) -> None:
    for m in range(0, len(source), WIDTH):
        store(target, m, load(source, m))


@frame_part
def _add_every(step: int, target: Array, values: Array) -> None:
    if step == 1:
        for m in range(0, len(values), WIDTH):
            store(target[: len(values)], m, load(target, m) + load(values, m))
    else:
        for m in range(len(values)):
            target[np.uint64(m * step)] += values[m]


@frame_kernel
def _combine(
    bursts: Array,
    heard: Array,
    sinr: Array,
    samples: Array,
    places: Array,
    state: tuple[Array, Array, Array, Array],
    scratch: Array,
    combined: Array,
    index: Array,
) -> None:
    formats, curves, soft, sent = state
    size = samples.shape[1]
    for i, burst in enumerate(bursts):
        prefetch(samples[places[min(i + AHEAD, len(places) - 1)]])
        format_, tones, buffer = formats[burst.format], samples[places[i]], combined[i]
        streams, ring, count, start = format_.streams, format_.quarters * size // QUARTERS, size, 0
        buffer.fill(0)
        if burst.attempt:
            count = (size * burst.slots + burst.original_slots // 2) // burst.original_slots
            start = sent[burst.process]
            _copy(soft[burst.process], buffer)
        # The streams interleave in the buffer, so that any filled part of it has both.
        for stream in range(streams if heard[i] else 0):
            plane = sinr[i, format_.first_plane + stream]
            if burst.attempt == 0 and format_.repetition == 1:  # the commonest, with nothing to add
                for m in range(size):
                    buffer[np.uint64(m * streams + stream)] = plane[np.uint16(tones[m])]
                continue
            _sum_copies(plane, tones, format_.repetition, scratch)
            done = 0
            while done < count:
                position, first = ((start + done) % ring, done % size) if start + done else (0, 0)
                run = min(count - done, ring - position, size - first)
                _add_every(
                    streams, buffer[position * streams + stream :], scratch[0][first : first + run]
                )
                done += run
        sent[burst.process] = start + count
        quarters = min((start + count) * QUARTERS // size, format_.quarters) if start else QUARTERS
        index[_FORMAT, i], index[_SLOTS, i] = burst.format, burst.original_slots
        index[_LENGTH, i] = streams * (quarters * size // QUARTERS)
        index[_EXTRA, i] = quarters - QUARTERS
        index[_CURVE, i] = curves[burst.format, quarters - QUARTERS]


@frame_kernel
def _conclude(
    bursts: Array,
    heard: Array,
    state: tuple[Array, Array, Array, Array],
    combined: Array,
    decoded: Array,
    effective: Array,
) -> None:
    formats, _, soft, _ = state
    for i, burst in enumerate(bursts):
        decoded[i] &= heard[i]
        effective[i] -= formats[burst.format].repetition_db
        if not decoded[i]:
            _copy(combined[i], soft[burst.process])

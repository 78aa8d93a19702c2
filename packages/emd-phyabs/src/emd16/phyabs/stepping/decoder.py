"""Soft combining and the decision whether a burst is decoded (EMD 4.5 to 4.7)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel, frame_part
from emd16.phyabs.stepping.errors import QUARTERS, BurstErrors
from emd16.phyabs.stepping.mapper import Mapper

Array = NDArray[Any]

_FORMAT = np.dtype(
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
            _FORMAT,
        )
        self._formats["repetition_db"] = 10 * np.log10(self._formats["repetition"])
        widest = max(map(len, errors.schemes))
        padded = [row + row[-1:] * (widest - len(row)) for row in errors.schemes]
        self._mapper = Mapper(method, [mcs for row in padded for mcs in row])
        self._curve = self._mapper.curve.reshape(len(padded), widest)
        longest = (self._formats["streams"] * self._formats["quarters"]).max() * samples // QUARTERS
        self._soft = np.zeros((processes, longest), np.float32)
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
        rows, format_, slots, length, extra, curve = index = np.empty((6, len(bursts)), np.int32)
        # Most bursts succeed at once, so only a failed one's SINRs are put away.
        combined = np.empty((len(bursts), self._soft.shape[1]), np.float32)
        state = (self._formats, self._curve, self._soft, self._sent)
        _combine(bursts, heard, sinr, samples, places, state, combined, index)
        effective = self._mapper.of_rows(combined, rows, length, curve)
        failure = self._errors.probability(format_, slots, extra, effective)
        decoded = self._rng.random(len(bursts)) >= failure
        _conclude(bursts, heard, state, combined, decoded, effective)
        return decoded, effective


@frame_part
def _add_samples(target: Array, streams: int, plane: Array, tones: Array) -> None:
    for m in range(len(tones)):
        target[np.uint64(m * streams)] += plane[np.uint16(tones[m])]


@frame_kernel
def _combine(
    bursts: Array,
    heard: Array,
    sinr: Array,
    samples: Array,
    places: Array,
    state: tuple[Array, Array, Array, Array],
    combined: Array,
    index: Array,
) -> None:
    formats, curves, soft, sent = state
    size = samples.shape[1]
    for i, burst in enumerate(bursts):
        format_, tones, buffer = formats[burst.format], samples[places[i]], combined[i]
        streams, ring, count, start = format_.streams, format_.quarters * size // QUARTERS, size, 0
        buffer.fill(0)
        if burst.attempt:
            count = (size * burst.slots + burst.original_slots // 2) // burst.original_slots
            start = sent[burst.process]
            for m in range(streams * ring):
                buffer[m] = soft[burst.process, m]
        # The streams interleave in the buffer, so that any filled part of it has both.
        for stream in range(streams if heard[i] else 0):
            plane = sinr[i, format_.first_plane + stream]
            for copy in range(format_.repetition):  # each lies on other tones (section 4.7)
                done, first = 0, copy * size // format_.repetition if copy else 0
                while done < count:
                    position = (start + done) % ring if start + done else 0
                    run = min(count - done, ring - position, size - first)
                    target = buffer[position * streams + stream :]
                    _add_samples(target, streams, plane, tones[first : first + run])
                    done, first = done + run, first + run if first + run < size else 0
        sent[burst.process] = start + count
        quarters = min((start + count) * QUARTERS // size, format_.quarters) if start else QUARTERS
        index[0, i], index[1, i], index[2, i] = i, burst.format, burst.original_slots
        index[3, i] = streams * (quarters * size // QUARTERS)
        index[4, i], index[5, i] = quarters - QUARTERS, curves[burst.format, quarters - QUARTERS]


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
        for m in range(0 if decoded[i] else soft.shape[1]):
            soft[burst.process, m] = combined[i, m]

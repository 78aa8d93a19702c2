"""Soft combining and the decision whether a burst is decoded (EMD 4.5 to 4.7)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs._jit import frame_kernel
from emd16.phyabs.stepping.errors import QUARTERS, BurstErrors
from emd16.phyabs.stepping.mapper import Mapper

Array = NDArray[Any]

_FORMAT = np.dtype(
    [(name, np.int32) for name in ("first_plane", "streams", "quarters")]
    + [("repetition", np.float32)]
)


class Decoder:
    """Keeps the SINR of a sample of each open burst's coded symbols, in a circular buffer.

    Every transmission goes on where the last one ended and adds its SINRs (section 4.6.1). With
    Chase combining the buffer is as long as the first transmission; with incremental redundancy
    it is as long as the mother codeword, and the filled part sets the code rate.
    """

    def __init__(
        self, errors: BurstErrors, method: str, processes: int, samples: int, seed: Any
    ) -> None:
        self._errors, self._rng = errors, np.random.default_rng(seed)
        self._formats = np.array(
            [
                (each.first_plane, each.streams, QUARTERS + len(schemes) - 1, each.mcs.repetition)
                for each, schemes in zip(errors.formats, errors.schemes, strict=True)
            ],
            _FORMAT,
        )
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
        process, format_, slots, length, extra, curve = index = np.empty((6, len(bursts)), np.int32)
        state = (self._formats, self._curve, self._soft, self._sent)
        _combine(bursts, heard, sinr, samples, places, state, index)
        effective = self._mapper.of_rows(self._soft, process, length, curve)
        failure = self._errors.probability(format_, slots, extra, effective)
        decoded = (self._rng.random(len(bursts)) >= failure) & heard
        return decoded, effective - 10 * np.log10(self._formats["repetition"])[format_]


@frame_kernel
def _combine(
    bursts: Array,
    heard: Array,
    sinr: Array,
    samples: Array,
    places: Array,
    state: tuple[Array, Array, Array, Array],
    index: Array,
) -> None:
    formats, curves, soft, sent = state
    for i, burst in enumerate(bursts):
        format_, tones = formats[burst.format], samples[places[i]]
        if burst.attempt == 0:
            sent[burst.process] = 0
            soft[burst.process].fill(0)
        # Each stream has a part of the buffer to itself; they interleave, so a prefix has both.
        streams, buffer = format_.streams, soft[burst.process]
        ring = format_.quarters * len(tones) // QUARTERS
        count = (len(tones) * burst.slots + burst.original_slots // 2) // burst.original_slots
        for stream in range(streams if heard[i] else 0):
            plane, position, done = (
                sinr[i, format_.first_plane + stream],
                sent[burst.process] % ring,
                0,
            )
            while done < count:
                first = done % len(tones)
                run = min(count - done, ring - position, len(tones) - first)
                target, source = buffer[position * streams + stream :], tones[first:]
                for m in range(run):
                    target[np.uint64(m * streams)] += (
                        format_.repetition * plane[np.uint16(source[m])]
                    )
                done, position = done + run, (position + run) % ring
        sent[burst.process] += count
        quarters = min(sent[burst.process] * QUARTERS // len(tones), format_.quarters)
        index[0, i], index[1, i], index[2, i] = burst.process, burst.format, burst.original_slots
        index[3, i] = streams * (quarters * len(tones) // QUARTERS)
        index[4, i], index[5, i] = quarters - QUARTERS, curves[burst.format, quarters - QUARTERS]

"""Every format tried on the same receptions, where no feedback chooses among them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16.phyabs.stepping._kernels import FIRST
from emd16.phyabs.stepping.errors import BurstErrors
from emd16.phyabs.stepping.mapper import Mapper
from emd16.phyabs.stepping.receiver import Receiver, Signals

Array = NDArray[Any]

_SNR_SPAN_DB = (-40.0, 80.0)
_HALVINGS = 14


class FormatTrial:
    """First-try error rates of a burst of `slots[f]` slots in each format f of `errors`."""

    def __init__(
        self, errors: BurstErrors, slots: Sequence[int], receiver: Receiver, method: str
    ) -> None:
        self._errors, self._receiver = errors, receiver
        self._slots = np.array(slots, np.int32)
        schemes = [each.mcs for each in errors.formats]
        self._mapper = Mapper(method, schemes, each_rate=receiver.ml_model == "printed-rbir")
        # Formats that see the same per-tone SINRs. An ML detector's depend on the curve.
        self._groups: dict[tuple[int, int, int, int | None], list[int]] = {}
        for number, each in enumerate(errors.formats):
            by_ml = receiver.ml_model and each.streams == 2
            curve = int(self._mapper.curve[number]) if by_ml else None
            key = each.first_plane, each.streams, each.mcs.repetition, curve
            self._groups.setdefault(key, []).append(number)

    def error_rates(self, signals: Signals, noise: Array) -> Array:
        """(reception, format), for a burst that is spread over all the tones."""
        mapper, count = self._mapper, len(signals.rows)
        linear = self._receiver.linear(signals, noise)
        effective = np.empty((count, len(self._slots)), np.float32)
        by_curve = np.empty((count, 1, len(mapper.schemes)), np.float32)
        for (first, planes, repetition, curve), formats in self._groups.items():
            sinr, plane = linear, first
            if curve is not None:
                mcs, plane = mapper.schemes[curve], first - FIRST
                sinr = self._receiver.maximum_likelihood(signals, noise, mcs, True)
            if repetition > 1:
                sinr, plane = sinr[:, plane : plane + planes] * np.float32(repetition), 0
            mapper.of_bands(sinr, plane, planes, by_curve)
            effective[:, formats] = by_curve[:, 0, mapper.curve[formats]]
        every = np.tile(np.arange(len(self._slots), dtype=np.int32), count)
        rates = self._errors.probability(every, self._slots[every], 0 * every, effective.ravel())
        return rates.reshape(effective.shape)

    def needed_snr(self, signals: Signals, error_rate: float, share: float) -> float:
        """The least mean SNR in dB at which the first format keeps to `error_rate` in `share` of
        the receptions, whose powers add to 1. Infinite if no SNR is enough."""
        low, high = _SNR_SPAN_DB
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            noise = np.full((1, 1), 10 ** (-middle / 10), np.float32)
            met = np.mean(self.error_rates(signals, noise)[:, 0] <= error_rate) >= share
            low, high = (low, middle) if met else (middle, high)
        return high if high < _SNR_SPAN_DB[1] else np.inf

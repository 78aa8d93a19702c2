"""Uplink power control, open and closed loop (EMD Table 2)."""

from typing import Any

import numpy as np

from emd16.mac._checks import Array, Q, magnitude
from emd16.mac._jit import kernel
from emd16.mac.frame import Subframe

_MAXIMUM, _BASE, _STEP = Q(23, "dBm"), Q(-88, "dBm"), Q(0.5, "dB")
_DYNAMIC_RANGE = 1e8


class PowerControl:
    """Each mobile's power on a subcarrier, and how many subchannels it can fill at that power.

    The open loop sends `base` + `compensation` x coupling loss, capped so that `maximum` covers
    a partition. A user with packets sends narrower bursts, so its cap is over two subchannels, and
    it may spread its last power over one more.

    Parameters
    ----------
    coupling_loss : Quantity [dB], (user,)
    full_buffer : bool or bool array (user,)
    target_sinr, step : Quantity [dB]
        With a target the loop is closed: each call of `correct` steps towards it.

    Attributes
    ----------
    power : float64 array (user,)
        Watts on each subcarrier.
    subchannels : int32 array (user,)
    """

    def __init__(
        self,
        subframe: Subframe,
        coupling_loss: Any,
        *,
        full_buffer: Any = True,
        maximum: Any = _MAXIMUM,
        base: Any = _BASE,
        compensation: float = 0.7,
        target_sinr: Any = None,
        step: Any = _STEP,
    ) -> None:
        if not 0 <= compensation <= 1:
            raise ValueError(f"compensation must be from 0 to 1, got {compensation!r}")
        loss = np.atleast_1d(magnitude("coupling_loss", coupling_loss, "dB"))
        self._subframe, self._compensation = subframe, compensation
        self._base = magnitude("base", base, "W", least=0)
        self._one_subchannel = (
            magnitude("maximum", maximum, "W", least=0) / subframe.slot.subcarriers
        )
        partition = -(-subframe.partition_slots // subframe.slot_times)
        self._full_buffer = np.broadcast_to(full_buffer, loss.shape)
        narrowest = np.where(self._full_buffer, partition, min(partition, 2))
        self._ceiling = self._one_subchannel / narrowest
        self._target = None
        if target_sinr is not None:
            self._target = 10 ** (magnitude("target_sinr", target_sinr, "dB") / 10)
        self._step = 10 ** (magnitude("step", step, "dB", least=0) / 10)
        self.power = np.empty(len(loss))
        self.subchannels = np.empty(len(loss), np.int32)
        self._filled = np.zeros(len(loss), np.int32)
        self.restart(np.arange(len(loss)), 10 ** (-loss / 10))

    def restart(self, users: Array, gain: Array) -> None:
        """Set these users' power by the open loop, from their linear gain to the server."""
        self._set(users, self._base * gain**-self._compensation)

    def correct(self, users: Array, sinr: Array) -> None:
        """Step these users' power by their measured linear SINR, if the loop is closed."""
        if self._target is not None:
            moved = self.power[users] * np.where(sinr < self._target, self._step, 1 / self._step)
            self._set(users, np.maximum(moved, self._ceiling[users] / _DYNAMIC_RANGE))

    def burst_power(self, bursts: Array) -> Array:
        """Watts on each subcarrier of each burst.

        It falls short of `power` where the user's bursts together would pass the maximum.
        """
        out = np.empty(len(bursts), np.float32)
        times = self._subframe.slot_times
        _cap(bursts, self.power, self._one_subchannel, times, self._filled, out)
        return out

    def _set(self, users: Array, wanted: Array) -> None:
        self.power[users] = np.minimum(wanted, self._ceiling[users])
        covered = np.round(self._one_subchannel / self.power[users], 6)
        covered = np.where(self._full_buffer[users], covered, np.ceil(covered))
        self.subchannels[users] = np.minimum(covered, self._subframe.slots)


@kernel
def _cap(
    bursts: Array, power: Array, one_subchannel: float, slot_times: int, filled: Array, out: Array
) -> None:
    for burst in bursts:
        filled[burst.user] += -(-burst.slots // slot_times)
    for i, burst in enumerate(bursts):
        out[i] = min(power[burst.user], one_subchannel / filled[burst.user])
    for burst in bursts:
        filled[burst.user] = 0

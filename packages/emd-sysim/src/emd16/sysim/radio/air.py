"""Who can hear whom in a zone, and what the radios of both directions have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16 import channel, mac
from emd16.channel.interference import Fading, Interference
from emd16.mac.partitions import Partitions
from emd16.mac.places import Places
from emd16.phyabs import stepping
from emd16.sysim.estimation import estimators
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import Transmission

Array = NDArray[Any]

UNIT_NOISE = np.ones((1, 1), np.float32)
_ONE = np.ones((), np.float32)
_WIDE_SUBCHANNELS = 6
NOBODY = np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class Air:
    """The stations that share a zone: *sectors* schedule, and *users* are scheduled."""

    gain: Array
    """(user, sector): slow gain, linear."""
    serving: Array
    """(user,)."""
    cochannel: Array
    """(sector, sector): which sectors share their subchannels."""
    fading: Fading
    power: Any
    """A sender's whole power, as a quantity: one value, or in the downlink one for each sector."""
    noise_figure: Any
    """That of the receivers."""
    channel_mix: Array
    """(user,): each one's entry of `channel.mix`, for the channel-estimation model."""


class Radio(ABC):
    """Powers are on one subcarrier, and gains are over the receivers' thermal noise there.

    Attributes
    ----------
    mean_sinr, noise_rise : arrays
        From the latest `measure`: the measured users' SINR on one antenna without their own fast
        fading, and interference plus noise over noise at the receivers.
    """

    def __init__(self, scenario: Scenario, air: Air, transmission: Transmission) -> None:
        phy, subframe = scenario.phy, transmission.subframe
        users, self._sectors = air.gain.shape
        uplink = subframe.direction == "ul"
        self.air, self.transmission, self._aware = air, transmission, phy.interference == "aware"
        self._thermal = channel.noise_power(
            scenario.frame.subcarrier_spacing, air.noise_figure
        ).m_as("W")
        bases = np.arange(self._sectors) * (scenario.frame.permutation_base == "distinct")
        self.places = Places(subframe, bases, phy.tones, by_tile=uplink)
        self._whole_band, self._partitions = self.places.weight[None], None
        if _only_wide_bursts(scenario, subframe):
            self._partitions = Partitions(subframe, self.places, self._sectors)
        self._cells = self._partitions or self.places
        self._interference = Interference(
            air.fading, users, self._sectors, phy.strong_interferers, uplink
        )
        self._receiver = transmission.receiver
        self._estimators = estimators(scenario, subframe.direction)
        self.serving = np.zeros(users, np.intp)
        self._link, self._gain = np.zeros(users, np.int32), np.zeros(users, np.float32)
        self._position = self._everyone = np.arange(users)
        self.set_links(np.arange(users), air.gain, air.serving)
        self.mean_sinr = self.noise_rise = np.zeros(0, np.float32)

    def set_links(self, users: Array, gain: Array, serving: Array) -> None:
        """Give these users new slow gains, (user, sector), and serving sectors."""
        own = np.arange(len(users)), serving
        others = gain * self.air.cochannel[serving] / self._thermal
        self._gain[users], others[own] = others[own], 0
        self.serving[users], self._link[users] = serving, users * self._sectors + serving
        self._interference.set_gains(users, others)

    @abstractmethod
    def transmit(self, frame: int, bursts: Array, heard: Array, measured: Array) -> Array:
        """Put a frame's bursts on the air, and return their rows in `places`.

        Channels are worked out for the bursts' users and for the `measured` ones alone.
        """

    @abstractmethod
    def receive(self, bursts: Array, places: Array) -> Array:
        """Each burst's SINR on each tone: (burst, plane, tone)."""

    @abstractmethod
    def measure(self, frame: int, users: Array, feedback: mac.Feedback) -> None:
        """Post the reports of these users, whom `transmit` was told of."""

    def _gather(self, of_bursts: Array, measured: Array = NOBODY) -> Array:
        """The users of the bursts and the `measured` ones, each once and in order.

        `_position` then finds them in the list.
        """
        if len(measured) == len(self._everyone):
            self._position = self._everyone
            return self._everyone
        present = np.zeros(len(self._everyone), np.bool_)
        present[of_bursts] = present[measured] = True
        users = present.nonzero()[0]
        self._position = np.empty(len(present), np.intp)
        self._position[users] = self._everyone[: len(users)]
        return users

    def _among_gathered(self, measured: Array) -> Array | slice:
        """Where the measured users are in that list; a slice spares copies if they are everyone."""
        return slice(None) if len(measured) == len(self._everyone) else self._position[measured]

    def _band_means(self) -> tuple[Array, Array]:
        """Interference at each receiver in each band, and its rise over noise in all of them."""
        by_band = self._cells.mean_over_bands(self._level)
        return by_band, _ONE + (by_band[:, 0] if by_band.shape[1] == 1 else by_band.mean(axis=1))

    def _sum_interference(self, frame: int, users: Array, sent: Array) -> None:
        """Set `_level`, (receiver, cell), and for aware receivers `_covariance`."""
        if self._aware:
            self._covariance = self._interference.covariance(frame, users, sent)
            diagonal = np.einsum("...aa->...a", self._covariance).real
            self._level = np.ascontiguousarray(diagonal.mean(axis=-1))
        else:
            self._level = self._interference.power(frame, users, sent)

    def _white_noise(self, users: Array, signal: Array, interference: Array) -> Array:
        """Noise, mean `interference` (reception, band) and the error of estimating `signal`."""
        noise = interference + _ONE
        for entry, estimator in enumerate(self._estimators):
            own = self.air.channel_mix[users] == entry
            noise[own] += estimator.mean_square_error(signal[own, None], noise[own])
        return noise

    def _disturbance(
        self, users: Array, signal: Array, receiver: Any, interference: Array, share: Array
    ) -> Array:
        """All that a receiver knows to disturb it, as `stepping.whiten` takes it.

        `share`, (reception or 1, cell), says where in frequency it listens.
        """
        noise = self._white_noise(users, signal, interference)
        if not self._aware:
            return noise
        tones, antennas = self.places.samples.shape[1], self._covariance.shape[-1]
        layers = share.shape[1] // tones
        share = share.reshape(len(share), layers, tones, 1, 1)
        by_tone = self._covariance[receiver].reshape(len(users), layers, tones, antennas, antennas)
        heard = share.sum(axis=1)
        covariance: Array = (by_tone * share).sum(axis=1) / np.maximum(heard, 1e-12)
        # With more tones than tiles, some have no covariance of their own, and take the mean.
        white, mean = (
            each.repeat(tones // noise.shape[1], axis=1) for each in (noise, interference)
        )
        white = white - mean * (heard[..., 0, 0] > 0)
        covariance += white[..., None, None] * np.eye(antennas, dtype=np.float32)
        return covariance

    def _detect(self, signals: stepping.Signals, disturbance: Array, formats: Array) -> Array:
        """The SINRs of bursts with these formats."""
        if disturbance.ndim > 2:
            signals, disturbance = stepping.whiten(signals, disturbance), UNIT_NOISE
        return self.transmission.burst_sinr(signals, disturbance, formats)


def _only_wide_bursts(scenario: Scenario, subframe: mac.Subframe) -> bool:
    """Whether an interferer's fading can be averaged over the band, and not over each burst.

    That holds where all bursts are whole partitions that span the band, and receivers know only
    the mean. Asking for every tone turns this shortcut off.
    """
    relays = scenario.relay.enabled and scenario.relay.per_sector != 0
    return (
        scenario.traffic.mix == "full-buffer"
        and scenario.phy.interference == "unaware"
        and scenario.phy.tones < subframe.subcarriers
        and subframe.bands == 1
        and subframe.partition_slots >= _WIDE_SUBCHANNELS * subframe.slot_times
        and scenario.mac.control.overhead == "fixed"
        and not (scenario.mac.harq.adaptive or scenario.handover.enabled or scenario.idle.enabled)
        and not relays
    )


def columns(first: Array, second: Array) -> Array:
    """Two arrays side by side; several times quicker than NumPy's general ways, at this size."""
    both = np.empty((len(first), 2), first.dtype)
    both[:, 0], both[:, 1] = first, second
    return both

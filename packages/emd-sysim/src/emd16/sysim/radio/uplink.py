"""The uplink's radio: users send from one antenna, alone or in pairs."""

import numpy as np

from emd16 import mac
from emd16.phyabs import stepping
from emd16.sysim.radio.air import UNIT_NOISE, Air, Array, Radio
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import Transmission

_ALONE = np.array([1, 0], np.float32)


class Uplink(Radio):
    """A sector hears its own users, against those whom other sectors schedule on the same tiles.

    Soundings are kept, scaled by the interference of their frame, to predict pairs from.
    """

    def __init__(
        self, scenario: Scenario, air: Air, transmission: Transmission, power: mac.PowerControl
    ) -> None:
        super().__init__(scenario, air, transmission)
        self.power = power
        self._alone = np.tile(_ALONE, (len(self.serving), 1))
        self._soundings: Array | None = None
        self._report_rows = np.arange(len(self.serving), dtype=np.int32)

    def transmit(self, frame: int, bursts: Array, heard: Array, measured: Array) -> Array:
        users, places = bursts["user"], self.places.locate(bursts)
        self._burst_power = self.power.burst_power(bursts) * heard
        senders = self._gather(users)
        sent = self.places.occupy(
            bursts, places, self._burst_power, self._position[users], len(senders)
        )
        self._sum_interference(frame, senders, sent)
        links = self._link[self._gather(users, measured)]
        self._h, self._rows = self.air.fading.response(frame, links)
        return places

    def receive(self, bursts: Array, places: Array) -> Array:
        users, sector, partner = bursts["user"], bursts["sector"].copy(), bursts["partner"]
        rows, power = self._rows[self._position[users]], self._burst_power * self._gain[users]
        signals = stepping.Signals(
            self._h,
            np.column_stack([rows, rows[partner]]),
            np.column_stack([power, power[partner] * (partner >= 0)]),
        )
        interference = self.places.mean_over_bursts(self._level, sector, places)
        share = self.places.share[places] if self._aware else self.places.weight
        total = signals.power[:, 0] + signals.power[:, 1]
        noise = self._disturbance(users, total, sector, interference, share)
        return self._detect(signals, noise, bursts["format"])

    def measure(self, frame: int, users: Array, feedback: mac.Feedback) -> None:
        sector, by_band = self.serving[users], self.places.mean_over_bands(self._level)
        signal = (self.power.power[users] * self._gain[users]).astype(np.float32)
        noise = self._disturbance(users, signal, sector, by_band[sector], self.places.weight[None])
        self.noise_rise = 1 + by_band.mean(axis=1)
        self.mean_sinr = signal / self.noise_rise[sector]
        rows = self._rows[self._position[users]].repeat(2).reshape(-1, 2)
        if self._soundings is None:
            self._soundings = np.zeros((len(feedback.store), *self._h.shape[1:]), np.float32)
        kept = feedback.next_rows(users)
        sounded = stepping.Signals(self._h, rows, signal[:, None] * _ALONE)
        stepping.whiten_into(sounded, noise, self._soundings, kept)
        alone = stepping.Signals(
            self._soundings, kept.repeat(2).reshape(-1, 2), self._alone[: len(kept)]
        )
        reports = np.empty((len(users), *feedback.store.shape[1:]), np.float32)
        self.transmission.report_alone(alone, UNIT_NOISE, reports)
        feedback.post(frame, users, reports)
        self._report_rows = feedback.rows
        self.power.correct(users, self.mean_sinr)

    def predict_pairs(self, pairs: Array) -> Array:
        """What the latest soundings promise for these pairs of users: (pair, 2, band, column)."""
        shape = (len(pairs), 2, self.transmission.subframe.bands, self.transmission.columns)
        if self._soundings is None:
            return np.full(shape, -np.inf, np.float32)
        power = np.ones(pairs.shape, np.float32)
        signals = stepping.Signals(self._soundings, self._report_rows[pairs], power)
        reports = np.empty(shape, np.float32)
        self.transmission.report_pairs(signals, UNIT_NOISE, reports)
        return reports

"""The uplink's radio: users send from one antenna, alone or in pairs."""

import numpy as np

from emd16 import mac
from emd16.phyabs import stepping
from emd16.sysim.radio.air import UNIT_NOISE, Air, Array, Radio, columns
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import Transmission


class Uplink(Radio):
    """A sector hears its own users, against those whom other sectors schedule on the same tiles.

    Soundings are kept, scaled by the interference of their frame, to predict pairs from.
    """

    def __init__(
        self, scenario: Scenario, air: Air, transmission: Transmission, power: mac.PowerControl
    ) -> None:
        self.power = power
        self._soundings: Array | None = None
        super().__init__(scenario, air, transmission)
        self._report_rows = np.arange(len(self.serving), dtype=np.int32)
        self._shared = np.ones((0, 1), np.float32)
        self._alone = np.tile(np.array([1, 0], np.float32), (len(self.serving), 1))

    def set_links(self, users: Array, gain: Array, serving: Array) -> None:
        if self._soundings is not None:  # a new sector has not heard the old soundings
            by_user = self._soundings.reshape(-1, len(self.serving), *self._soundings.shape[1:])
            by_user[:, users[self.serving[users] != serving]] = 0
        super().set_links(users, gain, serving)

    def transmit(self, frame: int, bursts: Array, heard: Array, measured: Array) -> Array:
        self._users, places = bursts["user"].astype(np.intp), self.places.locate(bursts)
        self._burst_power = self.power.burst_power(bursts) * heard
        senders = self._gather(self._users)
        sender = self._position[self._users]
        if self._partitions:
            gain = self._interference.wideband_gains(frame, senders)
            self._level = self._partitions.at_sectors(bursts, self._burst_power, sender, gain)
        else:
            sent = self.places.occupy(bursts, places, self._burst_power, sender, len(senders))
            self._sum_interference(frame, senders, sent)
        links = self._link[self._gather(self._users, measured)]
        self._h, self._rows = self.air.fading.response(frame, links)
        return places

    def receive(self, bursts: Array, places: Array) -> Array:
        users, sector = self._users, bursts["sector"].astype(np.intp)
        partner = bursts["partner"].astype(np.intp)
        rows, power = self._rows[self._position[users]], self._burst_power * self._gain[users]
        others = power[partner] * (partner >= 0)
        signals = stepping.Signals(self._h, columns(rows, rows[partner]), columns(power, others))
        interference = self._cells.mean_over_bursts(self._level, sector, places)
        share = self.places.share[places] if self._aware else self.places.weight
        noise = self._disturbance(users, power + others, sector, interference, share)
        return self._detect(signals, noise, bursts["format"])

    def measure(self, frame: int, users: Array, feedback: mac.Feedback) -> None:
        sector, (by_band, self.noise_rise) = self.serving[users], self._band_means()
        signal = (self.power.power[users] * self._gain[users]).astype(np.float32)
        interference = by_band.take(sector, axis=0)
        noise = self._disturbance(users, signal, sector, interference, self._whole_band)
        self.mean_sinr = signal / self.noise_rise[sector]
        if self._soundings is None:
            shape = (len(feedback.store), *self._h.shape[1:-1], self.transmission.sounded_tones)
            self._soundings = np.zeros(shape, np.float32)
        rows, kept = self._rows[self._among_gathered(users)], feedback.next_rows(users)
        sounded = stepping.Signals(self._h, rows[:, None], signal[:, None])
        stepping.whiten_into(sounded, noise, self._soundings, kept)
        alone = stepping.Signals(self._soundings, kept[:, None], self._alone[: len(kept)])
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
        if len(pairs) > len(self._shared):
            self._shared = np.ones((len(pairs), 1), np.float32)
        rows, power = self._report_rows.take(pairs), self._shared[: len(pairs)]
        signals = stepping.Signals(self._soundings, rows, power)
        reports = np.empty(shape, np.float32)
        self.transmission.report_pairs(signals, UNIT_NOISE, reports)
        return reports

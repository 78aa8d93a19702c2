"""The downlink's radio: every sector sends to its own users."""

import numpy as np

from emd16 import mac
from emd16.phyabs import stepping
from emd16.sysim.radio.air import UNIT_NOISE, Air, Array, Radio, columns
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import FIRST_ANTENNA, Antennas, Transmission


class Downlink(Radio):
    """Each sector spreads its power evenly over its subcarriers, and sends only where it has
    bursts.

    Attributes
    ----------
    map_slots : array (sector,) or None
        Slots that the maps take among the data slots, and so also send on.
    """

    def __init__(self, scenario: Scenario, air: Air, transmission: Transmission) -> None:
        super().__init__(scenario, air, transmission)
        subframe = transmission.subframe
        power = air.power.m_as("W") / (subframe.subchannels * subframe.slot.subcarriers)
        self._power = np.broadcast_to(power, self._sectors).astype(np.float32)
        self._everywhere = np.outer(self._power, self.places.weight > 0).astype(np.float32)
        self._reported_weights: dict[Antennas, Array] = {}
        self._report_rows = np.arange(len(self.serving), dtype=np.int32)
        self.map_slots: Array | None = None

    def transmit(self, frame: int, bursts: Array, heard: Array, measured: Array) -> Array:
        places, sector = self.places.locate(bursts), bursts["sector"].astype(np.intp)
        self._users = bursts["user"].astype(np.intp)
        listeners, slots = self._gather(self._users, measured), self.transmission.subframe.slots
        if self._partitions:
            load = np.bincount(sector, bursts["slots"], self._sectors) / slots
            sent = (self._power * load).astype(np.float32)
            self._level = (self._interference.wideband_gains(frame, listeners) @ sent)[:, None]
        else:
            sent = self.places.occupy(bursts, places, self._power[sector], sector, self._sectors)
            if self.map_slots is not None:
                unused = slots - np.bincount(sector, bursts["slots"], len(sent))
                share = self.map_slots / np.maximum(unused, self.map_slots)
                sent += (self._everywhere - sent) * share[:, None]
            self._sum_interference(frame, listeners, sent)
        self._listen(frame, listeners)
        return places

    def receive(self, bursts: Array, places: Array) -> Array:
        users = self._users
        listener = self._position[users]
        interference = self._cells.mean_over_bursts(self._level, listener, places)
        share = self.places.share[places] if self._aware else self.places.weight
        noise = self._disturbance(users, self._signal[listener], listener, interference, share)
        families, formats = self.transmission.families, bursts["format"]
        if len(families) == 1:
            return self._detect(self._as_reported(families[0], users), noise, formats)
        sinr = np.empty((len(bursts), 3, self._h.shape[-1]), np.float32)
        for number, family in enumerate(families):
            own = np.flatnonzero(self.transmission.family_of_format[formats] == number)
            sinr[own] = self._detect(
                self._as_reported(family, users[own]), noise[own], formats[own]
            )
        return sinr

    def measure(self, frame: int, users: Array, feedback: mac.Feedback) -> None:
        listener, bands = self._position[users], self.transmission.subframe.bands
        by_band, rise = self._band_means()
        signal, interference = self._signal[listener], by_band.take(listener, axis=0)
        noise = self._disturbance(users, signal, listener, interference, self.places.weight[None])
        self.noise_rise = rise[listener]
        self.mean_sinr = signal / self.noise_rise
        reports = np.empty((len(users), bands, self.transmission.columns), np.float32)
        chosen = {}
        for family in self.transmission.families:
            if family.chooser is not None:
                chosen[family] = family.chooser.choose(self._h, self._rows[listener], bands)
            signals, white = self._signals(family, listener, chosen.get(family)), noise
            if self._aware:
                signals, white = stepping.whiten(signals, noise), UNIT_NOISE
            self.transmission.report(family, signals, white, reports)
        rows, self._report_rows = feedback.post(frame, users, reports), feedback.rows
        for family, weights in chosen.items():
            self._weights_of(family, len(feedback.store))[rows] = weights

    def map_sinr(self, frame: int, users: Array) -> Array:
        """(user, plane, tone): the SINR of the maps, which all sectors send at once, from one
        antenna and over the whole band, to a receiver that knows only the mean interference."""
        level = self._interference.wideband_gains(frame, users.astype(np.intp)) @ self._power
        self._listen(frame, users)
        noise = self._white_noise(users, self._signal, level[:, None])
        return self._receiver.linear(
            self._signals(FIRST_ANTENNA, np.arange(len(users)), None), noise
        )

    def _listen(self, frame: int, users: Array) -> None:
        self._h, self._rows = self.air.fading.response(frame, self._link[users])
        self._signal = self._gain[users] * self._power[self.serving[users]]

    def _weights_of(self, family: Antennas, rows: int) -> Array:
        """The weights that go with each stored report; at first, a column for each antenna."""
        if family not in self._reported_weights or len(self._reported_weights[family]) < rows:
            shape = (rows, self.transmission.subframe.bands, self._h.shape[2], 2)
            first = np.eye(*shape[2:]) * np.sqrt(family.shares)
            self._reported_weights[family] = np.broadcast_to(first, shape).astype(np.complex64)
        return self._reported_weights[family]

    def _as_reported(self, family: Antennas, users: Array) -> stepping.Signals:
        weights = None
        if family.chooser is not None:
            weights = self._weights_of(family, len(self.serving))[self._report_rows[users]]
        return self._signals(family, self._position[users], weights)

    def _signals(
        self, family: Antennas, listener: Array, weights: Array | None
    ) -> stepping.Signals:
        h, rows, shares = self._h, self._rows[listener], family.shares
        weights = family.fixed_weights if weights is None else weights
        if weights is not None:
            h, shares = stepping.precode(h, rows, weights), np.sign(shares)
            rows = np.arange(len(rows), dtype=np.int32)
        signal = self._signal[listener]
        return stepping.Signals(
            h, columns(rows, rows), columns(signal * shares[0], signal * shares[1])
        )

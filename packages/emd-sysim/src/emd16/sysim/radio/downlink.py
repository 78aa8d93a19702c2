"""The downlink's radio: every sector sends to its own users."""

import numpy as np

from emd16 import mac
from emd16.phyabs import stepping
from emd16.sysim.radio.air import UNIT_NOISE, Air, Array, Radio, columns
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import FIRST_ANTENNA, Antennas, Transmission

Reports = tuple[Array, dict[Antennas, Array]]
"""In dB, (user, band, column), and the weights that each family's feedback chose."""


class Downlink(Radio):
    """Each sector spreads its power evenly over its subcarriers, and sends only where it has
    bursts.

    Attributes
    ----------
    map_slots : array (sector,) or None
        Slots that the maps take among the data slots, and so also send on.
    """

    def __init__(self, scenario: Scenario, air: Air, transmission: Transmission) -> None:
        subframe, (users, sectors) = transmission.subframe, air.gain.shape
        power = air.power.m_as("W") / (subframe.subchannels * subframe.slot.subcarriers)
        self._power = np.broadcast_to(power, sectors).astype(np.float32)
        self._received = np.zeros(users, np.float32)
        super().__init__(scenario, air, transmission)
        self._everywhere = np.outer(self._power, self.places.weight > 0).astype(np.float32)
        self._reported_weights: dict[Antennas, Array] = {}
        self._report_rows = np.arange(len(self.serving), dtype=np.int32)
        self.map_slots: Array | None = None
        self._tabulates = air.fading.fixed_rows and subframe.bands == 1 and not self._aware
        self._table: stepping.ReportTable | None = None
        self._weights_by_row: dict[Antennas, Array] = {}

    def set_links(self, users: Array, gain: Array, serving: Array) -> None:
        super().set_links(users, gain, serving)
        self._received[users] = self._gain[users] * self._power[serving]

    def transmit(self, frame: int, bursts: Array, heard: Array, measured: Array) -> Array:
        places, self._users = self.places.locate(bursts), bursts["user"].astype(np.intp)
        listeners = self._gather(self._users, measured)
        if self._partitions:
            sent = self._partitions.over_band(bursts, self._power)
            self._level = self._interference.wideband_power(frame, listeners, sent)[:, None]
        else:
            sector, slots = bursts["sector"].astype(np.intp), self.transmission.subframe.slots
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
        listener, signal = self._position[users], self._received[users]
        interference = self._cells.mean_over_bursts(self._level, listener, places)
        share = self.places.share[places] if self._aware else self.places.weight
        noise = self._disturbance(users, signal, listener, interference, share)
        families, formats, rows = self.transmission.families, bursts["format"], self._rows[listener]
        if len(families) == 1:
            return self._detect(self._as_reported(families[0], users, rows, signal), noise, formats)
        sinr = np.empty((len(bursts), 3, self._h.shape[-1]), np.float32)
        for number, family in enumerate(families):
            own = np.flatnonzero(self.transmission.family_of_format[formats] == number)
            signals = self._as_reported(family, users[own], rows[own], signal[own])
            sinr[own] = self._detect(signals, noise[own], formats[own])
        return sinr

    def measure(self, frame: int, users: Array, feedback: mac.Feedback) -> None:
        listener, (by_band, rise) = self._among_gathered(users), self._band_means()
        rows, signal = self._rows[listener], self._signal[listener]
        noise = self._disturbance(users, signal, listener, by_band[listener], self._whole_band)
        self.noise_rise = rise[listener]
        self.mean_sinr = signal / self.noise_rise
        if self._tabulates:
            reports, chosen = self._look_up(rows, signal / noise[:, 0])
        else:
            reports, chosen = self._report(rows, signal, noise)
        posted, self._report_rows = feedback.post(frame, users, reports), feedback.rows
        for family, weights in chosen.items():
            self._weights_of(family, len(feedback.store))[posted] = weights

    def map_sinr(self, frame: int, users: Array) -> Array:
        """(user, plane, tone): the SINR of the maps, which all sectors send at once, from one
        antenna and over the whole band, to a receiver that knows only the mean interference."""
        level = self._interference.wideband_power(frame, users, self._power)
        self._listen(frame, users)
        noise = self._white_noise(users, self._signal, level[:, None])
        signals = self._signals(FIRST_ANTENNA, self._rows, self._signal, None)
        return self._receiver.linear(signals, noise)

    def _listen(self, frame: int, users: Array) -> None:
        self._h, self._rows = self.air.fading.response(frame, self._link[users])
        self._signal = self._received[users]

    def _report(self, rows: Array, signal: Array, noise: Array, repeats: int = 1) -> Reports:
        """On these rows of the channels. With `repeats`, each has that many rows of `noise`."""
        bands, chosen = self.transmission.subframe.bands, {}
        reports = np.empty((len(noise), bands, self.transmission.columns), np.float32)
        for family in self.transmission.families:
            if family.chooser is not None:
                chosen[family] = family.chooser.choose(self._h, rows, bands)
            signals, white = self._signals(family, rows, signal, chosen.get(family)), noise
            if self._aware:
                signals, white = stepping.whiten(signals, noise), UNIT_NOISE
            if repeats > 1:
                signals = signals.subset(np.arange(len(rows)).repeat(repeats))
            self.transmission.report(family, signals, white, reports)
        return reports, chosen

    def _look_up(self, rows: Array, sinr: Array) -> Reports:
        """What `_report` gives at this mean SINR, where the same channels come round again."""
        self._table = self._table or stepping.ReportTable(len(self._h), self.transmission.columns)
        reports = self._table.read(rows, sinr, self._tabulate)
        return reports, {family: each[rows] for family, each in self._weights_by_row.items()}

    def _tabulate(self, rows: Array, sinr: Array) -> Array:
        noise = np.tile(1 / sinr, len(rows))[:, None]
        reports, chosen = self._report(rows, np.ones(len(rows), np.float32), noise, len(sinr))
        for family, weights in chosen.items():
            if family not in self._weights_by_row:
                shape = (len(self._h), *weights.shape[1:])
                self._weights_by_row[family] = np.empty(shape, weights.dtype)
            self._weights_by_row[family][rows] = weights
        return reports.reshape(len(rows), len(sinr), -1)

    def _weights_of(self, family: Antennas, rows: int) -> Array:
        """The weights that go with each stored report; at first, a column for each antenna."""
        if family not in self._reported_weights or len(self._reported_weights[family]) < rows:
            shape = (rows, self.transmission.subframe.bands, self._h.shape[2], 2)
            first = np.eye(*shape[2:]) * np.sqrt(family.shares)
            self._reported_weights[family] = np.broadcast_to(first, shape).astype(np.complex64)
        return self._reported_weights[family]

    def _as_reported(
        self, family: Antennas, users: Array, rows: Array, signal: Array
    ) -> stepping.Signals:
        weights = None
        if family.chooser is not None:
            weights = self._weights_of(family, len(self.serving))[self._report_rows[users]]
        return self._signals(family, rows, signal, weights)

    def _signals(
        self, family: Antennas, rows: Array, signal: Array, weights: Array | None
    ) -> stepping.Signals:
        h, (first, second) = self._h, family.shares.tolist()
        weights = family.fixed_weights if weights is None else weights
        if weights is not None:
            h, first, second = stepping.precode(h, rows, weights), 1, int(second > 0)
            rows = np.arange(len(rows), dtype=np.int32)
        power = signal * first
        both = power[:, None] if first == second else columns(power, signal * second)
        return stepping.Signals(h, rows[:, None], both)

"""Control overhead and signalling (EMD appendix I): what it leaves for data, and who hears it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16 import mac, phyabs
from emd16.mac.bursts import BURST
from emd16.mac.maps import Maps, uplink_control_slots
from emd16.phyabs import stepping
from emd16.phyabs.stepping.errors import BurstErrors
from emd16.sysim.radio import Downlink
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import parse_table

Array = NDArray[Any]

_MAP_ERROR_TARGET = 0.01
_TYPICAL_MAP_SLOTS = 12


class FixedControl:
    """Control has symbols of its own, and is never lost."""

    def make_room(self, layer: mac.Mac) -> None:
        """Tell a MAC, before it assigns a frame, what control leaves of it."""

    def signal(self, frame: int, layer: mac.Mac, bursts: Array) -> tuple[Array, float]:
        """Whose grants were heard, and the data slots that control took in all sectors."""
        heard = np.empty(len(bursts), np.bool_)
        heard.fill(True)  # a third of the cost of np.ones
        return heard, 0.0

    def set_geometry(self, users: Array, geometry: Array) -> None:
        """Learn these users' long-term linear SINR."""


class DynamicControl(FixedControl):
    """Maps that grow with the grants, and are decoded at each user's SINR of the moment.

    In each frame the uplink is assigned first: its entries may fill half of the downlink.
    """

    def __init__(self, scenario: Scenario, radio: Downlink, geometry: Array, seed: Any) -> None:
        self._radio, subframe = radio, radio.transmission.subframe
        users, sectors = radio.air.gain.shape
        errors = map_errors(scenario, subframe)
        rates = [each.bits_per_slot(subframe.slot.data_symbols) for each in errors.formats]
        self._maps, self._slots = Maps(rates, sectors), subframe.slots
        self._lengths = self._maps.slots.copy()
        self._repetition = np.array([each.mcs.repetition for each in errors.formats])
        tones = scenario.phy.tones
        self._decoder = stepping.Decoder(errors, scenario.phy.mapping, users, tones, seed)
        self._all_tones = np.arange(tones, dtype=np.int16)[None]
        needed = errors.thresholds(_MAP_ERROR_TARGET)[1:, min(_TYPICAL_MAP_SLOTS, subframe.slots)]
        margin = scenario.mac.control.map_margin.m_as("dB")
        self._least_geometry = 10 ** ((needed + margin) / 10) / radio.transmission.antennas[1]
        self._map_of_user = np.zeros(users, np.int64)
        self.set_geometry(np.arange(users), geometry)
        self._cqi_period, self._frame = scenario.mac.cqi.period, -1
        self._downlink_bursts: Array = np.zeros(sectors)

    def set_geometry(self, users: Array, geometry: Array) -> None:
        self._map_of_user[users] = np.searchsorted(self._least_geometry, geometry)
        self._cost = {
            each: self._maps.entry_slots(each, self._map_of_user) for each in ("dl", "ul")
        }

    def make_room(self, layer: mac.Mac) -> None:
        if layer.view.frame != self._frame:
            self._frame, self._lengths = layer.view.frame, self._maps.slots.copy()
            self._maps.clear()
        direction, free = layer.subframe.direction, self._slots - self._maps.total_slots
        layer.map_cost[:] = self._cost[direction]
        if direction == "dl":
            layer.room[:] = np.maximum(free, 0)
        else:
            reports = np.bincount(layer.sector, layer.active, len(free)) / self._cqi_period
            taken = uplink_control_slots(reports, self._downlink_bursts)
            layer.room[:] = np.maximum(layer.subframe.slots - taken, 0)
            layer.map_room[:] = np.maximum(free, 0) / 2

    def signal(self, frame: int, layer: mac.Mac, bursts: Array) -> tuple[Array, float]:
        signalled, direction = bursts["signalled"], layer.subframe.direction
        named = bursts["user"][signalled]
        self._maps.enter(direction, bursts["sector"][signalled], self._map_of_user[named])
        taken = layer.subframe.slots - layer.room
        if direction == "dl":
            taken = self._radio.map_slots = np.minimum(self._maps.total_slots, self._slots)
            self._downlink_bursts = np.bincount(bursts["sector"], minlength=len(taken))
        missed = np.zeros(len(layer.sector), np.bool_)
        missed[named] = True
        readers = np.flatnonzero(missed)
        missed[readers] = ~self._read_maps(frame, readers, layer.sector[readers])
        return ~(signalled & missed[bursts["user"]]), float(taken.sum())

    def _read_maps(self, frame: int, users: Array, sector: Array) -> Array:
        """This frame's maps are not yet complete, so they are taken to be as long as the last."""
        maps, own = np.zeros(len(users), BURST), self._map_of_user[users]
        slots = np.ceil(self._lengths[sector, own] / self._repetition[own]) * self._repetition[own]
        maps["process"], maps["format"] = np.arange(len(users)), own
        maps["slots"] = maps["original_slots"] = np.minimum(slots, self._slots)
        sinr, everyone = self._radio.map_sinr(frame, users), np.ones(len(users), np.bool_)
        places = np.zeros(len(users), np.int32)
        return self._decoder.decode(maps, everyone, sinr, self._all_tones, places)[0]


def map_errors(scenario: Scenario, subframe: mac.Subframe) -> BurstErrors:
    """The error tables of the main map and the sub-maps, in this downlink subframe."""
    key, symbols = "mac.control.map_mcs", subframe.slot.data_symbols
    schemes = parse_table(scenario.mac.control.map_mcs, key)
    with about(key):
        if sorted(schemes, key=lambda mcs: mcs.efficiency) != schemes:
            raise ValueError("list them from the slowest to the fastest")
        formats = tuple(map(stepping.Format, schemes))
        empty = Maps([each.bits_per_slot(symbols) for each in formats], 1).total_slots[0]
        if empty >= subframe.slots:
            raise ValueError(f"empty maps take {empty:g} of the downlink's {subframe.slots} slots")
        curves = phyabs.load_curves(scenario.phy.curves)
        return stepping.burst_errors(formats, subframe.slots, symbols, curves, False)

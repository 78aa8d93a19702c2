"""Puts the signals of handover and idle mode on the air, beside the zones' traffic."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emd16 import mac, phyabs
from emd16.mac import ranging
from emd16.mac.bursts import BURST
from emd16.mac.signalling import Message, Signal, lossy_link
from emd16.phyabs import stepping
from emd16.sysim import features, streams
from emd16.sysim.cellular import Cellular
from emd16.sysim.control import FixedControl
from emd16.sysim.radio import Downlink, Radio
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.entry import EntrySettings
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import build_subframe, parse_table

Array = NDArray[Any]

_IN_DATA_SLOTS = ("unicast", "answer")
_NOBODY = np.zeros(0, np.int32)


def entry_rules(scenario: Scenario, settings: EntrySettings) -> mac.EntryRules:
    """These settings on the scenario's frame and HARQ timing."""
    own = {k: v for k, v in settings if k not in ("message_error", "mcs", "code_threshold")}
    harq = {key: value for key, value in scenario.mac.harq if key != "combining"}
    return mac.EntryRules(frame_duration=scenario.frame.duration, harq=mac.HarqRules(**harq), **own)


def check_signalling(scenario: Scenario, chapter: str, messages: Iterable[Message]) -> None:
    """Raise ValueError if the messages of "handover" or "idle" cannot be sent in this scenario."""
    for other in (*features.PROCEDURES, "relay"):
        if other != chapter and getattr(scenario, other).enabled:
            raise ValueError(f"{chapter}.enabled: cannot be combined with {other}.enabled")
    if getattr(scenario, chapter).entry.message_error is None and len(scenario.directions) < 2:
        raise ValueError(
            f'directions: {chapter} needs both "dl" and "ul", since its messages meet the '
            f"interference of both; or set {chapter}.entry.message_error to a probability"
        )
    _slots(scenario, chapter, messages)


def _format(scenario: Scenario, chapter: str) -> stepping.Format:
    names = (getattr(scenario, chapter).entry.mcs,)
    return stepping.Format(parse_table(names, f"{chapter}.entry.mcs")[0])


def _slots(scenario: Scenario, chapter: str, messages: Iterable[Message]) -> dict[Message, int]:
    """The slots that each message spans."""
    format_, found = _format(scenario, chapter), {}
    subframes = {each: build_subframe(scenario, each) for each in ("dl", "ul")}
    for message in messages:
        subframe = subframes[message.direction]
        slots = format_.slots_for(message.size, subframe.slot.data_symbols)
        if message.kind == "code":
            slots = ranging.code_slots(subframe)
        if slots > subframe.slots:
            raise ValueError(
                f"{chapter}.entry.mcs: {message.name} takes {slots} slots, and the "
                f"{message.direction} subframe has {subframe.slots}; choose a faster MCS"
            )
        found[message] = slots
    return found


class _Reserving(FixedControl):
    """A zone's control, with some of each sector's slots set aside for messages."""

    def __init__(self, inner: FixedControl, sectors: int) -> None:
        self._inner, self.slots = inner, np.zeros(sectors)
        self.heard = np.zeros(0, np.bool_)

    def make_room(self, layer: mac.Mac) -> None:
        layer.room[:] = layer.subframe.slots
        self._inner.make_room(layer)
        self._usual = layer.room.copy()
        np.maximum(self._usual - self.slots, 0, out=layer.room)

    def signal(self, frame: int, layer: mac.Mac, bursts: Array) -> tuple[Array, float]:
        reserved = float((self._usual - layer.room).sum())
        layer.room[:] = self._usual
        self.heard, taken = self._inner.signal(frame, layer, bursts)
        return self.heard, taken + reserved

    def set_geometry(self, users: Array, geometry: Array) -> None:
        self._inner.set_geometry(users, geometry)


class Messenger:
    """Each frame: `reserve` slots for the signals, let the zones be served, then `receive`.

    `chapter` is "handover" or "idle". A signal's user is number `first_user + user` in `radios`,
    whose first users are the zones'.
    """

    def __init__(
        self,
        system: Cellular,
        chapter: str,
        messages: Sequence[Message],
        radios: Mapping[str, Radio],
        first_user: int = 0,
    ) -> None:
        scenario, sectors = system.scenario, len(system.deployment.cochannel)
        self._settings, self._radios = getattr(scenario, chapter), radios
        self._first_user, self._antennas = first_user, scenario.bs.antennas
        self._slots = _slots(scenario, chapter, messages)
        self._capacity = {name: zone.mac.subframe.slots for name, zone in system.zones.items()}
        self._controls = {}
        for name, zone in system.zones.items():
            zone.control = self._controls[name] = _Reserving(zone.control, sectors)
        self._signals: Sequence[Signal] = ()
        self._first_slot: dict[int, int] = {}
        seed = streams.stream(scenario.seed, system.drop, f"{chapter} messages")
        self._fixed_link = None
        if (error := self._settings.entry.message_error) is not None:
            self._fixed_link = lossy_link(error, messages, np.random.default_rng(seed))
            return
        self._code_threshold = self._settings.entry.code_threshold.m_as("")
        self._all_tones = np.arange(scenario.phy.tones, dtype=np.int16)[None]
        self._decoders = {
            name: self._decoder(scenario, chapter, radio, own_seed)
            for (name, radio), own_seed in zip(radios.items(), seed.spawn(2), strict=True)
        }

    def reserve(self, signals: Sequence[Signal]) -> None:
        """Give messages the last slots of the frame, oldest first, as far as they reach."""
        self._signals, self._first_slot = signals, {}
        for control in self._controls.values():
            control.slots[:] = 0
        for i, (_, sector, message, _) in enumerate(signals):
            if message.kind in _IN_DATA_SLOTS and message.direction in self._controls:
                taken, slots = self._controls[message.direction].slots, self._slots[message]
                self._first_slot[i] = int(self._capacity[message.direction] - taken[sector] - slots)
                taken[sector] += slots * (self._first_slot[i] >= 0)

    def receive(self, frame: int, bursts: Mapping[str, Array]) -> list[bool | None]:
        """Whether each signal got through, given the zones' bursts; None if it was not sent."""
        signals = self._signals
        sent = [i for i in range(len(signals)) if self._first_slot.get(i, 0) >= 0]
        received: list[bool | None] = [None] * len(signals)
        groups: dict[str, list[int]] = {}
        for i in sent:
            message = signals[i].message
            if message.kind != "data":
                common = message.kind in ("preamble", "broadcast")
                groups.setdefault("common" if common else message.direction, []).append(i)
        for name, group in sorted(groups.items()):
            if self._fixed_link is not None:
                outcomes: Any = self._fixed_link(frame, [signals[i] for i in group])
            elif name == "common":
                outcomes = self._receive_common(frame, group)
            else:
                outcomes = self._receive_among(frame, name, group, bursts[name])
            for i, outcome in zip(group, outcomes, strict=True):
                received[i] = bool(outcome)
        return received

    def _receive_common(self, frame: int, group: list[int]) -> Array:
        """Preambles, maps and pages, which all sectors send at once."""
        radio, own = self._radios["dl"], self._bursts(group)
        assert isinstance(radio, Downlink)
        sinr = radio.map_sinr(frame, own["user"].copy())
        places = np.zeros(len(own), np.int32)
        received = self._decode("dl", own, sinr, self._all_tones, places, own["size"] > 0)
        if (preamble := own["size"] == 0).any():
            mean = sinr[preamble, stepping.COMBINED].mean(axis=1)
            received[preamble] = mean >= self._settings.sync_threshold.m_as("")
        return received

    def _receive_among(self, frame: int, direction: str, group: list[int], data: Array) -> Array:
        """Messages and codes, against the bursts that the other sectors have in this frame."""
        radio, own = self._radios[direction], self._bursts(group)
        if direction == "ul":  # a mobile spends its power on its message first
            data = data[self._controls["ul"].heard & ~np.isin(data["user"], own["user"])]
        bursts = np.concatenate([own, data], dtype=BURST)
        bursts["partner"], bursts["format"] = -1, 0
        if direction == "dl":  # so that no channel is worked out for the data's users
            bursts["user"][len(own) :] = own["user"][0]
        places = radio.transmit(frame, bursts, np.ones(len(bursts), np.bool_), _NOBODY)
        sinr, places = radio.receive(bursts, places)[: len(own)], places[: len(own)]
        samples, code = radio.places.samples, own["size"] == 0
        received = self._decode(direction, own, sinr, samples, places, ~code)
        if code.any():
            on_tones = np.take_along_axis(sinr[code, stepping.COMBINED], samples[places[code]], 1)
            mean = ranging.code_sinr(on_tones.mean(axis=1), own["sector"][code], self._antennas)
            received[code] = mean >= self._code_threshold
        return received

    def _decode(
        self, direction: str, own: Array, sinr: Array, samples: Array, places: Array, coded: Array
    ) -> Array:
        received = np.zeros(len(own), np.bool_)
        if coded.any():
            received[coded] = self._decoders[direction].decode(
                own[coded], coded[coded], sinr[coded], samples, places[coded]
            )[0]
        return received

    def _bursts(self, group: list[int]) -> Array:
        signals, bursts = [self._signals[i] for i in group], np.zeros(len(group), BURST)
        bursts["user"] = bursts["process"] = [self._first_user + each.user for each in signals]
        bursts["sector"] = [each.sector for each in signals]
        bursts["attempt"] = [each.attempt for each in signals]
        bursts["size"] = [each.message.size for each in signals]
        bursts["slots"] = bursts["original_slots"] = [self._slots[s.message] for s in signals]
        # A place is known by its first slot, so codes avoid 0, where a data burst nearly always is.
        bursts["first_slot"] = [self._first_slot.get(i, 1) for i in group]
        return bursts

    def _decoder(
        self, scenario: Scenario, chapter: str, radio: Radio, seed: Any
    ) -> stepping.Decoder:
        phy, subframe = scenario.phy, radio.transmission.subframe
        longest = max(n for m, n in self._slots.items() if m.direction == subframe.direction)
        with about(f"{chapter}.entry.mcs"):
            errors = stepping.burst_errors(
                (_format(scenario, chapter),),
                longest,
                subframe.slot.data_symbols,
                phyabs.load_curves(phy.curves),
                scenario.mac.harq.combining == "ir",
            )
        return stepping.Decoder(errors, phy.mapping, len(radio.serving), phy.tones, seed)

"""A zone: part of each frame, in which one set of sectors serves one set of users one way."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from emd16 import mac
from emd16.phyabs import stepping
from emd16.sysim import plugins
from emd16.sysim.control import FixedControl
from emd16.sysim.radio import Air, Downlink, Radio, Uplink
from emd16.sysim.recording import ZoneRecorder
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import Transmission

Array = NDArray[Any]
Seeds = Callable[[str], np.random.SeedSequence]


class Traffic(Protocol):
    """Where a zone's packets come from, and who hears what became of them."""

    def arrivals(self, until: float) -> tuple[Array, Array, Array, Array]:
        """The `user`, `time`, `size` and `tag` of the packets that have arrived."""

    def departures(self, packets: Array, time: float) -> None:
        """Take what `Mac.update` returned."""


class Zone:
    """The stages of the frame loop, for all sectors at once.

    `seeds` gives the random stream of a purpose, and `ends` is the time from the start of a frame
    to the end of the zone. `lag` is the further frames that each user's reports and HARQ take.
    """

    def __init__(
        self,
        scenario: Scenario,
        air: Air,
        transmission: Transmission,
        flows: mac.Flows,
        traffic: Traffic,
        *,
        seeds: Seeds,
        ends: Any,
        lag: int | Array = 0,
    ) -> None:
        self.direction, self.traffic = transmission.subframe.direction, traffic
        self._duration = scenario.frame.duration.m_as("s")
        self.radio: Radio
        if self.direction == "dl":
            self.radio = Downlink(scenario, air, transmission)
        else:
            power = build_power_control(scenario, air, transmission.subframe, flows)
            self.radio = Uplink(scenario, air, transmission, power)
        self.mac = _build_mac(scenario, self.radio, flows, seeds, ends, lag)
        self.mac.harq.lag[:] = lag
        self.decoder = stepping.Decoder(
            transmission.errors,
            scenario.phy.mapping,
            len(self.mac.harq.last),
            scenario.phy.tones,
            seeds("decoding"),
        )
        self.control = FixedControl()
        self.recorder = ZoneRecorder(scenario, self.mac, self.radio)

    def open(self, frame: int) -> mac.SchedulerView:
        """Take in the packets and reports that have arrived by the start of a frame."""
        self.mac.offer(*self.traffic.arrivals(frame * self._duration))
        return self.mac.observe(frame)

    def serve(self, frame: int, priorities: Array | None = None) -> Array:
        """Run an opened frame, and return its bursts."""
        layer, radio = self.mac, self.radio
        self.control.make_room(layer)
        bursts = layer.assign(frame, priorities)
        heard, control_slots = self.control.signal(frame, layer, bursts)
        measured = layer.feedback.due(frame)
        places = radio.transmit(frame, bursts, heard, measured)
        sinr = radio.receive(bursts, places)
        decoded, effective = self.decoder.decode(bursts, heard, sinr, radio.places.samples, places)
        departed = layer.update(decoded, heard)
        if len(departed):
            self.traffic.departures(departed, layer.delivery_time(frame))
        radio.measure(frame, measured, layer.feedback)
        self.recorder.add(bursts, effective, measured, control_slots)
        return bursts


def build_scheduler(scenario: Scenario) -> mac.Scheduler:
    """A fresh instance of the scenario's scheduler."""
    settings = scenario.mac
    built_in: dict[Any, Callable[[], mac.Scheduler]] = {
        "proportional-fair": lambda: mac.ProportionalFair(settings.fairness_exponent),
        "delay-aware": lambda: mac.DelayAware(settings.fairness_exponent),
        "round-robin": mac.RoundRobin,
        "max-rate": mac.MaxRate,
    }
    if settings.scheduler in built_in:
        return built_in[settings.scheduler]()
    scheduler: mac.Scheduler = _plug_in(settings.scheduler, "mac.scheduler", "priorities")
    return scheduler


def build_link_adaptation(scenario: Scenario) -> mac.LinkAdaptation:
    """A fresh instance of the scenario's link adaptation."""
    settings = scenario.mac
    if settings.link_adaptation == "outer-loop":
        return mac.OuterLoop(settings.error_target, settings.outer_loop_step)
    own: mac.LinkAdaptation = _plug_in(
        settings.link_adaptation, "mac.link_adaptation", "backoff", "update"
    )
    return own


def _plug_in(spec: str | type, key: str, *methods: str) -> Any:
    with about(key):
        kind = plugins.load(spec)
        if missing := [name for name in methods if not callable(getattr(kind, name, None))]:
            raise ValueError(f"{kind.__name__} needs the method {' and '.join(missing)}")
        try:
            return kind()
        except TypeError as error:
            raise ValueError(f"{kind.__name__} must be built without arguments: {error}") from error


def build_power_control(
    scenario: Scenario, air: Air, subframe: mac.Subframe, flows: mac.Flows
) -> mac.PowerControl:
    """The scenario's uplink power control for the users of `air`."""
    settings = scenario.mac.power
    return mac.PowerControl(
        subframe,
        Q(-10 * np.log10(air.gain[np.arange(len(air.serving)), air.serving]), "dB"),
        full_buffer=flows.full_buffer,
        maximum=air.power,
        base=settings.base,
        compensation=settings.compensation,
        target_sinr=settings.target_sinr if settings.loop == "closed" else None,
        step=settings.step,
    )


def _build_mac(
    scenario: Scenario, radio: Radio, flows: mac.Flows, seeds: Seeds, ends: Any, lag: int | Array
) -> mac.Mac:
    settings, transmission = scenario.mac, radio.transmission
    users, sectors = radio.air.gain.shape
    harq = {key: value for key, value in settings.harq if key != "combining"}
    reporting: Any = settings.cqi
    power = predict_pairs = None
    if isinstance(radio, Uplink):
        # The base station decodes the uplink itself, and waits for no acknowledgement.
        reporting, power, harq["ack_delay"] = settings.sounding, radio.power, 0
        predict_pairs = radio.predict_pairs if transmission.antennas[0] > 1 else None
    feedback = mac.Feedback(
        users,
        bands=transmission.subframe.bands,
        columns=transmission.columns,
        lag=lag,
        seed=seeds("feedback"),
        **dict(reporting),
    )
    return mac.Mac(
        transmission.subframe,
        transmission.formats,
        radio.air.serving,
        sectors=sectors,
        flows=flows,
        scheduler=build_scheduler(scenario),
        link_adaptation=build_link_adaptation(scenario),
        feedback=feedback,
        harq=mac.HarqRules(**harq),
        headers=mac.Headers(settings.header_bytes, settings.subheader_bytes, settings.crc_bytes),
        power=power,
        predict_pairs=predict_pairs,
        pairing_candidates=settings.pairing_candidates,
        persistent=settings.control.persistent,
        request_delay=settings.control.request_delay,
        request_error=settings.control.request_error,
        frame_duration=scenario.frame.duration,
        delivery_time=ends,
        fairness_window=settings.fairness_window,
        seed=seeds("mac"),
    )

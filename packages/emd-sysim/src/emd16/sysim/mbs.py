"""Multicast and broadcast (EMD 13.2.4): a zone of the downlink that many sectors send as one."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16 import channel, mac, phyabs
from emd16.channel import broadcast
from emd16.channel.interference import Interference
from emd16.phyabs import stepping
from emd16.phyabs.stepping.errors import BurstErrors
from emd16.sysim import streams
from emd16.sysim.cellular import Cellular
from emd16.sysim.estimation import estimators
from emd16.sysim.fading import link_kind
from emd16.sysim.radio.air import UNIT_NOISE
from emd16.sysim.recording import variable
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import build_subframe, open_loop_shares, parse_table

Array = NDArray[Any]


def check(scenario: Scenario) -> None:
    """Raise ValueError, naming the key, for a broadcast that cannot be simulated."""
    settings, sites = scenario.mbs, scenario.layout.sites
    if "dl" not in scenario.directions:
        raise ValueError(
            'mbs.enabled: the MBS zone is part of the downlink; add "dl" to directions'
        )
    for other in ("handover", "relay"):
        if getattr(scenario, other).enabled:
            raise ValueError(f"mbs.enabled: broadcast is not simulated with {other}.enabled = true")
    if (settings.sites or 0) > sites:
        raise ValueError(f"mbs.sites: must be at most layout.sites = {sites}, got {settings.sites}")
    if settings.streams == 2 and min(scenario.bs.antennas, scenario.ms.antennas) < 2:
        raise ValueError("mbs.streams: two streams need bs.antennas and ms.antennas of 2 or more")
    _packets(scenario, build_subframe(scenario, "dl"))


def attach(system: Cellular) -> "Broadcast":
    """The broadcast beside a drop's unicast."""
    return Broadcast(system)


class Broadcast:
    """Judges every format on the same fading, for each user of the zone in each counted frame.

    Powers are on one subcarrier, over the mobiles' thermal noise there.
    """

    def __init__(self, system: Cellular) -> None:
        scenario, deployment, radio = system.scenario, system.deployment, system.downlink_radio()
        self._scenario, self._unicast = scenario, radio.transmission.subframe
        # Whatever unicast's reuse, every sector sends on the whole band.
        self._subframe = subframe = replace(self._unicast, reuse=1)
        zone = deployment.network.layout.sector_site < (scenario.mbs.sites or scenario.layout.sites)
        self._users = users = np.flatnonzero(zone[deployment.serving]).astype(np.int32)
        self._mix = radio.air.channel_mix
        self._arrived = arrived = self._arrivals(system, zone)
        self._channel = broadcast.SingleFrequencyChannel(
            radio.air.fading,
            arrived,
            users,
            radio.transmission.frequencies,
            strong=1 + scenario.phy.strong_interferers,
            seed=streams.stream(scenario.seed, system.drop, "mbs phases"),
        )
        self._outside = None
        if not zone.all():
            strong = scenario.phy.strong_interferers
            self._outside = Interference(radio.air.fading, len(self._mix), len(zone), strong, False)
            self._outside.set_gains(users, arrived.outside[users])
        self._everywhere = np.ones((len(zone), scenario.phy.tones), np.float32)
        self._signal = arrived.useful[users].sum(axis=1, keepdims=True).astype(np.float32)
        self._steady = 1 + arrived.late[users].sum(axis=1, keepdims=True).astype(np.float32)
        self._shares = open_loop_shares(scenario.bs.antennas)
        self._rows = np.arange(len(users), dtype=np.int32).repeat(2).reshape(-1, 2)
        self._estimators = estimators(scenario, "dl")
        errors, slots = _packets(scenario, subframe)
        self._formats = errors.formats
        self._trial = stepping.FormatTrial(
            errors, slots, radio.transmission.receiver, scenario.phy.mapping
        )
        self._counting, self._frames = False, 0
        self._error_sum = np.zeros((len(users), len(slots)))

    def start_counting(self, time: float) -> None:
        self._counting = True

    def before_frame(self, frame: int) -> None:
        pass

    def after_frame(self, frame: int, bursts: dict[str, Array]) -> None:
        if not self._counting:
            return
        signals = stepping.Signals(
            self._channel.response(frame), self._rows, self._signal * self._shares
        )
        noise = self._disturbance(frame)
        if noise.ndim > 2:
            signals, noise = stepping.whiten(signals, noise), UNIT_NOISE
        # The mean of the probabilities is that of drawn errors, without the draws' own noise.
        self._error_sum += self._trial.error_rates(signals, noise)
        self._frames += 1

    def dataset(self, now: float) -> xr.Dataset:
        """NaN marks the users outside the zone."""
        frame, settings, subframe = self._scenario.frame, self._scenario.mbs, self._subframe
        error_rate = np.full((len(self._mix), len(self._formats)), np.nan, np.float32)
        error_rate[self._users] = self._error_sum / self._frames
        sinr = np.full(len(self._mix), np.nan)
        sinr[self._users] = 10 * np.log10(self._arrived.sinr(1.0)[self._users])
        slots_a_second = subframe.broadcast_slots / frame.duration.m_as("s")
        symbols = subframe.slot.data_symbols
        rates = [each.bits_per_slot(symbols) * slots_a_second for each in self._formats]
        names = [each.mcs.name + " x2" * (each.streams == 2) for each in self._formats]
        taken = self._unicast.broadcast_slots
        return xr.Dataset(
            {
                "mbs_error_rate": variable(("user", "mbs_format"), error_rate),
                "mbs_sinr": variable("user", sinr, "dB"),
            },
            {
                "mbs_format": variable("mbs_format", names),
                "mbs_rate": variable("mbs_format", rates, "bit/s"),
                "mbs_streams": variable("mbs_format", [each.streams for each in self._formats]),
                "mbs_time_ratio": variable((), subframe.broadcast_symbols / frame.symbols),
                "mbs_slot_share": variable((), taken / (taken + self._unicast.slots)),
                "mbs_error_target": variable((), settings.error_target),
                "mbs_target_coverage": variable((), settings.target_coverage),
            },
        )

    def _arrivals(self, system: Cellular, zone: Array) -> broadcast.Arrivals:
        scenario, deployment, subframe = system.scenario, system.deployment, self._subframe
        spacing = scenario.frame.subcarrier_spacing
        sent = scenario.bs.power.m_as("W") / (subframe.subchannels * subframe.slot.subcarriers)
        thermal = channel.noise_power(spacing, scenario.ms.noise_figure).m_as("W")
        profiles = [
            link_kind(scenario, entry, choice).profile
            for entry in scenario.channel.mix
            for choice in (entry.profile, entry.los_profile or entry.profile)
        ]
        return broadcast.arrivals(
            deployment.gain * (sent / thermal),
            deployment.distance,
            zone,
            prefix=scenario.frame.cyclic_prefix / spacing,
            subcarrier_spacing=spacing,
            profiles=profiles,
            profile=2 * self._mix[:, None] + deployment.los,
        )

    def _disturbance(self, frame: int) -> Array:
        """White noise, (user, 1), or for an aware receiver a covariance, (user, tone, rx, rx)."""
        if self._outside is None:
            return self._white(self._steady)
        if self._scenario.phy.interference != "aware":
            outside = self._outside.power(frame, self._users, self._everywhere)
            return self._white(self._steady + outside.mean(axis=1, keepdims=True))
        covariance = self._outside.covariance(frame, self._users, self._everywhere)
        mean = np.einsum("utaa->uta", covariance).real.mean(axis=(1, 2))[:, None]
        white = np.maximum(self._white(self._steady + mean) - mean, self._steady)
        covariance += white[..., None, None] * np.eye(covariance.shape[-1], dtype=np.float32)
        return covariance

    def _white(self, noise: Array) -> Array:
        """With the error of estimating the channel."""
        total = noise.copy()
        for entry, estimator in enumerate(self._estimators):
            own = self._mix[self._users] == entry
            total[own] += estimator.mean_square_error(self._signal[own], noise[own])
        return total


def _packets(scenario: Scenario, subframe: mac.Subframe) -> tuple[BurstErrors, list[int]]:
    """The formats' error tables, slowest first, and the slots of a packet in each."""
    settings, symbols = scenario.mbs, subframe.slot.data_symbols
    key = "mbs.mcs" if settings.mcs else "phy.dl_mcs"
    schemes = parse_table(settings.mcs or scenario.phy.dl_mcs, key)
    formats = [stepping.Format(mcs) for mcs in schemes]
    if (settings.streams or min(scenario.bs.antennas, scenario.ms.antennas)) > 1:
        formats += [stepping.Format(m, stepping.FIRST, 2) for m in schemes if m.repetition == 1]
    formats.sort(key=lambda each: each.bytes_per_slot(symbols))
    slots = [each.slots_for(settings.packet_bytes, symbols) for each in formats]
    with about(f"phy.curves, with {key}"):
        curves = phyabs.load_curves(scenario.phy.curves)
        return stepping.burst_errors(tuple(formats), max(slots), symbols, curves, False), slots

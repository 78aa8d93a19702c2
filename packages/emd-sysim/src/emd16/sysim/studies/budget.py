"""A scenario's link budget: the inputs of EMD Table 44, from its stations, frame and channels."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16 import channel, metrics, phyabs
from emd16.channel import pathloss
from emd16.phyabs import stepping
from emd16.sysim import streams
from emd16.sysim.deployment import build_network, deploy
from emd16.sysim.fading import build_fading
from emd16.sysim.feasibility import check
from emd16.sysim.loading import Source, load_scenario
from emd16.sysim.settings.budget import ColumnSettings
from emd16.sysim.settings.defaults import about, changed
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import Transmission, open_loop_shares, sample_tones

Array = NDArray[Any]

_SAMPLED_USERS = 1000
_SAMPLED_FRAMES = range(0, 1000, 101)  # far enough apart for a pedestrian's fading to differ
_SAMPLED_PLACES = 4000
_DISTANCES = (1.0, 1e8)  # m; free space reaches very far


def budget(scenario: Source) -> xr.Dataset:
    """Table 44 (EMD 13.1.1.1) for control and data in the scenario's directions.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load_scenario` takes. Its table `[budget]` holds the
        services and the margins.

    Returns
    -------
    Dataset over `link` ("dl control", ...)
        That of `emd16.metrics.link_budget`, with the coordinates `mcs` and `rate`.
    """
    scenario = load_scenario(scenario)
    check(scenario)
    network = build_network(scenario, 0)
    surroundings = _surroundings(scenario, network)
    columns = [
        _Column(scenario, direction, kind)
        for direction in scenario.directions
        for kind in ("control", "data")
    ]
    if all(column.settings.fading_margin is not None for column in columns):
        for key in changed(scenario.budget, "time_coverage"):
            raise ValueError(f"budget.{key}: has no effect when every fading_margin is given")

    def path_loss(distance: Any) -> Any:
        return Q(network.propagation.model.loss(*_paths(network, distance.m_as("m"))), "dB")

    links = [column.link(**surroundings) for column in columns]
    try:
        table = metrics.link_budget(links, path_loss, distances=Q(_DISTANCES, "m"))
    except ValueError as error:  # a scenario has no `distances`
        raise ValueError(str(error).removesuffix(", or widen `distances`")) from None
    if phrases := network.propagation.model.extrapolations(*_paths(network, table["range"].values)):
        message = f"the ranges extrapolate the path loss, which holds for {'; '.join(phrases)}"
        warnings.warn(message, pathloss.RangeWarning, stacklevel=2)
    return table.assign_coords(
        mcs=("link", [column.format.mcs.name for column in columns]),
        rate=("link", [column.rate for column in columns], {"units": "bit/s"}),
    )


def sample_channels(scenario: Scenario, direction: str, frequencies: Array) -> Array:
    """Serving links of the scenario's channel mix, (sample, rx, tx, re/im, tone)."""
    users = math.ceil(_SAMPLED_USERS / scenario.layout.sectors)
    crowd = scenario.layout.model_copy(update={"users_per_sector": users})
    scenario = scenario.model_copy(update={"layout": crowd})
    if scenario.channel.generator == "auto":  # so few links do not pay for a shared process
        exact = scenario.channel.model_copy(update={"generator": "exact"})
        scenario = scenario.model_copy(update={"channel": exact})
    # Unlike drop 0, this one does not warn of a path loss that is not used here.
    deployment = deploy(scenario, 1)
    fading = build_fading(scenario, 1, direction, deployment, frequencies)
    links = np.arange(len(deployment.serving)) * scenario.layout.sectors + deployment.serving
    responses = (fading.response(frame, links.astype(np.int32)) for frame in _SAMPLED_FRAMES)
    return np.concatenate([h[rows] for h, rows in responses])


def unit_signals(h: Array, shares: Array) -> stepping.Signals:
    """Each channel of `h` as a reception, with these `shares` of a power of 1 on two columns."""
    rows = np.arange(len(h), dtype=np.int32).repeat(2).reshape(-1, 2)
    return stepping.Signals(np.ascontiguousarray(h[:, :, :2]), rows, np.tile(shares, (len(h), 1)))


class _Column:
    """One direction's control or data channel: a burst on some subchannels in every frame."""

    def __init__(self, scenario: Scenario, direction: str, kind: str) -> None:
        self._scenario, self._direction, self._kind = scenario, direction, kind
        self._key = key = f"budget.{direction}_{kind}"
        self.settings: ColumnSettings = getattr(scenario.budget, f"{direction}_{kind}")
        transmission = Transmission(scenario, direction)
        self._receiver, self._subframe = transmission.receiver, transmission.subframe
        subframe, symbols = self._subframe, self._subframe.slot.data_symbols
        self._subchannels = self.settings.subchannels or subframe.subchannels
        if self._subchannels > subframe.subchannels:
            raise ValueError(
                f"{key}.subchannels: must be at most a sector's {subframe.subchannels}, "
                f"got {self._subchannels}"
            )
        slots = self._subchannels * subframe.slot_times
        with about(f"{key}.mcs"):
            self.format = stepping.Format(phyabs.parse_mcs(self.settings.mcs))
            self._burst = max(min(slots, subframe.partition_slots), self.format.mcs.repetition)
            curves = phyabs.load_curves(scenario.phy.curves)
            self._errors = stepping.burst_errors(
                (self.format,), self._burst, symbols, curves, False
            )
        frame_bits = self.format.bits_per_slot(symbols) * slots
        self.rate = frame_bits / scenario.frame.duration.m_as("s")

    def link(self, shadowing: Any, penetration_loss: Any) -> metrics.Link:
        scenario, subframe = self._scenario, self._subframe
        down = self._direction == "dl"
        sender, receiver = (scenario.bs, scenario.ms) if down else (scenario.ms, scenario.bs)
        # A base station spreads its power over all its subchannels; a mobile gathers it.
        antennas = sender.antennas if down else 1
        share = self._subchannels / subframe.subchannels if down else 1
        required = float(self._errors.thresholds(self.settings.error_rate)[0, self._burst])
        given = {
            name: value
            for name, value in self.settings
            if name not in ("mcs", "error_rate", "subchannels")
        }
        if given["fading_margin"] is None:
            steady = required - 10 * math.log10(receiver.antennas)  # (q) less (r4)
            given["fading_margin"] = Q(self._faded_snr() - steady, "dB")
        subcarriers = self._subchannels * subframe.slot.subcarriers
        return metrics.Link(
            direction="dl" if down else "ul",
            channel="data" if self._kind == "data" else "control",
            area_coverage=scenario.budget.area_coverage,
            tx_antennas=antennas,
            tx_power=sender.power.to("W") * share / antennas,
            tx_gain=sender.gain,
            tx_loss=sender.cable_loss,
            rx_antennas=receiver.antennas,
            rx_gain=receiver.gain,
            rx_loss=receiver.cable_loss,
            noise_figure=receiver.noise_figure,
            bandwidth=subcarriers * scenario.frame.subcarrier_spacing,
            required_snr=Q(required, "dB"),
            shadowing=shadowing,
            penetration_loss=penetration_loss,
            **given,
        )

    def _faded_snr(self) -> float:
        """The mean SNR on an antenna, in dB, that meets the error rate for enough of the time."""
        scenario, slot = self._scenario, self._subframe.slot
        tiles = self._subchannels * slot.subcarriers // (slot.tile_subcarriers or 1)
        tones = min(scenario.phy.tones, tiles)
        frequencies = sample_tones(scenario, self._subframe, self._subchannels, tones)
        # As in a run, only the downlink's data has transmit diversity.
        diverse = (self._direction, self._kind) == ("dl", "data")
        signals = unit_signals(
            sample_channels(scenario, self._direction, frequencies),
            open_loop_shares(scenario.bs.antennas if diverse else 1),
        )
        trial = stepping.FormatTrial(
            self._errors, [self._burst], self._receiver, scenario.phy.mapping
        )
        snr = trial.needed_snr(signals, self.settings.error_rate, scenario.budget.time_coverage)
        if math.isinf(snr):
            raise ValueError(
                f"{self._key}.mcs: no SNR lets {self.format.mcs} meet its error_rate with this "
                "phy.evm; choose a slower scheme"
            )
        return snr


def _paths(network: channel.Network, metres: Array) -> tuple[pathloss.Paths, Array]:
    """Paths of these lengths, which have a line of sight only where that is certain."""
    propagation = network.propagation
    distance = np.maximum(metres, network.min_distance)
    paths = pathloss.Paths(distance, propagation.carrier, network.bs.height, network.ms.height)
    return paths, np.broadcast_to(propagation.model.los_probability(paths), distance.shape) >= 1


def _surroundings(scenario: Scenario, network: channel.Network) -> dict[str, Any]:
    """Items (u) and (w). Of a penetration loss that varies, the spread joins the shadowing's."""
    propagation, layout = network.propagation, network.layout
    spread, penetration = propagation.shadowing, propagation.penetration_loss
    _, (los,) = _paths(network, np.array([layout.cell_radius]))
    if spread is None:
        spread = propagation.model.shadowing[int(los)]
    if penetration is None:
        rng = np.random.default_rng(streams.stream(scenario.seed, 0, "budget"))
        links = network.coupling(Q(layout.scatter(_SAMPLED_PLACES, rng), "m"))
        alike = links["los"].values == los
        losses = links["penetration_loss"].values[alike if alike.any() else ...]
        spread, penetration = math.hypot(spread, losses.std()), losses.mean()
    return {"shadowing": Q(spread, "dB"), "penetration_loss": Q(penetration, "dB")}

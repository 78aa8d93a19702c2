"""A direction's subframe and transmission formats, as the MAC and the PHY each need them."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emd16 import mac, phyabs
from emd16.phyabs import stepping
from emd16.phyabs.ml import ML_MODELS
from emd16.phyabs.schemes import Mcs, parse_mcs
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.fields import Q
from emd16.sysim.settings.scenario import Scenario

Array = NDArray[Any]

_ONE_COLUMN, _TWO_COLUMNS = np.array([[1, 0], [0.5, 0.5]], np.float32)
_TWO_STREAMS = ("matrix-b", "codebook-2")
_STC_SLOTS = 2
_ALONE = np.array([(stepping.COMBINED, 1, 0, 0)], stepping.CODEWORD)
_PAIRED = np.array([(stepping.FIRST + m, 1, m, 0) for m in range(2)], stepping.CODEWORD)


@dataclass(frozen=True, eq=False)
class Antennas:
    """A way to use the transmit antennas, which one or more MIMO modes share."""

    shares: Array = field(default_factory=lambda: _ONE_COLUMN)
    """Of the power, for each of two columns."""
    chooser: stepping.Beamforming | stepping.Codebook | None = None
    fixed_weights: Array | None = None


FIRST_ANTENNA = Antennas()


class Mode(NamedTuple):
    name: str
    family: Antennas
    first_plane: int
    streams: int


def build_subframe(scenario: Scenario, direction: str) -> mac.Subframe:
    """One direction's subframe. With dynamic overhead, control takes slots and not symbols."""
    frame, own = scenario.frame, getattr(scenario.frame, direction)
    usual = mac.Subframe.reference(direction, frame.permutation)
    control = usual.control_symbols if own.control_symbols is None else own.control_symbols
    with about(f"frame.{direction}"):
        whole = replace(
            usual,
            subcarriers=frame.used_subcarriers,
            symbols=frame.symbols_of(direction),
            control_symbols=control if scenario.mac.control.overhead == "fixed" else 0,
            slot=mac.SlotShape(
                own.slot_subcarriers or usual.slot.subcarriers,
                own.slot_symbols or usual.slot.symbols,
                own.slot_data_symbols or usual.slot.data_symbols,
                own.tile_subcarriers or usual.slot.tile_subcarriers,
            ),
            partitions=own.partitions or usual.partitions,
            band_subchannels=usual.band_subchannels and frame.band_subchannels,
            reuse=scenario.layout.reuse,
        )
    if direction == "ul":
        return whole
    with about("mbs.symbols"):
        return replace(whole, broadcast_symbols=scenario.mbs.zone_symbols(whole.slot.symbols))


def open_loop_shares(antennas: int) -> Array:
    """The power on two columns without feedback: Matrix A or B on two antennas, or one alone."""
    shares: Array = _TWO_COLUMNS if antennas > 1 else _ONE_COLUMN
    return shares


def parse_table(names: tuple[str, ...], key: str) -> list[Mcs]:
    """The MCSs of the setting `key`."""
    with about(key):
        schemes = [parse_mcs(name) for name in names]
        if len(set(schemes)) < len(schemes):
            raise ValueError("give each MCS once")
    return schemes


class Transmission:
    """Every pairing of MIMO mode and MCS in one direction, slowest first.

    A report has a column for each mode and each of the mapper's curves. `antennas` are the
    sector's and the user's; like `subframe`, they are the scenario's unless given.
    """

    def __init__(
        self,
        scenario: Scenario,
        direction: str,
        subframe: mac.Subframe | None = None,
        antennas: tuple[int, int] | None = None,
    ) -> None:
        phy = scenario.phy
        self.subframe = subframe = subframe or build_subframe(scenario, direction)
        self.antennas = antennas or (scenario.bs.antennas, scenario.ms.antennas)
        self.frequencies = _frequencies(scenario, subframe)
        self.sounded_tones = _sounded_tones(scenario, subframe)
        self.schemes = parse_table(getattr(phy, f"{direction}_mcs"), f"phy.{direction}_mcs")
        self._uplink = direction == "ul"
        self.modes = [Mode("single", FIRST_ANTENNA, stepping.FIRST, 1)]
        if not self._uplink:
            self.modes = _downlink_modes(scenario, *self.antennas, self.frequencies)
        self.families = list(dict.fromkeys(mode.family for mode in self.modes))
        self.evm = np.inf if isinstance(phy.evm, str) else phy.evm.m_as("")
        self.receiver = stepping.Receiver(self.evm, _ml_model(scenario))
        self._mapper = stepping.Mapper(
            phy.mapping, self.schemes, each_rate=phy.receiver == "printed-rbir"
        )
        self._curves = len(self._mapper.schemes)
        self.columns = self._curves * len(self.modes)
        words = [(m.first_plane, m.streams, 0, n * self._curves) for n, m in enumerate(self.modes)]
        self._codewords = {
            family: np.array(words, stepping.CODEWORD)[[m.family is family for m in self.modes]]
            for family in self.families
        }

        # Among formats of equal rate, the one with fewer streams is tried first.
        table = sorted(
            (mcs.efficiency * mode.streams, -mode.streams, m, s)
            for m, mode in enumerate(self.modes)
            for s, mcs in enumerate(self.schemes)
            if mcs.repetition == 1 or all(other.streams >= mode.streams for other in self.modes)
        )
        self.mode_of_format, self.mcs_of_format = np.array([row[2:] for row in table]).T
        modes = [self.modes[m] for m in self.mode_of_format]
        self.family_of_format = np.array([self.families.index(mode.family) for mode in modes])
        self._detected = np.array([mode.first_plane == stepping.FIRST for mode in modes])
        self._curve_of_format = self._mapper.curve[self.mcs_of_format]
        formats = tuple(
            stepping.Format(self.schemes[s], mode.first_plane, mode.streams)
            for s, mode in zip(self.mcs_of_format, modes, strict=True)
        )
        slots, symbols = subframe.partition_slots, subframe.slot.data_symbols
        with about(f"phy.curves, with phy.{direction}_mcs and mac.harq.combining"):
            ir = scenario.mac.harq.combining == "ir"
            self.errors = stepping.burst_errors(
                formats, slots, symbols, phyabs.load_curves(phy.curves), ir
            )
        stc = scenario.frame.permutation == "pusc" and any("matrix" in m.name for m in self.modes)
        self.formats = mac.Formats.of(
            [float(each.bytes_per_slot(symbols)) for each in formats],
            Q(self.errors.thresholds(scenario.mac.error_target), "dB"),
            slots=slots,
            repetition=[each.mcs.repetition for each in formats],
            granularity=_STC_SLOTS if stc else 1,
            column=self.mode_of_format * self._curves + self._curve_of_format,
        )
        if not self.formats.size[-1, -1]:
            raise ValueError(
                f"phy.{direction}_mcs: no MCS carries a byte in a partition of {slots} slots"
            )

    def burst_sinr(self, signals: stepping.Signals, noise: Array, formats: Array) -> Array:
        """(burst, plane, tone) for bursts of these formats."""
        sinr = self.receiver.linear(signals, noise)
        if self.receiver.ml_model:
            shared = self._detected[formats] & signals.power.all(axis=1)
            for curve, mcs in enumerate(self._mapper.schemes if shared.any() else ()):
                own = np.flatnonzero(shared & (self._curve_of_format[formats] == curve))
                sinr[own, stepping.FIRST :] = self.receiver.maximum_likelihood(
                    signals.subset(own), noise.take(own, 0, mode="clip"), mcs, not self._uplink
                )
        return sinr

    def report(self, family: Antennas, signals: stepping.Signals, noise: Array, out: Array) -> None:
        """Fill the columns of a downlink family's modes in `out`, (user, band, column)."""
        self._report(signals, noise, self._codewords[family], out[:, None])

    def report_alone(self, signals: stepping.Signals, noise: Array, out: Array) -> None:
        """Fill `out`, (user, band, column), for uplink users who have their slots to themselves."""
        self._report(signals, noise, _ALONE, out[:, None])

    def report_pairs(self, signals: stepping.Signals, noise: Array, out: Array) -> None:
        """Fill `out`, (pair, 2, band, column), for uplink users who share their slots."""
        self._report(signals, noise, _PAIRED, out)

    def _report(self, signals: stepping.Signals, noise: Array, words: Array, out: Array) -> None:
        self.receiver.report(signals, noise, self._mapper, words, out)
        if not self.receiver.ml_model:
            return
        # An ML detector's SINR depends on the modulation, so each curve has its own.
        detected = words[words["first_plane"] >= stepping.FIRST].tolist()
        every_curve = np.empty((len(out), out.shape[2], self._curves), np.float32)
        for curve, mcs in enumerate(self._mapper.schemes if detected else ()):
            sinr = self.receiver.maximum_likelihood(signals, noise, mcs, not self._uplink)
            for first_plane, planes, member, column in detected:
                self._mapper.of_bands(sinr, first_plane - stepping.FIRST, planes, every_curve)
                out[:, member, :, column + curve] = every_curve[..., curve]


def sample_tones(scenario: Scenario, subframe: mac.Subframe, subchannels: int, tones: int) -> Array:
    """Evenly spaced tones, in Hz from the middle of what so many subchannels span.

    They are adjacent under band AMC, and otherwise spread over the whole band.
    """
    own = subchannels * subframe.slot.subcarriers
    span = own if subframe.band_subchannels else subframe.subcarriers
    width = span * scenario.frame.subcarrier_spacing.m_as("Hz")
    return np.asarray(((np.arange(tones) + 0.5) / tones - 0.5) * width)


def _frequencies(scenario: Scenario, subframe: mac.Subframe) -> Array:
    tones = scenario.phy.tones
    if tones % subframe.bands or tones > subframe.subcarriers:
        raise ValueError(
            f"phy.tones: must be a multiple of the {subframe.bands} band(s), and at most the "
            f"{subframe.subcarriers} used subcarriers, got {tones}"
        )
    return sample_tones(scenario, subframe, subframe.subchannels, tones)


def _sounded_tones(scenario: Scenario, subframe: mac.Subframe) -> int:
    tones, sounded = scenario.phy.tones, scenario.phy.sounded_tones
    if sounded is None:
        return tones // 3 if subframe.bands == 1 and tones % 3 == 0 and tones >= 48 else tones
    if tones % sounded or sounded % subframe.bands:
        raise ValueError(
            f"phy.sounded_tones: must divide phy.tones = {tones} and be a multiple of the "
            f"{subframe.bands} band(s), got {sounded}"
        )
    return sounded


def _ml_model(scenario: Scenario) -> str | None:
    phy = scenario.phy
    if phy.receiver == "ml":
        return ML_MODELS[0]
    return None if phy.receiver == "mmse" else phy.receiver


def mode_names(scenario: Scenario, antennas: tuple[int, int] | None = None) -> tuple[str, ...]:
    """The downlink's MIMO modes: those that are set, or the usual ones for these antennas."""
    tx, rx = antennas or (scenario.bs.antennas, scenario.ms.antennas)
    usual = {1: ("single",), 2: ("matrix-a", "matrix-b")}.get(tx, ("codebook-1", "codebook-2"))
    return tuple(dict.fromkeys(scenario.phy.modes or usual[:rx]))


def _downlink_modes(scenario: Scenario, tx: int, rx: int, frequencies: Array) -> list[Mode]:
    both, modes = Antennas(_TWO_COLUMNS), []
    for name in mode_names(scenario, (tx, rx)):
        streams = 2 if name in _TWO_STREAMS else 1
        if ("matrix" in name and tx != 2) or (name != "single" and tx < 2) or rx < streams:
            raise ValueError(
                f"phy.modes: {name!r} does not work with {tx} transmit and {rx} receive antennas. "
                "Matrix A and B need bs.antennas = 2, all but 'single' need 2 or more, and two "
                "streams need ms.antennas of 2 or more"
            )
        family = both if "matrix" in name else FIRST_ANTENNA
        if name == "cdd":
            delay = scenario.phy.cyclic_delay.m_as("s")
            family = Antennas(fixed_weights=stepping.CyclicDelay(tx, frequencies, delay).weights)
        elif name == "beamforming":
            family = Antennas(chooser=stepping.Beamforming())
        elif "codebook" in name:
            shares = _TWO_COLUMNS if streams == 2 else _ONE_COLUMN
            family = Antennas(shares, stepping.Codebook(tx, streams))
        modes.append(
            Mode(name, family, stepping.FIRST if streams == 2 else stepping.COMBINED, streams)
        )
    return modes

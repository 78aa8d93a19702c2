"""What a zone's radio and MAC did over the counted frames, as a dataset."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16 import mac, metrics
from emd16.mac import tally
from emd16.sysim.radio import Radio
from emd16.sysim.settings.scenario import Scenario

Array = NDArray[Any]

_FAIRNESS_WINDOW = 0.02  # seconds, as section 13.3.2 suggests
_WINDOWS_AT_ONCE = 32


def variable(dims: str | tuple[str, ...], values: Any, units: str = "1") -> xr.Variable:
    """A variable of the results, which always has units."""
    return xr.Variable(dims, values, {"units": units})


class ZoneRecorder:
    """Counts from its last `restart` on, in memory that does not grow with the frames."""

    def __init__(self, scenario: Scenario, layer: mac.Mac, radio: Radio) -> None:
        self._frame, self._mac, self._radio = scenario.frame, layer, radio
        self._duration = scenario.frame.duration.m_as("s")
        self._window_frames = max(round(_FAIRNESS_WINDOW / self._duration), 1)
        self.restart()

    def restart(self) -> None:
        users = len(self._mac.sector)
        self.frames, self._control_slots = 0, 0.0
        self.bursts = tally.BurstTally(users, len(self._mac.formats.rate))
        self._levels = tally.LevelTally(users)
        self._served = np.zeros((_WINDOWS_AT_ONCE, users))
        self._backlogged = np.zeros(self._served.shape, np.bool_)
        self._fairness = (0.0, 0, np.inf)  # sum, count and least of the blocks so far

    def add(self, bursts: Array, effective: Array, measured: Array, control_slots: float) -> None:
        layer, radio = self._mac, self._radio
        window = self.frames // self._window_frames % _WINDOWS_AT_ONCE
        self.bursts.add(bursts, layer.payload, layer.fate, effective, self._served[window])
        self._backlogged[window] |= layer.view.backlog > 0
        self._levels.add(measured, radio.mean_sinr, radio.noise_rise)
        self._control_slots += control_slots
        self.frames += 1
        if self.frames % (self._window_frames * _WINDOWS_AT_ONCE) == 0:
            self._fairness = self._fairness_with(_WINDOWS_AT_ONCE)
            self._served[:], self._backlogged[:] = 0, False

    def dataset(self) -> xr.Dataset:
        """The zone's variables, without `direction`. NaN marks what never happened."""
        counts, subframe, transmission = self.bursts, self._mac.subframe, self._radio.transmission
        sector_frames = self.frames * len(self._mac.room)
        dimensions = self._frame.dimensions_of(subframe.direction)
        signalling = (self._control_slots + counts.slots[1]) / sector_frames
        layer1, layer2 = subframe.overheads(dimensions, signalling)
        by_format = np.zeros((len(transmission.modes), len(transmission.schemes)), np.int64)
        by_format[transmission.mode_of_format, transmission.mcs_of_format] = counts.formats
        windows = self.frames // self._window_frames % _WINDOWS_AT_ONCE
        total, count, least = self._fairness_with(windows)
        rate = 8 * counts.users["bytes"] / (self.frames * self._duration)
        sinr, rise = self._levels.means_db()
        per_user = ("first_tries", "first_try_errors", "bursts_ended", "bursts_lost")
        bins = tally.LOWEST_SINR_DB + tally.SINR_STEP_DB * (np.arange(tally.SINR_BINS) + 0.5)
        return xr.Dataset(
            {
                "throughput": variable("user", rate, "bit/s"),
                "phy_throughput": variable("user", rate.copy(), "bit/s"),
                "sinr": variable("user", sinr, "dB"),
                **{name: variable("user", counts.users[name].copy()) for name in per_user},
                "mcs_bursts": variable(("mode", "mcs"), by_format),
                "sinr_histogram": variable("sinr_bin", counts.sinr.copy()),
                "interference_over_thermal": variable((), rise, "dB"),
                "load": variable(
                    (),
                    counts.slots[0] / (sector_frames * subframe.slots - self._control_slots or 1),
                ),
                "layer1_overhead": variable((), layer1),
                "layer2_overhead": variable((), layer2),
                "short_term_fairness_min": variable((), least if count else np.nan),
                "short_term_fairness_mean": variable((), total / count if count else np.nan),
            },
            {
                "mode": variable("mode", [mode.name for mode in transmission.modes]),
                "mcs": variable("mcs", [mcs.name for mcs in transmission.schemes]),
                "sinr_bin": variable("sinr_bin", bins, "dB"),
                "time_ratio": variable((), self._frame.time_ratio_of(subframe.direction)),
            },
        )

    def _fairness_with(self, windows: int) -> tuple[float, int, float]:
        """The running figures with the first `windows` of the block in hand."""
        sector = self._mac.sector
        order, sizes = np.argsort(sector, kind="stable"), np.bincount(sector)
        rank = np.arange(sizes.max())
        seats = order[np.minimum((np.cumsum(sizes) - sizes)[:, None] + rank, len(order) - 1)]
        backlogged = self._backlogged[:windows, seats] & (rank < sizes[:, None])
        index = metrics.short_term_fairness(self._served[:windows, seats], backlogged)
        index = index[~np.isnan(index)]
        total, count, least = self._fairness
        return total + index.sum(), count + len(index), index.min(initial=least)

"""Estimates with jackknife intervals, and the sheet on which a summary collects them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.metrics.dataset import Flags, Floats, has, read

Bounds = tuple[float, float]
ANY: Bounds = (-math.inf, math.inf)
POSITIVE: Bounds = (0.0, math.inf)
SHARE: Bounds = (0.0, 1.0)

_SECTORS_PER_SITE = 3
_FEWEST_SITES = 7
_ROUNDING = 1e-12  # a narrower interval is noise of the arithmetic, about a constant


class Entry(TypedDict):
    """One metric of a summary. Both ends of `ci95` are None where there is no interval."""

    value: float
    unit: str
    ci95: list[float | None]


@dataclass(frozen=True)
class Estimate:
    """A metric's value, and its value with each independent group of the data left out in turn."""

    value: float
    unit: str
    replicates: Floats
    bounds: Bounds = ANY
    trials: float = 0
    """For a share of counted events, how many were counted."""

    def entry(self) -> Entry:
        """The value with its 95 % interval."""
        return {"value": self.value, "unit": self.unit, "ci95": list(self.interval())}

    def interval(self) -> tuple[float, float] | tuple[None, None]:
        """Student's t on the jackknife's standard error: for a mean, the usual t interval."""
        from scipy.special import stdtrit

        groups = len(self.replicates)
        if groups < 2 or not np.isfinite(self.replicates).all():
            return None, None
        reach = float(stdtrit(groups - 1, 0.975) * np.sqrt((groups - 1) * self.replicates.var()))
        reach *= reach > _ROUNDING * abs(self.value)
        if self.trials:
            return _share_interval(self.value, reach, self.trials)
        return max(self.value - reach, self.bounds[0]), min(self.value + reach, self.bounds[1])


def _share_interval(share: float, reach: float, trials: float) -> tuple[float, float]:
    """Korn and Graubard's interval: Clopper-Pearson on the effective number of trials.

    Unlike a t interval, it does not shrink to a point when no event was seen.
    """
    from scipy.special import betaincinv, ndtri

    if reach > 0 and 0 < share < 1:
        trials = min(trials, share * (1 - share) * (ndtri(0.975) / reach) ** 2)
    hits, misses = share * trials, (1 - share) * trials
    low = betaincinv(hits, misses + 1, 0.025) if hits > 0 else 0.0
    high = betaincinv(hits + 1, misses, 0.975) if misses > 0 else 1.0
    return min(float(low), share), max(float(high), share)


def _quantile(ordered: Floats, share: float) -> float:
    """NumPy's default quantile of sorted values, which may be infinite."""
    rank = share * (len(ordered) - 1)
    low, high = float(ordered[math.floor(rank)]), float(ordered[math.ceil(rank)])
    return low if low == high else low + (high - low) * (rank - math.floor(rank))


class Sheet:
    """Collects the estimates of one set of results, and notes on them.

    The independent groups are the drops. With one drop they are its sites, for data that is
    kept by user. Arrays have the shape (drop,) or (drop, user) unless stated otherwise.
    """

    def __init__(self, results: xr.Dataset) -> None:
        self.estimates: dict[str, Estimate] = {}
        self.notes: list[str] = []
        self.missing: dict[str, list[str]] = {}
        self.drops = results.sizes["drop_id"]
        self.groups = self.drops
        self._group = np.repeat(np.arange(self.drops)[:, None], results.sizes.get("user", 0), 1)
        if self.drops == 1 and has(results, "serving_sector"):
            each = int(results.get("sectors_per_site", _SECTORS_PER_SITE))
            site = read(results, "serving_sector").astype(np.intp) // each
            sectors = int(read(results, "sectors")) if has(results, "sectors") else 0
            sites = max(sectors // each, site.max(initial=-1) + 1)
            if len(np.unique(site)) >= _FEWEST_SITES and site.min() >= 0:
                self.groups, self._group = int(sites), site.reshape(self._group.shape)

    def leave_out(self, name: str, reason: str) -> None:
        """Record that a metric is missing; `reason` completes "Left out because ..."."""
        self.missing.setdefault(reason, []).append(name)

    def add(self, name: str, estimate: Estimate, reason: str = "there is no data") -> None:
        """Record an estimate, or leave it out for `reason` if it is not a finite number."""
        if math.isfinite(estimate.value):
            self.estimates[name] = estimate
        else:
            self.leave_out(name, reason)

    def totals(self, values: NDArray[Any]) -> Floats:
        """Sums for each group of (drop, user, ...) values; (drop,) values are their own sums."""
        if values.ndim == 1:
            return values.astype(np.float64)
        if self.groups == self.drops:
            return np.asarray(values.sum(axis=1, dtype=np.float64))
        sums = np.zeros((self.groups, *values.shape[2:]))
        np.add.at(sums, self._group[0], values[0])
        return sums

    def of_totals(
        self, formula: Callable[..., Any], *totals: Floats, unit: str = "", bounds: Bounds = ANY
    ) -> Estimate:
        """A formula of grand totals, given their parts as arrays of shape (group, ...)."""
        sums = [part.sum(axis=0) for part in totals]
        with np.errstate(divide="ignore", invalid="ignore"):
            value = float(formula(*sums))
            replicates = [
                formula(*(whole - part[group] for whole, part in zip(sums, totals, strict=True)))
                for group in range(len(totals[0]))
            ]
        return Estimate(value, unit, np.array(replicates, dtype=np.float64), bounds)

    def ratio(
        self, top: NDArray[Any], bottom: NDArray[Any], unit: str = "", bounds: Bounds = POSITIVE
    ) -> Estimate:
        """The sum of `top` over the sum of `bottom`."""
        parts = self.totals(top), self.totals(bottom)
        return self.of_totals(np.divide, *parts, unit=unit, bounds=bounds)

    def share(self, events: NDArray[Any], trials: NDArray[Any]) -> Estimate:
        """The share of counted trials in which an event happened."""
        ratio = self.ratio(events, trials)
        # Counts cut off at the edges of the counted span can put an event outside its trial.
        return Estimate(min(ratio.value, 1.0), "", ratio.replicates, SHARE, float(trials.sum()))

    def mean(self, values: Floats, unit: str = "", bounds: Bounds = POSITIVE) -> Estimate:
        """The mean of the values that are not NaN."""
        known = ~np.isnan(values)
        return self.ratio(np.where(known, values, 0), known, unit, bounds)

    def percentile(
        self, values: Floats, percent: float, unit: str, bounds: Bounds = POSITIVE
    ) -> Estimate:
        """A percentile of all the values, of shape (drop, ...), that are not NaN.

        A plain jackknife of a percentile is erratic, and its intervals miss too often. So, after
        Woodruff, it is applied to the share of values below, and scaled by the CDF's slope.
        """
        ordered, group, groups = self._sorted(values)
        if not len(ordered):
            return Estimate(math.nan, unit, np.empty(0))
        share = percent / 100
        value = _quantile(ordered, share)
        reach = 2 * math.sqrt(share * (1 - share) / len(ordered))
        low, high = max(share - reach, 0), min(share + reach, 1)
        width = _quantile(ordered, high) - _quantile(ordered, low)
        if not math.isfinite(width):
            return Estimate(value, unit, np.full(groups, np.inf), bounds)
        # A soft step, or groups with equal counts below would give an interval of no width.
        below = np.clip(0.5 + 8 * (value - ordered) / (width or 1), 0, 1)
        cdf = self.ratio(np.bincount(group, below, groups), np.bincount(group, minlength=groups))
        replicates = value - (cdf.replicates - cdf.value) * width / (high - low)
        return Estimate(value, unit, replicates, bounds)

    def statistic(
        self, formula: Callable[[Floats], float], values: Floats, unit: str, bounds: Bounds
    ) -> Estimate:
        """Any formula of the sorted values, of shape (drop, ...), that are not NaN."""
        ordered, group, groups = self._sorted(values)

        def evaluate(sample: Floats) -> float:
            return float(formula(sample)) if len(sample) else math.nan

        replicates = [evaluate(ordered[group != left_out]) for left_out in range(groups)]
        return Estimate(evaluate(ordered), unit, np.array(replicates), bounds)

    def _sorted(self, values: Floats) -> tuple[Floats, NDArray[np.intp], int]:
        if values.shape == self._group.shape:
            group, groups = self._group, self.groups
        else:
            group, groups = np.indices(values.shape)[0], self.drops
        known: Flags = ~np.isnan(values)
        order = np.argsort(values[known])
        return values[known][order], group[known][order], groups


def histogram_percentile(
    counts: NDArray[Any], lower: Floats, upper: Floats, percent: float
) -> Floats:
    """A percentile of histograms (..., bin), spread evenly within each bin; NaN if empty."""
    running = np.cumsum(counts, axis=-1, dtype=np.float64)
    wanted = percent / 100 * running[..., -1:]
    reached = (running >= wanted * (1 - 1e-12)) & (running > 0)
    index = reached.argmax(axis=-1, keepdims=True)
    inside = np.take_along_axis(counts, index, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        part = np.clip(1 - (np.take_along_axis(running, index, -1) - wanted) / inside, 0, 1)
        return np.asarray((lower[index] + part * (upper - lower)[index])[..., 0])

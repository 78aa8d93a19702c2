"""Application capacity, and the trade-off of coverage against capacity (EMD 13.2.3.5-7)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from emd16.metrics.applications import user_rates
from emd16.metrics.dataset import (
    DIRECTIONS,
    Floats,
    Quantity,
    by_user,
    directions,
    scalar,
    with_drops,
)
from emd16.metrics.drawing import COLOURS, NEUTRAL, legend, panels
from emd16.metrics.estimates import Entry, Sheet
from emd16.metrics.summary import summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Runs = Mapping[Any, xr.Dataset | Mapping[str, Entry]]


def application_capacity(
    runs: Runs,
    metric: str = "dl.outage",
    *,
    limit: float = 0.02,
    bandwidth: Quantity | None = None,
) -> Entry:
    """The largest load with at most `limit` of the users in outage, EMD 13.2.3.5 and 13.2.3.6.

    Parameters
    ----------
    runs : mapping
        From a load, such as users in a sector, to its results or their summary.
    metric : str
        The outage to hold down: "dl.outage", "ul.outage", "dl.voip.outage", ...
    bandwidth : Quantity [frequency], optional
        The effective bandwidth, equation (108). With it, the capacity is for each MHz.

    Returns
    -------
    dict with "value", "unit" and "ci95"
        The value is interpolated where outage first passes the limit. The interval reaches down
        to a load that is surely within the limit (or 0) and up to one that is surely beyond it
        (or None), so it assumes only that outage rises with load.

    Raises
    ------
    ValueError
        If the loads do not lie on both sides of the limit.
    """
    limit = _share(limit, "limit")
    megahertz = 1.0 if bandwidth is None else scalar(bandwidth, "MHz", "bandwidth")
    if not 0 < megahertz < np.inf:
        raise ValueError(f"bandwidth must be positive, got {bandwidth}")
    load, outage, low, high = _curve(_summaries(runs), metric.lower())
    over = int(np.argmax(outage > limit))
    if over == 0:
        index, advice = (0, "lower") if outage[0] > limit else (-1, "higher")
        raise ValueError(
            f"{metric} is {outage[index]:.2%} at a load of {load[index]:g} and the limit is "
            f"{limit:.2%}: add a {advice} load"
        )
    value = float(np.interp(limit, outage[over - 1 : over + 1], load[over - 1 : over + 1]))
    within, beyond = load[:over][high[:over] <= limit], load[low > limit]
    interval: list[float | None] = [
        float(within.max(initial=0)) / megahertz,
        float(beyond.min()) / megahertz if len(beyond) else None,
    ]
    return {
        "value": value / megahertz,
        "unit": "" if bandwidth is None else "1/MHz",
        "ci95": [None, None] if np.isnan(high).all() else interval,
    }


def plot_outage(runs: Runs, *, traffic_model: str | None = None, limit: float = 0.02) -> "Figure":
    """Outage against users in a sector, with intervals; `runs` is as in `application_capacity`.

    `traffic_model` selects the users of one, such as "voip".
    """
    limit = _share(limit, "limit")
    summaries = _summaries(runs)
    suffix = "outage" if traffic_model is None else f"{traffic_model.lower()}.outage"
    figure, (axes,) = panels(1)
    present = [d for d in DIRECTIONS if any(f"{d}.{suffix}" in s for s in summaries.values())]
    for direction in present or DIRECTIONS:  # with none present, _curve says what is wrong
        load, *shares = _curve(summaries, f"{direction}.{suffix}")
        outage, low, high = 100 * np.array(shares)
        axes.errorbar(
            load,
            outage,
            [outage - low, high - outage],
            fmt="o-",
            markersize=4,
            capsize=3,
            color=COLOURS[direction],
            label=DIRECTIONS[direction],
        )
    axes.axhline(100 * limit, color=NEUTRAL, linestyle=":", label=f"Limit, {100 * limit:g} %")
    axes.set_yscale("symlog", linthresh=5, linscale=2)
    ticks = [0, 1, 2, 3, 4, 5, 10, 20, 50, 100]
    axes.set_yticks(ticks, map(str, ticks))
    axes.set_ylim(0, min(100, 1.3 * max(axes.dataLim.y1, 100 * limit)))
    axes.set(xlabel="Users in a sector", ylabel="Users in outage (%, logarithmic above 5)")
    legend(axes, "upper left")
    return figure


def plot_coverage_capacity(runs: Mapping[Any, xr.Dataset], *, coverage: float = 0.95) -> "Figure":
    """The rate that a `coverage` share of users reach, against sector throughput (13.2.3.7).

    `runs` maps a label, such as a scheduler's setting or a load, to its results.
    """
    coverage = _share(coverage, "coverage")
    points: dict[str, list[tuple[str, Floats]]] = {}
    for label, results in runs.items():
        results = with_drops(results)
        summary, sheet = summarize(results), Sheet(results)
        for direction, data in directions(results):
            if (sector := summary.get(f"{direction}.sector_throughput")) is None:
                raise ValueError(f"the results of {label!r} need throughput and sectors")
            edge = sheet.percentile(by_user(user_rates(data)), 100 * (1 - coverage), "bit/s")
            point = np.array([_numbers(sector) / 1e6, _numbers(edge.entry()) / 1e3])
            points.setdefault(direction, []).append((str(label), point))
    if not points:
        raise ValueError("runs must map labels to results with throughput, and holds none")
    figure, panel = panels(len(points))
    for axes, (direction, labelled) in zip(panel, points.items(), strict=True):
        (x, x_low, x_high), (y, y_low, y_high) = np.stack([p for _, p in labelled], axis=-1)
        errors = [y - y_low, y_high - y], [x - x_low, x_high - x]
        axes.errorbar(x, y, *errors, fmt="o-", markersize=4, color=COLOURS[direction])
        for text, point in labelled:
            place = point[0, 0], point[1, 0]
            axes.annotate(text, place, (5, 5), textcoords="offset points", parse_math=False)
        axes.margins(0.15)
        axes.set(
            title=DIRECTIONS[direction],
            xlabel="Sector throughput (Mbit/s)",
            ylabel=f"Rate with {100 * coverage:g} % coverage (kbit/s)",
        )
    return figure


def _share(given: float, name: str) -> float:
    if not 0 < (share := scalar(given, "", name)) < 1:
        raise ValueError(f"{name} must be a share between 0 and 1, got {given}")
    return share


def _numbers(entry: Entry) -> Floats:
    return np.array([entry["value"], *entry["ci95"]], dtype=np.float64)


def _summaries(runs: Runs) -> dict[float, Mapping[str, Entry]]:
    if not isinstance(runs, Mapping) or isinstance(runs, xr.Dataset):
        raise TypeError(f"runs must map each load to its results, got a {type(runs).__name__}")
    if wrong := [load for load in runs if not _is_load(load)]:
        raise ValueError(f"a load is a finite number, 0 or more, got {wrong[0]!r}")
    return {
        float(load): summarize(run) if isinstance(run, xr.Dataset) else run
        for load, run in runs.items()
    }


def _is_load(load: Any) -> bool:
    try:
        return 0 <= float(load) < np.inf  # JSON keeps a dict's keys as text
    except (TypeError, ValueError):
        return False


def _curve(summaries: dict[float, Mapping[str, Entry]], metric: str) -> Floats:
    """Rows of load, value, low and high, in order of load, from the runs that have the metric."""
    rows = [[load, *_numbers(s[metric])] for load, s in sorted(summaries.items()) if metric in s]
    if not rows:
        known = sorted({name for s in summaries.values() for name in s if name.endswith("outage")})
        raise ValueError(f"no run has {metric!r}; they have {', '.join(known) or 'no outage'}")
    if unknown := [row[0] for row in rows if not np.isfinite(row[1])]:
        raise ValueError(f"{metric} is not a finite number at a load of {unknown[0]:g}")
    return np.array(rows).T

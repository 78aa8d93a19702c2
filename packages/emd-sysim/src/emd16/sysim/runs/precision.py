"""How many drops it takes for the headline intervals to be as tight as asked."""

import math
import warnings
from collections.abc import Sequence

import xarray as xr

from emd16 import metrics

MIN_DROPS = 5  # with fewer, an interval is too often tight by luck
MAX_DROPS = 10_000

_RELATIVE_UNITS = ("bit/s", "bit/s/Hz", "s")


def parse(precision: float | str | None) -> float | None:
    """A precision such as "1%" or 0.01, as a fraction."""
    if precision is None:
        return None
    text = str(precision).strip()
    try:
        fraction = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        fraction = math.nan
    if not 0 < fraction < 1:
        raise ValueError(
            f"precision: must be above 0% and below 100%, as in 1% or 0.01, got {precision!r}"
        )
    return fraction


def drops_wanted(results: Sequence[xr.Dataset], precision: float) -> int:
    """The next number of drops for one run, or for a pair; the present number if it is enough.

    It follows from the results alone, so a resumed run stops where an unbroken one does.
    """
    drops = results[0].sizes["drop_id"]
    widths = _half_widths(results)
    if not widths:
        warnings.warn("precision has no effect: there is no throughput to refine", stacklevel=2)
        return drops
    widest = max(widths, key=widths.__getitem__)
    if widths[widest] <= precision:
        return drops
    if drops >= MAX_DROPS:
        warnings.warn(
            f"{widest} is known to {widths[widest]:.2%} after {drops} drops, the most that "
            "precision adds",
            stacklevel=2,
        )
        return drops
    # Widths fall with the root of the count, but a few drops tell the spread only roughly.
    growth = min(max((widths[widest] / precision) ** 2, 1.1), 2.0)
    return min(2 * math.ceil(drops * growth / 2), MAX_DROPS)


def _half_widths(results: Sequence[xr.Dataset]) -> dict[str, float]:
    """Of rates and delays as a share of the value, and of outage as a share of the users."""
    if len(results) == 1:
        entries = {name: (e, e) for name, e in metrics.summarize(results[0]).items()}
    else:
        pairs = metrics.compare(*results)
        entries = {name: (pair["difference"], pair["a"]) for name, pair in pairs.items()}
    widths = {}
    for name, _ in metrics.headline(entries):
        entry, reference = entries[name]
        low, high = entry["ci95"]
        is_outage = name.endswith(".outage")
        scale = 1.0 if is_outage else abs(reference["value"])
        if (is_outage or entry["unit"] in _RELATIVE_UNITS) and scale > 0:
            widths[name] = math.inf if low is None or high is None else (high - low) / 2 / scale
    return widths

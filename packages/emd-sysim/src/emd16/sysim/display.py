"""Numbers as people read them."""

import math

_PREFIXED = {
    "bit/s": ((1e9, "Gbit/s"), (1e6, "Mbit/s"), (1e3, "kbit/s")),
    "s": ((1.0, "s"), (1e-3, "ms")),
}


def readable_unit(name: str, unit: str, size: float) -> tuple[float, str]:
    """What to divide a metric of about `size` by, and the unit that it then has."""
    if unit in ("", "1"):
        return (
            (0.01, "%")
            if name.endswith(("outage", "_rate", "loss", "coverage", "overhead", "share"))
            else (1.0, "")
        )
    return next((pair for pair in _PREFIXED.get(unit, ()) if abs(size) >= pair[0]), (1.0, unit))


def decimals(size: float, digits: int = 3) -> int:
    """How many decimals show `digits` significant ones of `size`."""
    if size == 0 or not math.isfinite(size):
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(size))), 0), 6)

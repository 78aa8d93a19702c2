"""How often emd-metrics' 95 % intervals hold the truth, on users drawn from known distributions.

Throughput is lognormal. In the paired case each user's rate changes by a lognormal factor.
"""

import numpy as np
import xarray as xr
from scipy import stats

from emd16 import metrics

RUNS, USERS, SPREAD, GAIN, GAIN_SPREAD = 400, 570, 0.8, 0.03, 0.1
DIMS = ("direction", "drop_id", "user")


def results(rates):
    sector = np.broadcast_to(np.arange(USERS) // 10, rates.shape)
    return xr.Dataset(
        {
            "throughput": (DIMS, rates[None], {"units": "bit/s"}),
            "serving_sector": (DIMS[1:], sector),
        },
        {"direction": ["dl"], "sectors": 57},
    )


def truth(centre, spread):
    rate = stats.lognorm(spread, scale=np.exp(centre))
    return {"dl.sector_throughput": 10 * rate.mean(), "dl.edge_throughput": rate.ppf(0.05)}


def main():
    rng = np.random.default_rng(1)
    a, b = truth(0, SPREAD), truth(GAIN, np.hypot(SPREAD, GAIN_SPREAD))
    for drops in (1, 3, 10):
        hits = {}
        for _ in range(RUNS):
            rates = rng.lognormal(0, SPREAD, (drops, USERS))
            changed = rates * rng.lognormal(GAIN, GAIN_SPREAD, rates.shape)
            found = metrics.compare(results(rates), results(changed))
            for name in a:
                true = {"a": a[name], "difference": b[name] - a[name], "ratio": b[name] / a[name]}
                for part, value in true.items():
                    low, high = found[name][part]["ci95"]
                    hits.setdefault(f"{name} {part}", []).append(low <= value <= high)
        for name, held in hits.items():
            print(f"{drops:3d} drops  {name:35s} {np.mean(held):.1%}")


if __name__ == "__main__":
    main()

"""A scheduler of your own, compared with proportional fair on the same drops."""

import numpy as np

from emd16 import sysim


class MinimumRate:
    """Proportional fair, but users who get under 400 kbit/s go first."""

    fairness_exponent = 1  # each grant lowers its user's priority within the frame

    def priorities(self, view):
        weight = np.where(view.average < 400e3, 10, 1) / view.average
        return view.rate * weight[:, None]


small = {"layout.sites": 1, "directions": ["dl"], "drops": 6, "frames": 300}
fair = sysim.load_scenario("baseline", small)
comparison = sysim.compare(fair, sysim.load_scenario(fair, {"mac.scheduler": MinimumRate}))
for name in ("dl.sector_throughput", "dl.edge_throughput"):
    ratio = comparison[name]["ratio"]
    print("{}: x {:.2f} ({:.2f} to {:.2f})".format(name, ratio["value"], *ratio["ci95"]))

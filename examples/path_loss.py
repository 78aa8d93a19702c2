"""A path-loss model of your own. With no frames, a run works out only the geometry."""

import numpy as np

from emd16 import channel, sysim


class DualSlope(channel.pathloss.Model):
    """The baseline's loss up to 300 m, and 50 dB a decade beyond."""

    def loss(self, paths, los):
        beyond = np.maximum(paths.distance / 300, 1)
        return 130.19 + 37.6 * np.log10(paths.distance / 1000) + (50 - 37.6) * np.log10(beyond)


usual = sysim.load_scenario("baseline", {"frames": 0, "drops": 4})
comparison = sysim.compare(usual, sysim.load_scenario(usual, {"channel.pathloss": DualSlope}))
for name in ("coupling_loss.p50", "geometry.p50"):
    print(f"{name}: {comparison[name]['difference']['value']:+.2f} dB")

"""A link adaptation of your own: a fixed margin in place of the outer loop."""

import numpy as np

from emd16 import sysim


class FixedMargin:
    """Takes every report to be 6 dB too high."""

    def backoff(self, feedback):
        return np.full(feedback.users, 6.0)

    def update(self, users, acknowledged):
        """A fixed margin learns nothing from the acknowledgements."""


small = {"layout.sites": 1, "directions": ["dl"], "drops": 3, "frames": 200, "warmup_frames": 100}
looped = sysim.load_scenario("baseline", small)
fixed = sysim.load_scenario(looped, {"mac.link_adaptation": FixedMargin})
comparison = sysim.compare(looped, fixed)
for name in ("dl.first_try_error_rate", "dl.spectral_efficiency"):
    print(f"{name}: {comparison[name]['a']['value']:.3f} -> {comparison[name]['b']['value']:.3f}")

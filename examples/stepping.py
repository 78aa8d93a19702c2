"""Step a drop frame by frame with decisions from outside, as a learning agent would."""

import numpy as np

from emd16 import sysim

small = {"layout.sites": 1, "directions": ["dl"], "warmup_frames": 0}
simulation = sysim.Simulation(sysim.load_scenario("baseline", small), drop=0)

granted = np.zeros(30)
for _ in range(200):
    view = simulation.observe()["dl"]
    chosen = np.arange(len(view.sector)) % 2 == 0  # the decision: serve even users only
    bursts = simulation.step({"dl": chosen * view.rate[:, 0] / view.average})["dl"]
    np.add.at(granted, bursts["user"], bursts["slots"])

throughput = simulation.results()["throughput"].sel(direction="dl", drop_id=0).values
for name, users in (("even", slice(0, None, 2)), ("odd", slice(1, None, 2))):
    print(f"{name} users: {granted[users].sum():.0f} slots, {throughput[users].mean():.0f} bit/s")

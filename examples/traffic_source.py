"""A traffic source of your own: sensors that report at random times."""

from emd16 import metrics, sysim


class Sensors:
    """Each sends 60 bytes, 10 times a second on average. One instance serves all the users."""

    name = "sensors"
    delay_bound = 0.1  # seconds

    def __init__(self, users, direction, rng):
        self.users, self.rng = users, rng

    def arrivals(self, start, stop):
        count = self.rng.poisson(10 * self.users * (stop - start))
        return self.rng.integers(self.users, size=count), self.rng.uniform(start, stop, count), 60


small = {"layout.sites": 1, "directions": ["ul"], "drops": 3, "frames": 400, "warmup_frames": 50}
scenario = sysim.load_scenario("baseline", small | {"traffic.mix": Sensors})
summary = metrics.summarize(sysim.run(scenario))
print(f"user throughput: {summary['ul.user_throughput']['value']:.0f} bit/s")
print(f"95th percentile of delay: {1e3 * summary['ul.delay.p95']['value']:.1f} ms")

"""Speed and memory of `channel.frequency_response`, on the work that Sionna's TDL is timed on.

That is 500 independent 2x2 links of 24 taps, at 200 instants and 48 tones, in single precision.
"""

import statistics
import time
import tracemalloc

import numpy as np
import pint
from threadpoolctl import threadpool_limits

from emd16 import channel

Q = pint.get_application_registry().Quantity


def _generate(links: int):
    return channel.frequency_response(
        "veh-a",
        speed=Q(30, "km/h"),
        carrier=Q(2.5, "GHz"),
        time=Q(np.arange(200) * 5, "ms"),
        frequency=Q(np.linspace(-4.6, 4.6, 48), "MHz"),
        links=links,
        rx=2,
        tx=2,
        seed=1,
    )


def measure() -> dict[str, float]:
    """Complex samples in a CPU second (median of 9 calls), and peak memory over the result's."""
    with threadpool_limits(1):
        _generate(1)  # compiles
        rates = []
        for _ in range(9):
            start = time.process_time()
            samples = _generate(500).size
            rates.append(samples / (time.process_time() - start))
        tracemalloc.start()
        size = _generate(500).nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return {"samples_per_second": statistics.median(rates), "peak_memory_ratio": peak / size}


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name}: {value:.4g}")

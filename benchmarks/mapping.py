"""SINRs a CPU second through `phyabs.effective_sinr` and `phyabs.bler`, at the public level."""

import time

import numpy as np
import xarray as xr

from emd16 import phyabs

USERS, TONES = 570, 96


def measure(seconds: float = 0.3) -> dict[str, float]:
    """For each mapping, the median rate at the better of 16 and 64 slots a call.

    A call maps float32 SINRs of -5 to 20 dB, looks up the error rates and draws the outcomes.
    """
    return {
        method: max(_rate(method, slots, seconds) for slots in (16, 64))
        for method in ("rbir", "mmib", "eesm")
    }


def _rate(method: str, slots: int, seconds: float) -> float:
    rng = np.random.default_rng(1)
    levels = rng.uniform(-5, 20, (slots, USERS, TONES)).astype(np.float32)
    sinr = xr.DataArray(levels, dims=("slot", "user", "tone"), attrs={"units": "dB"})

    def call() -> float:
        start = time.process_time()
        effective = phyabs.effective_sinr(sinr, mcs="16qam-1/2", method=method, dim="tone")
        rates = phyabs.bler(effective, mcs="16qam-1/2", block_bytes=60)
        np.less(rng.random(rates.shape), rates.values)
        return time.process_time() - start

    call()
    times = [call()]
    while sum(times) < seconds:
        times.append(call())
    return sinr.size / float(np.median(times))


if __name__ == "__main__":
    for name, rate in measure().items():
        print(f"{name}: {rate / 1e6:.0f} million SINRs a second")

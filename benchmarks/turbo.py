"""Speed of the turbo decoder and of the whole link, on one core."""

import statistics
import time
from collections.abc import Callable

import numpy as np
import pint

from emd16.phyabs import link

Q = pint.get_application_registry().Quantity

BLOCKS, BLOCK_BYTES, SNR_DB = 2048, 60, 1.25


def _bits_per_second(call: Callable[[], object]) -> float:
    """From the median CPU time of the calls in one second, after one to warm up."""
    call()
    seconds: list[float] = []
    while sum(seconds) < 1:
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    return BLOCKS * 8 * BLOCK_BYTES / statistics.median(seconds)


def measure() -> dict[str, float]:
    """Information bits a CPU second, in blocks of 480 bits at rate 1/2 and about 10 % BLER.

    ``decoded_bits_per_second`` is the public `link.decode`, from float LLRs, at 8 full iterations.
    ``simulated_bits_per_second`` is all of `link.simulate` over AWGN, with early stopping.
    """
    rng, snr = np.random.default_rng(1), 10 ** (SNR_DB / 10)
    data = rng.integers(0, 2, (BLOCKS, 8 * BLOCK_BYTES))
    signs = 1.0 - 2 * link.encode(data, 16 * BLOCK_BYTES)
    llr = (2 * snr * signs + 2 * np.sqrt(snr) * rng.standard_normal(signs.shape)).astype(np.float32)
    return {
        "decoded_bits_per_second": _bits_per_second(
            lambda: link.decode(llr, BLOCK_BYTES, iterations=8, early_stop=False)
        ),
        "simulated_bits_per_second": _bits_per_second(
            lambda: link.simulate(
                "qpsk-1/2", block_bytes=BLOCK_BYTES, snr=Q(SNR_DB, "dB"), blocks=BLOCKS, seed=1
            )
        ),
    }


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name}: {value:,.0f}")

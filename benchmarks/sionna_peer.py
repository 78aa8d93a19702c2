"""Speed of NVIDIA Sionna on the four workloads nearest to ours: one thread, single precision.

    python benchmarks/sionna_peer.py system|tdl|eesm|turbo

It runs in a process of its own, and its last line is the figure, per CPU second. Each workload is
timed eagerly and, where that can help, through `torch.compile`; the best counts.
"""

import contextlib
import ctypes
import os
import statistics
import sys
import time

os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"

import torch
from sionna import phy
from sionna import sys as sls
from sionna.phy.channel import cir_to_ofdm_channel, tr38901
from sionna.phy.fec.turbo import TurboDecoder, TurboEncoder

TONES, SECTORS, PER_SECTOR = 48, 57, 10
USERS = SECTORS * PER_SECTOR
FREQUENCIES = (torch.arange(TONES) - TONES / 2) * 190e3


def rate(step, work, seconds=3.0, typical=statistics.median):
    """Work per CPU second: the `typical` of the calls that fill `seconds`, after a warm-up."""
    step()
    times = []
    while sum(times) < seconds:
        start = time.process_time()
        step()
        times.append(time.process_time() - start)
    return work / typical(times)


def tdl_response():
    """A function of (links, time steps) that draws 2x2 frequency responses of a 24-tap TDL."""
    model = tr38901.TDL("C", 300e-9, 2.5e9, min_speed=30 / 3.6, num_rx_ant=2, num_tx_ant=2)

    def response(links, steps):
        taps, delays = model(links, steps, 200.0)
        return cir_to_ofdm_channel(FREQUENCIES, taps, delays[:1])  # the links share their delays

    return response


def tdl(wrap):
    """Complex samples (link x rx x tx x time x tone) a second."""
    response, links, steps = wrap(tdl_response()), 500, 200

    def measure(batch):
        return rate(
            lambda: [response(batch, steps) for _ in range(links // batch)],
            links * 4 * steps * TONES,
        )

    return max(map(measure, (1, 5, 20)))


def eesm(wrap):
    """SINR values a second through EESM, the BLER look-up and the ACK draw."""
    abstraction = wrap(sls.PHYAbstraction())

    def measure(batch):
        sinr = 10 ** (2.5 * torch.rand(batch, 1, TONES, USERS, 2) - 0.5)
        mcs = torch.randint(5, 25, (batch, USERS), dtype=torch.int32)
        return rate(
            lambda: abstraction(mcs, sinr=sinr, mcs_category=1, check_mcs_index_validity=False),
            sinr.numel(),
        )

    return max(map(measure, (16, 64)))


def turbo(wrap):
    """Decoded information bits a second: 8 states, 480 bits, rate 1/2, 8 max-log iterations."""
    encoder = TurboEncoder(constraint_length=4, rate=1 / 2, terminate=True)
    decoder = wrap(TurboDecoder(encoder, num_iter=8, algorithm="maxlog"))
    variance = 10**-0.25  # Eb/N0 = 2.5 dB

    def measure(batch):
        bits = torch.randint(2, (batch, 480)).float()
        sent = 2 * encoder(bits) - 1
        llr = 2 * (sent + variance**0.5 * torch.randn_like(sent)) / variance
        return rate(lambda: decoder(llr), bits.numel())

    return max(map(measure, (1024, 2048)))


def system(wrap):
    """Downlink slots a second: 570 users, each with 9 links drawn each slot, on 48 tones.

    The slow gains do not bear on the time, so they are simply drawn.
    """
    response = tdl_response()
    amplitude = 10 ** (torch.randn(USERS, 9) * 0.3)
    amplitude[:, 0] *= 8
    abstraction, effective = sls.PHYAbstraction(), sls.EESM()
    olla = sls.OuterLoopLinkAdaptation(abstraction, PER_SECTOR, batch_size=SECTORS)
    scheduler = sls.PFSchedulerSUMIMO(
        PER_SECTOR, TONES, 1, batch_size=SECTORS, num_streams_per_ut=2
    )

    def receive():
        h = torch.cat([response(USERS // 2, 1) for _ in range(18)])
        h = h.view(USERS, 9, 2, 2, TONES) * amplitude[..., None, None, None]
        h = h.permute(0, 4, 2, 1, 3).reshape(USERS, TONES, 2, 18)
        covariance = h[..., 2:] @ h[..., 2:].mH + torch.eye(2)
        _, noise = phy.mimo.lmmse_equalizer(h[..., 0], h[..., :2], covariance)
        return (1 / noise).view(SECTORS, 1, PER_SECTOR, TONES, 2).transpose(2, 3)

    @wrap  # the complex-valued stages above get slower when compiled
    def serve(sinr, bits, ack, mcs):
        granted = scheduler(bits.float(), torch.log2(1 + sinr).sum(-1))
        sinr = sinr * granted
        allocated = granted.sum((1, 2, 4), dtype=torch.int32)
        mcs = olla(allocated, ack, effective(sinr, mcs), mcs_category=1)
        bits, ack, *_ = abstraction(mcs, sinr=sinr, mcs_category=1, check_mcs_index_validity=False)
        return bits, ack, mcs

    zero = torch.zeros(SECTORS, PER_SECTOR, dtype=torch.int32)
    state = [zero, zero - 1, zero + 5]

    def slot():
        state[:] = serve(receive(), *state)

    slot()  # the first two calls both compile
    return rate(slot, 1, seconds=8.0, typical=min)


def main(name):
    with contextlib.suppress(OSError, AttributeError):
        # Page faults can halve Sionna's speed, so glibc is told to keep freed memory.
        libc = ctypes.CDLL("libc.so.6")
        libc.mallopt(-4, 0)
        libc.mallopt(-1, -1)
    torch.set_num_threads(1)
    torch.manual_seed(1)
    phy.config.seed = 1
    workload = {each.__name__: each for each in (system, tdl, eesm, turbo)}[name]
    with torch.no_grad():
        best = workload(lambda function: function)
        if workload is not turbo:  # Sionna never compiles turbo
            best = max(best, workload(torch.compile))
    print(best)


if __name__ == "__main__":
    main(sys.argv[1])

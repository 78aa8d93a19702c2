"""The figure of docs/mac.md: the MAC alone, on flat Rayleigh channels with a step for a decoder."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pint

from emd16 import mac

Q = pint.get_application_registry().Quantity
DOWN, FRAME = mac.Subframe.reference("dl"), 0.005
RATES = np.array([1, 1.5, 3, 6, 9, 12, 18, 24, 27, 30])
NEEDED_DB = 10 * np.log10(2 ** (RATES / 6) - 1) + 2  # 2 dB short of capacity
MEAN_DB = np.linspace(0, 18, 10)


def throughputs(scheduler, frames=6000):
    """Each user's Mbit/s, in fading that keeps 0.99 of its amplitude from frame to frame."""
    rng, users = np.random.default_rng(1), len(MEAN_DB)
    formats = mac.Formats.of(RATES, Q(NEEDED_DB, "dB"), slots=DOWN.partition_slots)
    layer = mac.Mac(DOWN, formats, np.zeros(users, int), scheduler=scheduler)
    h, held, total = np.ones(users, complex), np.zeros(users * 16), np.zeros(users)
    for frame in range(frames):
        h = 0.99 * h + np.sqrt((1 - 0.99**2) / 2) * ([1, 1j] @ rng.normal(size=(2, users)))
        sinr, bursts = 10 ** (MEAN_DB / 10) * abs(h) ** 2, layer.assign(frame)
        process = bursts["process"]
        held[process] = held[process] * (bursts["attempt"] > 0) + sinr[bursts["user"]]
        layer.update(10 * np.log10(held[process]) > NEEDED_DB[bursts["format"]])
        layer.feedback.post(frame, np.arange(users), 10 * np.log10(sinr)[:, None, None])
        total += np.bincount(bursts["user"], bursts["size"] * (layer.fate == 1), users)
    return 8 * total / (frames * FRAME) / 1e6


def mean_delay(load, queues=300, frames=2500):
    """In ms, for Poisson packets that each fill one frame."""
    rng, formats = np.random.default_rng(2), mac.Formats.of([1], Q([0], "dB"), slots=DOWN.slots)
    layer = mac.Mac(
        replace(DOWN, partitions=1),
        formats,
        np.arange(queues),
        flows=mac.Flows(),
        headers=mac.Headers(0, 0, 0),
        harq=mac.HarqRules(ack_error=0),
    )
    delays = []
    for frame in range(1, frames):
        user = rng.integers(queues, size=rng.poisson(load * queues))
        time = np.sort(frame - rng.random(len(user))) * FRAME
        layer.offer(user, time, np.full(len(user), DOWN.slots), user)
        left = layer.update(np.ones(len(layer.assign(frame)), bool))
        delays.append(layer.delivery_time(frame) - left["arrival"])
    return 1e3 * np.concatenate(delays[500:]).mean()


def main():
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for name, scheduler in (
        ("max rate", mac.MaxRate()),
        ("proportional fair", mac.ProportionalFair()),
        ("round robin", mac.RoundRobin()),
    ):
        rates = throughputs(scheduler)
        left.plot(MEAN_DB, rates, "o-", label=f"{name}: {rates.sum():.1f} Mbit/s")
    left.set(xlabel="User's mean SINR (dB)", ylabel="Throughput (Mbit/s)")
    loads, fine = [0.1, 0.3, 0.5, 0.7, 0.8, 0.9], np.linspace(0, 0.91, 100)
    right.plot(fine, 5 * (1.5 + fine / (2 * (1 - fine))), "k", label="slotted M/D/1 queue")
    right.plot(loads, [mean_delay(load) for load in loads], "o", label="emd16.mac")
    right.set(xlabel="Load", ylabel="Mean delay (ms)", ylim=(0, None))
    for axes in (left, right):
        axes.legend()
        axes.grid(alpha=0.3)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/mac.png", dpi=90)


if __name__ == "__main__":
    main()

"""Evidence for docs/validation/traffic.md: loads, means and tails, steadiness, cost and memory."""

import time
import tracemalloc
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pint
from scipy import stats

from emd16 import traffic
from emd16.traffic.draws import Draws
from emd16.traffic.sources import IdealSources

Q = pint.get_application_registry().Quantity
FIGURES = Path(__file__).parents[1] / "docs" / "figures"
FRAME = 0.005
INSTANT = {
    "rate": Q(1, "Tbit/s"),
    "tcp": traffic.TCP(network_delay=Q(0, "s"), return_delay=Q(0, "s")),
}


def row(name, sample, expected, digits):
    mean, margin = np.mean(sample), 1.96 * stats.sem(sample)
    print(f"| {name} | {expected:,.{digits}f} | {mean:,.{digits}f} ± {margin:,.{digits}f} |")


def clipped_pareto_mean(alpha, k, m):
    return (alpha * k - m * (k / m) ** alpha) / (alpha - 1)


def lognormal(mu, sigma, low, high):
    """The mean and the 99th percentile within the limits."""
    law = stats.lognorm(sigma, scale=np.exp(mu))
    biased = stats.lognorm(sigma, scale=np.exp(mu + sigma**2))
    mass = law.cdf(high) - law.cdf(low)
    mean = law.mean() * (biased.cdf(high) - biased.cdf(low)) / mass
    return mean, law.isf(law.sf(high) + 0.01 * mass)


def loads():
    print("| Load of one user | Closed form | Generated |\n|---|---|---|")
    page = lognormal(8.37, 1.37, 100, 2e6)[0] + 5.62 * lognormal(6.17, 2.36, 50, 2e6)[0]
    with_objects = (2 / 2.5) ** 1.1  # only such a page is parsed
    cauchy = stats.cauchy(22_700, 57_300 / stats.cauchy.ppf(0.9))
    email = 1000 + 2.8 * np.mean(cauchy.sf(np.arange(0.5, 800_000))) * 800_000
    gumbel = np.euler_gamma
    for model, direction, users, seconds, header, expected in (
        ("voip", "dl", 2000, 60, -8, 25 * 44 + 3.125 * 18),
        ("voip", "ul", 2000, 60, -8, 25 * 44 + 3.125 * 18),
        ("video-streaming", "dl", 500, 60, 28, 80 * clipped_pareto_mean(1.2, 40, 250)),
        ("video-telephony", "ul", 500, 60, 28, (4742.7 + 3 * 259.7 + 8 * 147.0) / 0.48),
        ("video-trace", "dl", 5000, 10, 28, 135_717 / 8),
        ("gaming", "dl", 500, 200, 0, (331.5 + 82 * gumbel) / (49.5 + 4.5 * gumbel) * 1000),
        ("gaming", "ul", 500, 200, 0, (46.5 + 5.7 * gumbel) / (39.5 + 6 * gumbel) * 1000),
        ("http", "dl", 2000, 600, 40, page / (30 + 0.13 * with_objects)),
        ("ftp", "dl", 1000, 400, 40, lognormal(14.45, 0.35, 0, 5e6)[0] / 180),
        ("email", "dl", 1000, 200, 40, email / (clipped_pareto_mean(1.1, 2, 65) - 2)),
        ("email", "ul", 1000, 200, 40, email / (clipped_pareto_mean(1.1, 2, 125) - 2)),
    ):
        data = traffic.generate(
            model, users=users, duration=Q(seconds, "s"), seed=11, direction=direction, **INSTANT
        )
        offered = np.bincount(data["user"], data["size"] - header, users) / seconds
        row(f"{model}, {direction}", offered * 0.008, expected * 0.008, 2)


def objects():
    print("\n| Size | Closed form | Generated | Above the 99th percentile |\n|---|---|---|---|")
    count = 100_000
    draws = Draws.of(np.random.SeedSequence(11), np.arange(count))
    updated = traffic.HTTP(updated=True)
    for name, model, direction, *laws in (
        ("Table 33", traffic.HTTP(), "dl", (8.37, 1.37, 100, 2e6), (6.17, 2.36, 50, 2e6)),
        ("Table 69 dl", updated, "dl", (10.55, 0.8, 1290, 25e4), (7.1, 1.97, 5, 6e6)),
        ("Table 69 ul", updated, "ul", (8.35, 1.37, 100, 1e5), (7.53, 1.69, 50, 1e5)),
        ("Table 34", traffic.FTP(), "dl", (14.45, 0.35, 0, 5e6)),
    ):
        sizes = model.calls(draws, np.zeros(count, np.int64), direction).sizes
        parts = {"main": sizes[:, 0], "embedded": sizes[:, 1:][sizes[:, 1:] > 0]}
        for (part, sample), law in zip(parts.items(), laws, strict=False):
            mean, tail = lognormal(*law)
            print(
                f"| {name}, {part} | {mean:,.0f} | {sample.mean():,.0f} ± "
                f"{1.96 * stats.sem(sample):,.0f} | {100 * np.mean(sample > tail):.2f} % |"
            )


def steadiness():
    print("\n| TCP payload, kbit/s | 0 to 2 s | 2 to 10 s | 10 to 30 s | 100 to 130 s |")
    print("|---|---|---|---|---|")
    for model, users, rate in ("ftp", 6000, 2), ("http", 12_000, 2), ("email", 3000, 2):
        sources = IdealSources(
            traffic.Mix(model),
            np.zeros(users, int),
            directions=["dl"],
            seed=11,
            start_rates={"dl": Q(rate, "Mbit/s")},
        )
        cells = []
        for start, stop in (0, 2), (2, 10), (10, 30), (100, 130):
            for second in range(start + 1):  # or the packets would pile up
                sources.arrivals("dl", second)
            sources.start_counting(start)
            load = sources.statistics("dl", stop)["tcp_bytes"] * 0.008 / (stop - start)
            cells.append(f"{load.mean():.1f} ± {1.96 * stats.sem(load):.1f}")
        print(f"| {model} | {' | '.join(cells)} |")


def step(sources, direction, frames):
    """Deliver every packet at the end of its frame; the number of packets."""
    count = 0
    for frame in frames:
        batch = sources.arrivals(direction, frame * FRAME)
        if len(batch.user):
            sources.departures(direction, batch.user, batch.tag, (frame + 1) * FRAME, True)
            count += len(batch.user)
    return count


def cost():
    print("\n| Mix, 5,700 users | Packets a frame | µs a frame |\n|---|---|---|")
    for mix, direction in ("full-buffer", "dl"), ("voip", "dl"), ("voip", "ul"), ("ngmn", "dl"):
        sources = traffic.Sources(
            traffic.Mix(mix), np.arange(5700) % 57, directions=[direction], seed=11
        )
        step(sources, direction, range(1000))
        start = time.process_time()
        count = step(sources, direction, range(1000, 5000))
        micros = (time.process_time() - start) / 4000 * 1e6
        print(f"| {mix}, {direction} | {count / 4000:.0f} | {micros:.0f} |")

    tracemalloc.start()
    sources = traffic.Sources(traffic.Mix("ngmn"), np.arange(5700) % 57, directions=["dl"], seed=11)
    for first in 0, 4000, 8000:
        step(sources, "dl", range(first, first + 4000))
        held = tracemalloc.get_traced_memory()[0] / 1e6
        print(f"ngmn holds {held:.1f} MB after {(first + 4000) * FRAME:.0f} s")
    tracemalloc.stop()


def figure():
    models = {"voip": 6, "gaming": 6, "video-telephony": 6, "http": 120}
    fig, axes = plt.subplots(len(models), figsize=(7, 5.5), layout="constrained")
    for ax, (model, seconds) in zip(axes, models.items(), strict=True):
        data = traffic.generate(model, users=1, duration=Q(seconds, "s"), seed=2)
        ax.vlines(data["time"], 0, data["size"], linewidth=0.6)
        ax.set(xlim=(0, seconds), ylim=(0, None), ylabel="bytes")
        ax.set_title(model, loc="left", fontsize="medium")
    axes[-1].set_xlabel("time (s)")
    FIGURES.mkdir(parents=True, exist_ok=True)
    fig.savefig(FIGURES / "traffic-sources.png", dpi=90)


if __name__ == "__main__":
    for part in loads, objects, steadiness, cost, figure:
        part()

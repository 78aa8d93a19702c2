"""Evidence and figures for docs/handover.md and docs/idle.md. Name parts to run only those."""

import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pint

from emd16 import channel, mac, metrics, sysim

Q = pint.get_application_registry().Quantity
FIGURES = Path(__file__).parents[1] / "docs" / "figures"
COLOURS = ("#0072b2", "#d55e00", "#009e73")
SCALES = {"s": (1e3, "ms"), "": (100, "%"), "bit": (1, "bit"), "1/s": (60, "a minute")}


def cell(summary, name):
    entry = summary[name]
    scale, unit = (1, "") if name.endswith("attempts") else SCALES[entry["unit"]]
    low, high = (scale * end for end in entry["ci95"])
    return f"{scale * entry['value']:.1f} {unit} ({low:.1f} to {high:.1f})"


def trajectories():
    layout = channel.hexagonal_layout(Q(1.5, "km"), sites=10, wrap_around=False)
    figure, (whole, *panels) = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
    corners = np.exp(1j * np.radians(np.arange(0, 361, 60))) * 1.5 / np.sqrt(3)
    borders = 0.75 * np.exp(1j * np.radians([90, 210, 330]))
    for axes in (whole, *panels):
        for number, site in enumerate(layout.site_position @ [1e-3, 1e-3j]):
            axes.fill(
                (site + corners).real,
                (site + corners).imag,
                fc=str(0.93 + 0.07 * (number > 1)),
                ec="0.5",
                lw=0.8,
            )
            for end in site + borders:
                axes.plot([site.real, end.real], [site.imag, end.imag], ":", color="0.5", lw=0.8)
            axes.plot(site.real, site.imag, "k^", ms=4)
        axes.set(aspect="equal", xlabel="East (km)")
    whole.set(title="10 cells; sector borders dotted", ylabel="North (km)")
    for number, (axes, colour) in enumerate(zip(panels, COLOURS, strict=True), 1):
        route = channel.handover_trajectory(layout, number)
        points = route.waypoints / 1e3
        axes.plot(*points.T, color=colour, lw=1.2)
        axes.plot(*route.around_boundary(Q(600, "m")).waypoints.T / 1e3, color=colour, lw=4)
        arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 16}
        axes.annotate("", points[-1], points[-2], arrowprops=arrow)
        axes.text(-0.2, -0.25, "Cell 1")
        axes.text(1.35, 0.85, "Cell 2")
        axes.set(title=f"Trajectory {number}", xlim=(-0.4, 1.8), ylim=(-0.5, 1.4))
        print(f"Trajectory {number}:", route.waypoints.round().tolist(), round(route.boundary))
    figure.savefig(FIGURES / "handover-trajectories.png", dpi=80)


def collisions():
    print("| Codes | Codes a frame | Collision rate | 1 - exp(-G / codes) |")
    for codes in (8, 16, 64):
        entry = mac.EntryRules(codes=codes, first_backoff=16)
        rules = mac.IdleRules(idle_time=Q(2, "s"), network_initiated=0, entry=entry)
        events = mac.simulate_idle(np.zeros(400, int), Q(100, "s"), rules, seed=codes)
        sent, lost = events["idle_codes"].item(), events["idle_collisions"].item()
        offered = sent / 20_000
        print(
            f"| {codes} | {offered:.2f} | {lost / sent:.2%} | {-np.expm1(-offered / codes):.2%} |"
        )


def hysteresis():
    names = ("rate", "ping_pong_rate", "failure_rate", "interruption_time")
    print("| Hysteresis |", " | ".join(names), "|")
    for decibels in (0, 3, 6):
        settings = {
            "drops": 4,
            "frames": 1000,
            "layout.sites": 7,
            "layout.users_per_sector": 5,
            "channel.mix": [{"profile": "veh-a", "speed": "120 km/h"}],
            "handover.hysteresis": f"{decibels} dB",
        }
        summary = metrics.summarize(sysim.run(sysim.load_scenario("handover", settings), workers=1))
        print(f"| {decibels} dB |", " | ".join(cell(summary, f"handover.{n}") for n in names), "|")


def preset(name):
    topic, started = name.split("-")[0], time.process_time()
    results = sysim.run(sysim.load_scenario(name), workers=1)
    print(f"{name}: {time.process_time() - started:.0f} s of CPU")
    summary = metrics.summarize(results)
    for key in summary:
        if key.startswith(topic):
            print(f"| `{key}` | {cell(summary, key)} |")
    if name == topic:
        metrics.plot_results(results)[topic].savefig(FIGURES / f"{topic}-cdfs.png", dpi=75)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (trajectories, collisions, hysteresis)}
    for part in sys.argv[1:] or (*parts, "handover", "handover-single", "idle"):
        parts[part]() if part in parts else preset(part)
        sys.stdout.flush()

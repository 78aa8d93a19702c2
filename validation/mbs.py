"""Broadcast: the presets' results, and what each shortcut costs. The figures of docs/mbs.md.

`python validation/mbs.py [PART]...` runs the named parts, or all of them.
"""

import sys
import time
from pathlib import Path

import numpy as np

from emd16 import metrics, sysim

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
SHORT = {"drops": 4, "frames": 300, "warmup_frames": 0}
EFFICIENCY, INTERPOLATED = "mbs.spectral_efficiency", "mbs.interpolated_spectral_efficiency"


def run(preset, settings):
    return sysim.run(sysim.load_scenario(preset, settings), workers=1)


def text(entry, scale=1):
    low, high = (np.nan if end is None else end / scale for end in entry["ci95"])
    return f"{entry['value'] / scale:.3f} ({low:.3f} to {high:.3f})"


def presets():
    """Both cases of 13.2.4 as they are shipped, with more drops."""
    for preset in ("mbs", "mbs-zone"):
        start = time.process_time()
        results = run(preset, {"drops": 20})
        print(f"{preset}: {time.process_time() - start:.0f} s of CPU; {metrics.notes(results)}")
        for name, entry in metrics.summarize(results).items():
            if name.startswith("mbs.") or name == "dl.sector_throughput":
                print(f"  {name}: {text(entry, 1e6 if entry['unit'] == 'bit/s' else 1)}")
        metrics.plot_results(results)["mbs"].savefig(FIGURES / f"{preset}.png", dpi=70)


def distance():
    """Efficiency against the distance between sites."""
    for preset in ("mbs", "mbs-zone"):
        for km in (0.5, 1, 1.5, 2, 3):
            summary = metrics.summarize(run(preset, SHORT | {"layout.site_distance": f"{km} km"}))
            print(preset, km, "km:", text(summary[EFFICIENCY]))


def shortcuts():
    """Each against the longer way, on the same users: the mean over them of the highest rate."""

    def mean_rates(settings):
        results = run(
            "mbs", {"drops": 4, "warmup_frames": 0, "layout.users_per_sector": 2} | settings
        )
        covered = results["mbs_error_rate"] <= 0.01
        return (covered * results["mbs_rate"]).max("mbs_format").values.ravel()

    usual = mean_rates({"frames": 400})
    for change in (
        {"phy.strong_interferers": 56},
        {"channel.generator": "exact"},
        {"phy.tones": 192},
        {"frames": 1600},
    ):
        gain = 100 * (mean_rates({"frames": 400} | change) - usual) / usual.mean()
        print(change, f"{gain.mean():+.1f} % +- {1.96 * gain.std() / np.sqrt(len(gain)):.1f} %")


def interpolation():
    """The interpolated rate of Table 1's schemes, against a table that has the rates between."""
    fine = [f"qpsk-{n}/48" for n in range(20, 38, 4)] + [f"16qam-{n}/48" for n in range(18, 38, 2)]
    fine += [f"64qam-{n}/48" for n in range(24, 41)]
    for preset in ("mbs", "mbs-zone"):
        coarse = metrics.summarize(run(preset, SHORT))
        close = metrics.summarize(run(preset, SHORT | {"mbs.mcs": fine}))
        print(preset, "Table 1:", text(coarse[EFFICIENCY]), text(coarse[INTERPOLATED]))
        print(preset, "fine table:", text(close[EFFICIENCY]), text(close[INTERPOLATED]))


def unicast():
    """`mbs.unicast_cost`, against the same drops without the zone."""
    base = {"drops": 3, "frames": 400, "warmup_frames": 200, "directions": ["dl"]}
    without = run("baseline", base)
    for symbols in (6, 12):
        results = run("mbs", base | {"mbs.symbols": symbols})
        lost = metrics.compare(results, without)["dl.sector_throughput"]["difference"]
        cost = metrics.summarize(results)["mbs.unicast_cost"]
        print(symbols, "symbols, Mbit/s: reported", text(cost, 1e6), "paired", text(lost, 1e6))


def maps():
    """The figure of docs/link-budget.md."""
    fields = sysim.coverage(sysim.load_scenario("baseline", {"drops": 1})).isel(drop_id=0)
    sites = fields[["site_x", "site_y"]].rename(site_x="x", site_y="y")
    figure = metrics.plot_coverage_map(fields["sinr"], sites=sites)
    figure.savefig(FIGURES / "budget-sinr.png", dpi=80)


if __name__ == "__main__":
    every = (presets, distance, shortcuts, interpolation, unicast, maps)
    parts = {part.__name__: part for part in every}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()

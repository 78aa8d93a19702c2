"""Each relay preset beside the same users without relays: the table and figure of docs/relays.md.

Run it as `python validation/relays.py`; it takes about three minutes on one core, with fewer sites
and frames than the presets have.
"""

from pathlib import Path

import numpy as np

from emd16 import metrics, sysim

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "relays.png"
SHORT = {"drops": 3, "warmup_frames": 200, "frames": 200}
CENTRAL = {"relay.scheduling": "centralised"}
CASES = [
    ("relay-art", {"relay.per_sector": 0}),
    ("relay-art", {}),
    ("relay-art", CENTRAL),
    ("relay-art", CENTRAL | {"relay.dl.symbols": 4, "relay.ul.symbols": 3}),
    ("relay-brt", {"relay.per_sector": 0}),
    ("relay-brt", {}),
    ("relay-brt", {"relay.dl.symbols": 14, "relay.ul.symbols": 9}),
    ("relay-manhattan", {"relay.per_sector": 0}),
    ("relay-manhattan", {}),
]
COLUMNS = {  # each with the factor that it is shown by
    "sector_throughput": 1e-6,
    "edge_throughput": 1e-3,
    "coverage_capacity_index": 1,
    "relay.overhead": 100,
    "relay.spectral_efficiency": 1,
    "relay.error_rate": 100,
}


def cell(entry, factor):
    if entry is None:
        return ""
    low, high = entry["ci95"]
    return f"{entry['value'] * factor:.3g} ± {round((high - low) / 2 * factor, 6):.2g}"


def by_relay_link(results):
    """The downlink throughput of users, by the geometry of their relay."""
    relay, rate = results["serving_relay"].values, results["throughput"].sel(direction="dl").values
    geometry = np.take_along_axis(results["relay_geometry"].values, relay, axis=1)
    groups = np.where(relay < 0, 4, np.digitize(geometry, [-5, 0, 10]))
    worst = rate <= np.percentile(rate, 5)
    print("| relay's geometry | users, % | kbit/s | of the worst 5 %, % |")
    for number, name in enumerate(("below -5 dB", "-5 to 0", "0 to 10", "above 10", "direct")):
        own = groups == number
        shares = 100 * own.mean(), 100 * own[worst].mean()
        print(f"| {name} | {shares[0]:.0f} | {rate[own].mean() / 1e3:.0f} | {shares[1]:.0f} |")


def main():
    print("| case | direction |", " | ".join(COLUMNS), "|")
    for preset, changes in CASES:
        sites = {"relay.streets.sites": 4} if "manhattan" in preset else {"layout.sites": 7}
        scenario = sysim.load_scenario(preset, SHORT | sites | changes)
        results = sysim.run(scenario, workers=1, progress=False)
        summary = metrics.summarize(results)
        for direction in scenario.directions:
            cells = [cell(summary.get(f"{direction}.{k}"), f) for k, f in COLUMNS.items()]
            print(f"| {preset} {changes or ''} | {direction} |", " | ".join(cells), "|")
        share = summary["relay.user_share"]["value"]
        print(f"{share:.0%} of users relayed", flush=True)
        if (preset, changes) == ("relay-art", {}):
            metrics.plot_results(results)["relays"].savefig(FIGURE, dpi=75)
        if (preset, changes) == ("relay-brt", {}):
            by_relay_link(results)


if __name__ == "__main__":
    main()

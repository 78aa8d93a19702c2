"""Each relay preset beside the same users without relays: the table and figure of docs/relays.md.

Run it as `python validation/relays.py`; it takes about two minutes on one core, with fewer sites
and frames than the presets have.
"""

import time
from pathlib import Path

from emd16 import metrics, sysim

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "relays.png"
SHORT = {"drops": 3, "warmup_frames": 200, "frames": 200}
CASES = [
    ("relay-art", {"relay.per_sector": 0}),
    ("relay-art", {}),
    ("relay-art", {"relay.scheduling": "centralised"}),
    ("relay-brt", {"relay.per_sector": 0}),
    ("relay-brt", {}),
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


def main():
    print("| case | direction |", " | ".join(COLUMNS), "|")
    for preset, changes in CASES:
        sites = {"relay.streets.sites": 4} if "manhattan" in preset else {"layout.sites": 7}
        scenario = sysim.load_scenario(preset, SHORT | sites | changes)
        start = time.process_time()
        results = sysim.run(scenario, workers=1, progress=False)
        user_frames = results["geometry"].size * (scenario.warmup_frames + scenario.frames)
        cost = 1e6 * (time.process_time() - start) / user_frames
        summary = metrics.summarize(results)
        for direction in scenario.directions:
            cells = [cell(summary.get(f"{direction}.{k}"), f) for k, f in COLUMNS.items()]
            print(f"| {preset} {changes or ''} | {direction} |", " | ".join(cells), "|")
        share = summary["relay.user_share"]["value"]
        print(f"{share:.0%} of users relayed; {cost:.1f} us a user and frame", flush=True)
        if (preset, changes) == ("relay-art", {}):
            metrics.plot_results(results)["relays"].savefig(FIGURE, dpi=75)


if __name__ == "__main__":
    main()

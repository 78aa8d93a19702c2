"""The tables and the figure of docs/validation/link.md; a few minutes on one core."""

from functools import cache
from pathlib import Path

import numpy as np
import pint
from matplotlib.figure import Figure

from emd16 import phyabs
from emd16.phyabs.link.reference import SCHEMES
from emd16.phyabs.ml import ML_MODELS
from emd16.phyabs.schemes import BLOCK_BYTES, TABLE_1
from emd16.phyabs.validation import compare, measure
from emd16.phyabs.validation.plots import plot_comparison

Q = pint.get_application_registry().Quantity

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
SNR_DB = np.arange(-10, 30, 0.005)
PROFILES = ("ped-b", "veh-a")

# Es/N0 in dB at 10 % and 1 % BLER, from the tables of the WiMAX Forum's ns-2 module
# (github.com/vvillacres/ns2-wimax-awg at 8d1beda3).
PUBLISHED = {
    "qpsk-1/2": {6: (1.98, 3.00), 60: (1.12, 1.53)},
    "qpsk-3/4": {9: (4.92, 5.95), 54: (4.57, 5.18)},
    "16qam-1/2": {12: (7.00, 7.86), 60: (6.41, 6.87)},
    "16qam-3/4": {18: (10.91, 11.84), 54: (10.73, 11.43)},
    "64qam-1/2": {18: (11.32, 12.40), 54: (10.84, 11.41)},
    "64qam-2/3": {24: (14.51, 15.41), 48: (14.38, 15.23)},
    "64qam-3/4": {27: (16.16, 17.19), 54: (16.04, 16.95)},
    "64qam-5/6": {30: (17.90, 19.15), 60: (17.81, 18.79)},
}

CASES = {
    "SISO": {"rx": 1},
    "MRC": {},
    "Alamouti": {"receiver": "alamouti"},
    "MMSE": {"receiver": "mmse"},
    "Chase 2, MRC": {"transmissions": 2},
    "Chase 2, MMSE": {"transmissions": 2, "receiver": "mmse"},
    "Chase 4, MRC": {"transmissions": 4},
    "IR 2, MRC": {"transmissions": 2, "harq": "ir"},
    "IR 2, MMSE": {"transmissions": 2, "harq": "ir", "receiver": "mmse"},
    "IR 4, MRC": {"transmissions": 4, "harq": "ir"},
    "ML": {"receiver": "ml"},
}
LINEAR = [case for case in CASES if case != "ML"]


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|")


def needed_db(mcs, block_bytes, bler=0.1):
    curve = phyabs.bler(Q(SNR_DB, "dB"), mcs=mcs, block_bytes=block_bytes)
    return SNR_DB[np.argmax(curve <= bler)]


def published_points():
    rows = []
    for mcs, sizes in PUBLISHED.items():
        for size, published in sizes.items():
            row = [mcs, size]
            for bler, theirs in zip((0.1, 0.01), published, strict=True):
                ours = needed_db(mcs, size, bler)
                row += [f"{ours:.2f}", f"{theirs:.2f}", f"{ours - theirs:+.2f}"]
            rows.append(row)
    header = ["MCS", "Bytes", "10 %", "Published", "Gap", "1 %", "Published", "Gap"]
    print_table("Published points", header, rows)


def gap_to_capacity():
    gaps = {}
    for mcs in SCHEMES:
        information = phyabs.mutual_information(Q(SNR_DB, "dB"), modulation=mcs.modulation)
        limit_db = SNR_DB[np.argmax(information >= float(mcs.code_rate))]
        gaps |= {(mcs.name, size): needed_db(mcs, size) - limit_db for size in BLOCK_BYTES}
    for key in (min(gaps, key=gaps.get), max(gaps, key=gaps.get)):
        print(f"\n{key[0]} at {key[1]} bytes is {gaps[key]:.2f} dB from its modulation's capacity")


@cache
def link_results(mcs, case, profile):
    key = f"{mcs} {case} {profile}".encode()
    seed = np.random.SeedSequence(2024, spawn_key=tuple(key))
    return measure(mcs, profile=profile, channels=12, blocks=600, seed=seed, **CASES[case])


def cell(mcs, case, ml_model=None, **options):
    """The rms error over each profile, in bold if one is over half a dB."""
    errors = []
    for profile in PROFILES:
        results = link_results(mcs, case, profile)
        results = results.sel(ml_model=ml_model) if ml_model else results
        errors.append(float(compare(results, **options).rms_error))
    text = " / ".join(f"{error:.2f}" for error in errors)
    return f"**{text}**" if max(errors) > 0.5 else text


def accuracy():
    for method in ("rbir", "mmib", "eesm"):
        rows = [[mcs, *(cell(mcs, case, method=method) for case in LINEAR)] for mcs in TABLE_1]
        print_table(method.upper(), ["MCS", *LINEAR], rows)
    rows = [
        [mcs, *(cell(mcs, case, method="mmib", curves="table-29") for case in LINEAR[:4])]
        for mcs in TABLE_1
    ]
    print_table("MMIB with Table 29", ["MCS", *LINEAR[:4]], rows)
    pairs = [(ML_MODELS[0], "rbir"), (ML_MODELS[0], "eesm")]
    pairs += zip(ML_MODELS, ("mmib", "rbir", "mmib", "rbir"), strict=True)
    rows = [[mcs, *(cell(mcs, "ML", model, method=m) for model, m in pairs)] for mcs in TABLE_1]
    print_table("ML receiver", ["MCS", *(f"`{model}`, {m.upper()}" for model, m in pairs)], rows)


def figures():
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, mcs in zip(figure.subplots(1, 2), TABLE_1[5::5], strict=True):
        plot_comparison(compare(link_results(mcs, "MMSE", "ped-b")), axes)
    figure.savefig(FIGURES / "link_validation.png", dpi=90)

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes, shown = figure.add_subplot(), Q(SNR_DB[::10], "dB")
    for number, mcs in enumerate(PUBLISHED):
        size = max(PUBLISHED[mcs])
        bler = phyabs.bler(shown, mcs=mcs, block_bytes=size)
        axes.semilogy(shown.m, bler, f"C{number}", label=f"{mcs}, {size} bytes")
        axes.plot(PUBLISHED[mcs][size], (0.1, 0.01), f"C{number}o", fillstyle="none")
    axes.set(xlim=(-1, 20), ylim=(1e-3, 1.1), xlabel="Es/N0 (dB)", ylabel="Block error rate")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(FIGURES / "link_curves.png", dpi=90)


if __name__ == "__main__":
    FIGURES.mkdir(parents=True, exist_ok=True)
    published_points()
    gap_to_capacity()
    accuracy()
    figures()

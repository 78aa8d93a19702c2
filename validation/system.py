"""The figures of docs/validation/system.md: the baseline, and what each shortcut costs.

    python validation/system.py [baseline] [shortcuts] [voip]

All three take about half an hour on two cores.
"""

import contextlib
import sys
from pathlib import Path
from unittest import mock

import numpy as np

from emd16 import channel, mac, metrics, sysim
from emd16.phyabs import stepping
from emd16.phyabs.mapping import deficit, sinr_db_at

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
RATES = [f"{way}.{name}_throughput" for way in ("dl", "ul") for name in ("sector", "edge")]


def run(preset, settings):
    return sysim.run(sysim.load_scenario(preset, settings))


def show(label, results, names):
    summary = metrics.summarize(results)
    print(label)
    for name in filter(summary.__contains__, names):
        (low, high), unit = summary[name]["ci95"], summary[name]["unit"]
        print(
            f"  {name:<32}{summary[name]['value']:10.4g}  [{low:.4g}, {high:.4g}] {unit}",
            flush=True,
        )


def baseline():
    """The default run, and the same under the independent model's assumptions."""
    names = [*RATES, "dl.spectral_efficiency", "ul.spectral_efficiency"]
    names += ["ul.interference_over_thermal"]
    results = run("baseline", {})
    show("defaults", results, names)
    metrics.plot_results(results)["cdfs"].savefig(FIGURES / "baseline.png", dpi=80)
    printed = {"phy.mapping": "mmib", "phy.curves": "table-29"}
    show("MMIB and Table 29", run("baseline", printed), names)
    no_loop = {**printed, "directions": ["ul"], "mac.outer_loop_step": "0 dB"}
    show("the same without the outer loop", run("baseline", no_loop), names)
    with passing_over_the_weak():  # in this process, which is the one that has the patch
        uplink = sysim.load_scenario(
            "baseline", {**printed, "directions": ["ul"], "drops": 2, "frames": 1600}
        )
        show("the same, passing over who would fail", sysim.run(uplink, workers=1), names)


def passing_over_the_weak():
    """Users and pairs for whom even the slowest format misses the target come last."""
    assign = mac.Mac.assign

    def patched(layer, frame, priorities=None):
        needed, view = layer.formats.threshold[0, -1], layer.observe(frame)
        layer.may_pair = lambda pairs: (layer._predict_pairs(pairs)[:, :, 0, 0] >= needed).all(1)
        weight = np.where(layer.feedback.reports[:, :, 0] >= needed, 1, 1e-6)
        return assign(layer, frame, layer.scheduler.priorities(view) * weight)

    return mock.patch.object(mac.Mac, "assign", patched)


@contextlib.contextmanager
def without_tables():
    """Equation (38) in double precision wherever the frame loop would read RBIR from a table."""

    def effective(sinr, mcs, axes, weights=None):
        lacking = np.average(deficit(sinr, "rbir", mcs), axes, weights)
        return sinr_db_at(np.log(np.maximum(lacking, 1e-300)), "rbir", mcs).clip(-100)

    def report(receiver, signals, noise, mapper, codewords, out):
        sinr = receiver.linear(signals, noise)
        for first, planes, member, column in codewords.tolist():
            for curve, mcs in enumerate(mapper.schemes):
                out[:, member, 0, column + curve] = effective(
                    sinr[:, first : first + planes], mcs, (1, 2)
                )

    def of_rows(mapper, sinr, lengths, curves):
        out, filled = np.empty(len(sinr), np.float32), np.arange(sinr.shape[1]) < lengths[:, None]
        for curve in np.unique(curves):
            own = curves == curve
            out[own] = effective(sinr[own], mapper.schemes[curve], 1, filled[own])
        return out

    with (
        mock.patch.object(stepping.Receiver, "report", report),
        mock.patch.object(stepping.Mapper, "of_rows", of_rows),
        mock.patch.object(channel.fading.LinkFading, "fixed_rows", False),
    ):
        yield


def contrast(label, quick, exact, names, kind="ratio"):
    print(label)
    differences = metrics.compare(exact, quick)
    for name in names:
        each = differences[name][kind]
        value, low, high = 100 * (np.array([each["value"], *each["ci95"]]) - (kind == "ratio"))
        print(f"  {name:<24}{value:+6.2f} %  [{low:+.2f}, {high:+.2f}]", flush=True)


def shortcuts():
    """The defaults against each exact setting, on the same drops."""
    drops = {"drops": 6, "frames": 1600}
    quick = run("baseline", drops)
    every_tone = {**drops, "phy.tones": 840, "phy.sounded_tones": 840}
    contrast("48 tones against 840", quick, run("baseline", every_tone), RATES)
    more = {"drops": 18, "frames": 1600}  # other fading makes the edge vary more
    exact = run("baseline", {**more, "channel.generator": "exact"})
    contrast("shared against exact fading", run("baseline", more), exact, RATES)
    short = {"drops": 10, "frames": 1000}
    with without_tables():  # in this process, which is the one that has the patch
        exact = sysim.run(sysim.load_scenario("baseline", short), workers=1)
    contrast("tables against formulas", run("baseline", short), exact, RATES)


def voip():
    """Outage near capacity, where it is most sensitive, on sampled tones and on all of them."""
    near = {
        "drops": 4,
        "frames": 1200,
        "warmup_frames": 200,
        "layout.sites": 7,
        "layout.users_per_sector": 130,
    }
    quick = run("voip", near)
    exact = run("voip", {**near, "phy.tones": 840, "phy.sounded_tones": 840})
    names = ["dl.outage", "ul.outage"]
    show("48 tones", quick, names)
    show("840 tones", exact, names)
    contrast("the difference, in points", quick, exact, names, "difference")


if __name__ == "__main__":
    for part in (baseline, shortcuts, voip):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

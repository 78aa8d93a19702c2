"""Measure speed and memory. Ratios are taken within this one run; keep the machine quiet."""

import argparse
import functools
import importlib.util
import subprocess
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import fading, frames, mapping, runs, turbo
from emd16 import sysim

DOWN, UP = {"directions": ["dl"]}, {"directions": ["ul"]}


@functools.cache
def sionna(workload: str) -> float | None:
    """Sionna's figure for a workload; None if it is not installed."""
    if not (OPTIONS.sionna_python or importlib.util.find_spec("sionna")):
        return None
    script = str(Path(__file__).with_name("sionna_peer.py"))
    command = [OPTIONS.sionna_python or sys.executable, script, workload]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()[-1])


def line(label: str, figure: str, remark: str = "") -> None:
    print(f"  {label:<44}{figure:>26}   {remark}", flush=True)


def beside(rate: float, workload: str, target: str = "", scale: float = 1) -> str:
    if (peer := sionna(workload)) is None:
        return "Sionna is not installed"
    return f"{rate / peer:.3g} x Sionna's {peer / scale:.3g}" + f" (target {target})" * bool(target)


def loop() -> None:
    """The baseline's frame loop, on one core"""
    sionna("system")
    simulations = [frames.warmed_up("baseline", each) for each in (DOWN, UP)]
    down, up = (1 / each for each in frames.seconds_per_frame(*simulations, seconds=5))
    line("downlink", f"{down:.0f} frames/s", beside(down, "system", "400"))
    whole = frames.frames_per_second_of_a_drop("baseline", DOWN)
    line("downlink, a whole drop with its set-up", f"{whole:.0f} frames/s", beside(whole, "system"))
    line("uplink", f"{up:.0f} frames/s", f"{up / down:.2f} x the downlink (target 0.5)")
    exact = frames.warmed_up("baseline", {**DOWN, "channel.generator": "exact"}, 5)
    rate = 1 / frames.seconds_per_frame(exact)[0]
    line("downlink, exact fading", f"{rate:.0f} frames/s", beside(rate, "system", "20"))
    down_shares, up_shares = map(frames.stage_shares, simulations)
    line("share of the time", "downlink   uplink")
    for stage in up_shares:
        line(f"  {stage}", f"{down_shares.get(stage, 0):.0%}{up_shares[stage]:9.0%}")


def parts() -> None:
    """Single packages, on one core"""
    made = fading.measure()
    rate = made["samples_per_second"]
    line("fading", f"{rate / 1e6:.0f} million samples/s", beside(rate, "tdl", "5", 1e6))
    line("  peak memory", f"{made['peak_memory_ratio']:.2f} x the result", "(target 2 at most)")
    for method, rate in mapping.measure().items():
        line(
            f"{method} and BLER",
            f"{rate / 1e6:.0f} million SINRs/s",
            beside(rate, "eesm", "3", 1e6),
        )
    rate = turbo.measure()["decoded_bits_per_second"]
    line("turbo decoding", f"{rate / 1e6:.1f} Mbit/s", beside(rate, "turbo", "50", 1e6))


def packets() -> None:
    """VoIP in both directions, beside the baseline"""
    loads = (30, 100, 300)
    voice = [frames.warmed_up("voip", {"layout.users_per_sector": each}) for each in loads]
    full, *costs = frames.seconds_per_frame(frames.warmed_up("baseline", {}), *voice, seconds=2)
    for users, cost in zip(loads, costs, strict=True):
        remark = f"{cost / full:.1f} full-buffer frames" + " (target 5 at most)" * (users == 100)
        line(f"{users} users a sector", f"{1e3 * cost:.2f} ms a frame", remark)
    line("ten times the users", f"{costs[-1] / costs[0]:.1f} x the time", "(target 10 at most)")
    cost = runs.run("voip", drops=1, frames=400, layout__users_per_sector=300)
    line("300 users a sector", f"{cost.megabytes:.0f} MB", "(target 2000 at most)")


def presets() -> None:
    """Each preset's cost for one user and frame"""
    baseline = frames.warmed_up("baseline", {})
    for name in sysim.presets():
        simulation = frames.warmed_up(name, {}, 150)
        own, usual = (
            seconds / each.results().sizes["user"]
            for each, seconds in zip(
                (simulation, baseline),
                frames.seconds_per_frame(simulation, baseline, seconds=0.5),
                strict=True,
            )
        )
        line(name, f"{1e6 * own:.2f} µs", f"{own / usual:.2f} x the baseline")


def scaling() -> None:
    """Whole runs of the baseline"""
    runs.run("baseline", drops=1, frames=1, warmup_frames=0)  # fills numba's cache
    line("start, up to the first frame", f"{runs.seconds_to_first_frame():.1f} s", "(target 3)")
    few, many = (frames.warmed_up("baseline", {"layout.users_per_sector": n}) for n in (10, 100))
    small, large = frames.seconds_per_frame(few, many, seconds=1)
    line("ten times the users", f"{large / small:.1f} x the time", "(target 11 at most)")
    one = runs.run("baseline", drops=1, frames=2000, warmup_frames=0)
    for name, settings in (("frames", (1, 20000)), ("drops", (10, 2000))):
        cost = runs.run("baseline", drops=settings[0], frames=settings[1], warmup_frames=0)
        memory = f"{cost.megabytes:.0f} MB against {one.megabytes:.0f} MB"
        line(f"ten times the {name}", f"{cost.seconds / one.seconds:.1f} x the time", memory)
    alone, together = (runs.run("baseline", workers) for workers in (1, 2))
    speed = f"{alone.seconds / together.seconds:.2f} x one worker (target 1.8)"
    line("the default run, two workers", f"{together.seconds:.0f} s", speed)


SECTIONS = {each.__name__: each for each in (loop, parts, packets, presets, scaling)}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
parser.add_argument("--sionna-python", help="the Python that has Sionna, if this one does not")
OPTIONS = parser.parse_args()
if unknown := set(OPTIONS.sections) - set(SECTIONS):
    parser.error(f"no section {unknown.pop()!r}; there are {', '.join(SECTIONS)}")

with threadpool_limits(1):
    for section in map(SECTIONS.get, OPTIONS.sections or SECTIONS):
        print(section.__doc__, flush=True)
        section()

"""The cost of the frame loop, on one core."""

import time
from collections import Counter

from emd16 import sysim

# Each stage is some methods of one part of a zone.
STAGES = {
    "queues, link adaptation, scheduling": ("mac", ("offer", "observe", "assign")),
    "fading and interference": ("radio", ("transmit",)),
    "SINR of the bursts": ("radio", ("receive",)),
    "combining and decoding": ("decoder", ("decode",)),
    "HARQ": ("mac", ("update",)),
    "reports and soundings": ("radio", ("measure",)),
    "prediction of pairs": ("mac", ("_predict_pairs",)),
    "maps": ("control", ("make_room", "signal")),
    "recording": ("recorder", ("add",)),
}


def warmed_up(preset: str, settings: dict, frames: int = 200) -> sysim.Simulation:
    simulation = sysim.Simulation(sysim.load_scenario(preset, {"warmup_frames": 0, **settings}))
    for _ in range(frames):
        simulation.step()
    return simulation


def seconds_per_frame(*simulations: sysim.Simulation, seconds: float = 3.0) -> list[float]:
    """CPU time of a frame in each: that of the fastest stretch of a tenth of a second.

    On a shared host, neighbours slow a core for seconds at a time. So the simulations take turns,
    and the fastest stretch counts, as it does for Sionna's loop.
    """
    stretches = [[] for _ in simulations]
    for _ in range(round(10 * seconds)):
        for simulation, times in zip(simulations, stretches, strict=True):
            start, frames = time.process_time(), 0
            while frames < 8 or time.process_time() - start < 0.1:
                for _ in range(8):  # whole periods of the reports
                    simulation.step()
                frames += 8
            times.append((time.process_time() - start) / frames)
    return [min(times) for times in stretches]


def frames_per_second_of_a_drop(preset: str, settings: dict) -> float:
    """Of the fastest of three whole drops, with their users, fading processes and tables."""
    scenario, times = sysim.load_scenario(preset, settings), []
    frames = scenario.warmup_frames + scenario.frames
    for drop in range(3):
        start = time.process_time()
        simulation = sysim.Simulation(scenario, drop)
        for _ in range(frames):
            simulation.step()
        times.append(time.process_time() - start)
    return frames / min(times)


def stage_shares(simulation: sysim.Simulation, frames: int = 1000) -> dict[str, float]:
    """Each stage's share of the time; a stage that another calls is not counted twice."""
    spent, running = Counter(), ["the loop itself"]

    def timed(stage, method):
        def call(*arguments):
            running.append(stage)
            start = time.perf_counter()
            result = method(*arguments)
            elapsed = time.perf_counter() - start
            spent[running.pop()] += elapsed
            spent[running[-1]] -= elapsed
            return result

        return call

    for zone in simulation._system.zones.values():
        for stage, (part, names) in STAGES.items():
            owner = getattr(zone, part)
            for name in names:
                if method := getattr(owner, name):
                    setattr(owner, name, timed(stage, method))
    start = time.perf_counter()
    for _ in range(frames):
        simulation.step()
    total = time.perf_counter() - start
    spent[running[0]] += total
    return {stage: seconds / total for stage, seconds in spent.items()}

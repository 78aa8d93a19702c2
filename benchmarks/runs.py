"""The time and memory of whole runs, each in a process of its own."""

import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    """On the clock."""
    megabytes: float
    """The most that any one of its processes held."""


def run(preset: str, workers: int = 1, **settings: object) -> Cost:
    """`emd-sysim run`, with `__` for the dots in the settings' keys."""
    options = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "emd16.sysim", "run", preset, *options]
        command += [f"--workers={workers}", f"--out={folder}/out"]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, *(each.memory_info().rss for each in family))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.2)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} failed")
        return Cost(time.perf_counter() - start, peak / 1e6)


def seconds_to_first_frame() -> float:
    """From the start of Python to the end of the baseline's first frame, with warm caches."""
    script = "from emd16 import sysim; sysim.Simulation(sysim.load_scenario('baseline')).step()"
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True)
    return time.perf_counter() - start

"""Runs in real processes: interrupted, killed, from a plain script, and on a Dask cluster."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
import xarray as xr

from emd16 import sysim

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

SCENARIO = """
drops = 6
frames = 12
warmup_frames = 4
layout.sites = 1
channel.pathloss = "waiting_model:Model"
"""
# While the file "hold" exists, a drop that starts after the first has finished waits, and says so.
MODEL = """
import os, pathlib, time
import numpy as np
from emd16 import channel

HOME = pathlib.Path({home!r})

class Model(channel.pathloss.Model):
    def loss(self, paths, los):
        while (HOME / "hold").exists() and any(HOME.glob("out/drops/*.npz")):
            (HOME / f"waiting-{{os.getpid()}}").touch()
            time.sleep(0.05)
        return 15 + 37 * np.log10(paths.distance)
"""
RUN = ("-m", "emd16.sysim", "run", "scenario.toml", "--out", "out")


@pytest.fixture
def unbroken(tmp_path, monkeypatch):
    """Work in a folder with the scenario and its plug-in, and give the undisturbed results."""
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    (tmp_path / "waiting_model.py").write_text(MODEL.format(home=str(tmp_path)))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield sysim.run("scenario.toml", workers=1)
    del sys.modules["waiting_model"]


@pytest.fixture
def start():
    """Start Python in a process group of its own, which ends with the test."""
    started = []

    def python(*arguments, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | options
        command = [sys.executable, *arguments]
        # A handler is not inherited, but "ignore" is, as in a shell's background job.
        usual = signal.signal(signal.SIGINT, signal.default_int_handler)
        started.append(psutil.Popen(command, text=True, start_new_session=True, **options))
        signal.signal(signal.SIGINT, usual)
        return started[-1]

    yield python
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


def until(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def waiting_worker(folder, run):
    def look():
        assert run.poll() is None, run.stderr.read()
        return next(folder.glob("waiting-*"), None)

    return int(until(look).name.partition("-")[2])


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("accident", "code", "words"),
    [
        (lambda run, worker: os.killpg(run.pid, signal.SIGINT), 130, "Interrupted"),
        (lambda run, worker: run.kill(), -9, ""),
        (lambda run, worker: os.kill(worker, signal.SIGKILL), 1, "worker process died (signal 9)"),
    ],
    ids=["ctrl-c", "kill", "dead-worker"],
)
def test_a_broken_run_resumes_to_the_same_result(accident, code, words, unbroken, start, tmp_path):
    (tmp_path / "hold").touch()
    run = start(*RUN, "--workers", "2")
    worker = waiting_worker(tmp_path, run)
    workers = run.children()
    with pytest.raises(ValueError, match="in use"):
        sysim.run("scenario.toml", out="out", resume=True)
    accident(run, worker)
    message = run.communicate(timeout=60)[1]
    assert run.returncode == code
    assert words in message
    assert "Traceback" not in message
    until(lambda: all(map(ended, workers)))

    (tmp_path / "hold").unlink()
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/drops/*.npz")}
    assert 0 < len(finished) < 6
    resumed = sysim.run("scenario.toml", out="out", resume=True, workers=1)
    xr.testing.assert_identical(resumed, unbroken)
    assert all(path.stat().st_mtime_ns == then for path, then in finished.items())


def test_a_script_without_a_guard_runs_its_own_class_in_several_workers(unbroken, start, tmp_path):
    # The second run has another thread beside it, as in a notebook, and so cannot fork.
    script = """
import threading
from emd16 import sysim
open("starts", "a").write("x")
scenario = sysim.load_scenario("scenario.toml", {"channel.pathloss": Model})
sysim.run(scenario, workers=2).to_netcdf("alone.nc", engine="h5netcdf")
threading.Thread(target=threading.Event().wait, daemon=True).start()
sysim.run(scenario, workers=2).to_netcdf("threaded.nc", engine="h5netcdf")
"""
    (tmp_path / "script.py").write_text((tmp_path / "waiting_model.py").read_text() + script)
    run = start("script.py")
    message = run.communicate(timeout=300)[1]
    assert run.returncode == 0, message
    assert (tmp_path / "starts").read_text() == "x"
    for name in ("alone.nc", "threaded.nc"):
        xr.testing.assert_equal(xr.load_dataset(name), unbroken)


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_result(unbroken, start, tmp_path):
    pytest.importorskip("distributed")
    elsewhere = tmp_path / "elsewhere"  # where the plug-in's file is out of the workers' sight
    elsewhere.mkdir()
    quiet = {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    loopback = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
    where = "--scheduler-file=scheduler.json"
    start("-m", "dask", "scheduler", "--port=0", *loopback, where, **quiet)
    for _ in range(2):
        start("-m", "dask", "worker", "--nthreads=1", "--no-nanny", *loopback, where, **quiet)
    file = elsewhere / "scheduler.json"
    until(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))

    (tmp_path / "hold").touch()
    run = start(*RUN, "--cluster", json.loads(file.read_text())["address"])
    os.kill(waiting_worker(tmp_path, run), signal.SIGKILL)
    (tmp_path / "hold").unlink()
    message = run.communicate(timeout=300)[1]
    assert run.returncode == 0, message
    xr.testing.assert_identical(sysim.open_results("out"), unbroken)


@pytest.mark.parametrize(
    ("arguments", "spared"),
    [(["run", "--help"], {"numba", "numpy", "pint"}), (["show", "baseline"], {"numba"})],
)
def test_a_command_that_simulates_nothing_imports_little(arguments, spared, start):
    run = start("-X", "importtime", "-m", "emd16.sysim", *arguments)
    imported = {line.rpartition("|")[2].strip() for line in run.communicate()[1].splitlines()}
    assert run.returncode == 0
    assert "typer" in imported
    assert not imported & spared

"""Simulate drops in this process, or in worker processes on this machine."""

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import cloudpickle
import loky.backend
import threadpoolctl
import xarray as xr

from emd16.sysim import plugins, simulation
from emd16.sysim.runs.threads import ONE_THREAD
from emd16.sysim.settings.scenario import Scenario

Task = tuple[Scenario, int]
"""A scenario and the number of one of its drops."""
Finished = Generator[tuple[int, xr.Dataset], None, None]
"""The position of each task in its list, with its result, in the order of finishing."""
OnFrames = Callable[[int], None]
Chore = Callable[[], None] | None

_NAMESPACE = Path(__file__).parents[2].name
_REPORT_SECONDS = 0.1


class RunError(RuntimeError):
    """A drop failed or its worker died. The drops that were finished are kept."""


def simulate(task: Task, on_frames: OnFrames | None = None) -> xr.Dataset:
    """One drop, with errors that can travel between processes.

    What the simulator refuses stays a ValueError; anything else carries its traceback as text.
    """
    try:
        return simulation.simulate_drop(*task, on_frames)
    except (Exception, SystemExit) as error:  # a plug-in's exit is no success
        if _interrupted(error):
            raise KeyboardInterrupt from None
        place = traceback.extract_tb(error.__traceback__)[-1]
        ours = Path(place.filename).parts[-4:-1].count(_NAMESPACE) > 0
        if isinstance(error, ValueError) and ours and (place.line or "").startswith("raise"):
            raise ValueError(str(error)) from error
        raise RunError(f"drop {task[1]} failed:\n{traceback.format_exc().rstrip()}") from error


def _free_the_last_drop() -> None:
    """Collect its arrays now, and spare later collections the 0.1 s that the survivors take."""
    gc.collect()
    gc.freeze()


def _interrupted(error: BaseException | None) -> bool:
    """numba turns a Ctrl-C during a kernel's return into a SystemError."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__
    return error is not None


def run_here(
    tasks: Sequence[Task], on_frames: OnFrames, *, workers: int, meanwhile: Chore = None
) -> Finished:
    """Simulate `tasks` with one thread in each of at most `workers` processes.

    `meanwhile` is called once they have started, if this process would otherwise only wait.
    """
    import scipy.linalg  # noqa: F401  numba loads its BLAS, and only a loaded one can be limited

    with threadpoolctl.threadpool_limits(1):
        # The worker of a user's own pool may have no children.
        if min(workers, len(tasks)) > 1 and not multiprocessing.current_process().daemon:
            yield from _in_processes(tasks, on_frames, min(workers, len(tasks)), meanwhile)
        else:
            yield from _in_this_process(tasks, on_frames)


def _in_this_process(tasks: Sequence[Task], on_frames: OnFrames) -> Finished:
    try:
        for position, task in enumerate(tasks):
            if position:
                _free_the_last_drop()
            yield position, simulate(task, on_frames)
    finally:
        gc.unfreeze()


def _in_processes(
    tasks: Sequence[Task], on_frames: OnFrames, workers: int, meanwhile: Chore
) -> Finished:
    # A fork saves each worker two seconds of imports, but is safe only without other threads.
    # loky's way, unlike multiprocessing's "spawn", does not run the user's script again.
    forks = sys.platform == "linux" and threading.active_count() == 1
    context: Any = (
        multiprocessing.get_context("fork") if forks else loky.backend.get_context("loky")
    )
    options = {} if forks else {"env": ONE_THREAD}
    shared = tasks if forks else _pack(tasks)
    waiting = iter(range(len(tasks)))
    processes: dict[Any, Any] = {}
    busy: dict[Any, int] = {}

    def assign(pipe: Any) -> None:
        if (position := next(waiting, None)) is None:
            del busy[pipe]
        else:
            busy[pipe] = position
            with contextlib.suppress(OSError):  # a death shows at the next read
                pipe.send(position)

    try:
        for _ in range(workers):
            pipe, far_end = context.Pipe()
            process = context.Process(
                target=_serve, args=(far_end, shared, os.getpid()), daemon=True, **options
            )
            process.start()
            processes[pipe] = process
            far_end.close()
            assign(pipe)
        if meanwhile:
            meanwhile()
        while busy:
            for pipe in wait(list(busy)):
                position, message = busy[pipe], _receive(pipe, processes[pipe])
                if isinstance(message, BaseException):
                    raise message
                if isinstance(message, int):
                    on_frames(message)
                else:
                    assign(pipe)
                    yield position, message
    finally:
        for pipe, process in processes.items():
            process.terminate()
            process.join()
            pipe.close()


def _pack(tasks: Sequence[Task]) -> bytes:
    """With each plug-in as a class, since "__main__:Class" names nothing in a new process."""
    distinct = {id(scenario): scenario for scenario, _ in tasks}
    loaded = {key: plugins.with_classes(scenario) for key, scenario in distinct.items()}
    return plugins.pickled([(loaded[id(scenario)], drop) for scenario, drop in tasks])


def _receive(pipe: Any, process: Any) -> Any:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        process.join()
        code = process.exitcode
        cause = f"signal {-code}" if code < 0 else f"exit code {code}"
        hint = "; if memory ran out, use fewer workers" if code == -9 else ""
        raise RunError(f"a worker process died ({cause}){hint}") from None


def _serve(pipe: Any, shared: Sequence[Task] | bytes, parent: int) -> None:
    """A worker's life: a position in `shared` comes in, frame counts and a result go out."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    gc.freeze()  # so that collections leave the pages that are shared with the parent alone
    tasks = cloudpickle.loads(shared) if isinstance(shared, bytes) else shared
    unreported, reported_at = 0, 0.0

    def report(frames: int, *, at_once: bool = False) -> None:
        nonlocal unreported, reported_at
        unreported += frames
        if at_once or time.monotonic() - reported_at > _REPORT_SECONDS:
            pipe.send(int(unreported))
            unreported, reported_at = 0, time.monotonic()

    with contextlib.suppress(EOFError, OSError):  # the parent is gone
        while True:
            outcome: xr.Dataset | Exception
            try:
                outcome = simulate(tasks[pipe.recv()], report)
            except (ValueError, RunError) as error:
                outcome = error
            sys.stdout.flush()  # what a plug-in printed
            report(0, at_once=True)
            pipe.send(outcome)
            del outcome
            _free_the_last_drop()


def _die_with(parent: int) -> None:
    """A worker that outlived a killed run would waste a core, and might hold the folder's lock."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)

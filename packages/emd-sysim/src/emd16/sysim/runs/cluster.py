"""Simulate drops on a Dask cluster."""

import contextlib
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import cloudpickle
import threadpoolctl
import xarray as xr

from emd16.sysim import plugins
from emd16.sysim.runs import identity, workers
from emd16.sysim.runs.workers import Finished, OnFrames, RunError, Task
from emd16.sysim.settings.scenario import Scenario


@contextlib.contextmanager
def connect(cluster: Any) -> Iterator[Any]:
    """A client of `cluster`: a scheduler's address, a Dask cluster, or a client already."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "cluster: Dask is not installed; install dask[distributed], the extra emd-sysim[dask]"
        ) from None
    if isinstance(cluster, distributed.Client):
        yield cluster
        return
    if isinstance(cluster, str) and not cluster.strip():  # Dask would start a cluster of its own
        raise ValueError("cluster: the address is empty; write tcp://HOST:PORT")
    try:
        client = distributed.Client(cluster, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(f"cluster: no Dask scheduler answers at {cluster}: {error}") from None
    with client:
        yield client


def run_there(tasks: Sequence[Task], on_frames: OnFrames, *, client: Any) -> Finished:
    """Simulate `tasks` on the cluster, which gives a lost worker's drops to the others."""
    import distributed

    packed = {id(scenario): scenario for scenario, _ in tasks}
    payloads = {key: _pack(scenario) for key, scenario in packed.items()}
    positions = {
        client.submit(
            _simulate, payloads[id(scenario)], drop, identity.release(), priority=-at, pure=False
        ): at
        for at, (scenario, drop) in enumerate(tasks)
    }
    try:
        for future in distributed.as_completed(positions, loop=client.loop):
            try:
                result = future.result()
            except (distributed.KilledWorker, CancelledError, OSError) as error:
                raise RunError(f"the cluster lost a drop: {error}") from None
            position = positions.pop(future)
            future.release()
            scenario = tasks[position][0]
            on_frames(scenario.warmup_frames + scenario.frames)
            yield position, result
    finally:
        for future in positions:
            future.release()


def _pack(scenario: Scenario) -> bytes:
    """Pickle `scenario` with the code of its plug-ins, unless they are installed packages."""
    installed = [Path(sysconfig.get_path(name)) for name in ("purelib", "platlib", "stdlib")]
    local = {
        module
        for plugin in plugins.used_by(scenario).values()
        if (module := sys.modules.get(plugin.__module__))
        and not plugin.__module__.startswith(("__main__", "emd16."))
        and plugin.__module__ not in cloudpickle.list_registry_pickle_by_value()
        and not any(map(Path(getattr(module, "__file__", None) or "").is_relative_to, installed))
    }
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        return plugins.pickled(plugins.with_classes(scenario))
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)


def _simulate(payload: bytes, drop: int, release: str) -> xr.Dataset:
    if identity.release() != release:
        raise RunError(f"a worker has emd-sysim {identity.release()}, and this side has {release}")
    with threadpoolctl.threadpool_limits(1):
        return workers.simulate((cloudpickle.loads(payload), drop))

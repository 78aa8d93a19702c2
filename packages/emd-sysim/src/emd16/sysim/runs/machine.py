"""The cores and memory that a run may use."""

import contextlib
from pathlib import Path

import loky
import psutil

MAX_WORKERS = 4096

# A container's or a batch job's limit, under cgroups 2 and 1.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory() -> int:
    """The bytes of memory that this process and its workers can have."""
    limits = [int(psutil.virtual_memory().total)]
    for file in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limits)


def count_workers(asked: int | None, *, drops: int, bytes_each: int, beside: int = 0) -> int:
    """How many workers to start: `asked`, or one a core as far as the memory goes.

    `beside` is the bytes that the results will take.
    """
    if asked is not None and (type(asked) is bool or asked not in range(1, MAX_WORKERS + 1)):
        raise ValueError(f"workers: must be a whole number from 1 to {MAX_WORKERS}, got {asked!r}")
    free = max(memory() - beside, 0)
    fitting = free // max(bytes_each, 1)
    need = f"a drop needs about {gigabytes(bytes_each)} of memory, and there are {gigabytes(free)}"
    need += " beside the results" * (gigabytes(free) != gigabytes(memory()))
    if fitting == 0:
        raise ValueError(
            f"{need}; lower layout.users_per_sector or another size, such as frames with "
            "packet_log, or a traffic.rate that fills the queues"
        )
    if asked is None:
        return min(int(loky.cpu_count()), fitting)
    if min(asked, drops) > fitting:
        raise ValueError(f"workers: {need}, enough for {fitting}, got {asked}")
    return min(int(asked), fitting)


def gigabytes(size: float) -> str:
    """A number of bytes, for a message."""
    return f"{size / 1e9:,.1f} GB"

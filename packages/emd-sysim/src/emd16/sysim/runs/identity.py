"""What must be the same for drops to belong to one run."""

import contextlib
import functools
import hashlib
import importlib.metadata
import inspect
import sys
from pathlib import Path
from typing import Any

from emd16.sysim import plugins, schema
from emd16.sysim.settings.scenario import Scenario

_DISTRIBUTIONS = (
    *("emd16", "emd-channel", "emd-mac", "emd-metrics", "emd-phyabs", "emd-sysim", "emd-traffic"),
    *("numba", "numpy", "pint", "scipy", "xarray"),
)


@functools.cache
def versions() -> dict[str, str]:
    """The installed version of this product's distributions and of its numerical libraries."""
    found = {}
    for name in _DISTRIBUTIONS:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


def release() -> str:
    """The version of the simulator, however it was installed."""
    return versions().get("emd-sysim") or versions().get("emd16", "unknown")


def identify(scenario: Scenario) -> dict[str, Any]:
    """All that a drop's result depends on, by dotted key: a file by content, a plug-in by code."""
    identity = dict(schema.leaves(scenario.model_dump(mode="json", exclude_none=True)))
    del identity["drops"]
    for key, value in schema.leaves(scenario):
        if isinstance(value, Path):
            identity[key] = f"content {_digest(value.read_bytes())}"
    for key, plugin in plugins.used_by(scenario).items():
        identity[key] = f"{plugin.__qualname__} with code {_digest(_source(plugin).encode())}"
    return identity | {"version": release()}


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """One line for each key in which two identities differ."""
    return [
        f"{key} is {stored.get(key, 'not set')} there and {wanted.get(key, 'not set')} here"
        for key in stored | wanted
        if stored.get(key) != wanted.get(key)
    ]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _source(plugin: type) -> str:
    # A script is edited to resume it, and a notebook keeps the source of functions only.
    if plugin.__module__ != "__main__":
        with contextlib.suppress(OSError, TypeError, KeyError):
            return inspect.getsource(sys.modules[plugin.__module__])
    parts = []
    for name, member in inspect.getmembers_static(plugin):
        if inspect.isfunction(member):
            with contextlib.suppress(OSError):
                parts.append(inspect.getsource(member))
        elif isinstance(member, int | float | str) and not name.startswith("__"):
            parts.append(f"{name} = {member!r}")
    return "\n".join(parts)

"""What must be the same for drops to belong to one run."""

import contextlib
import dis
import functools
import hashlib
import importlib.metadata
import inspect
import sys
from collections.abc import Iterator
from numbers import Number
from pathlib import Path
from types import CodeType
from typing import Any

import pint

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
    """The code of a plug-in, and the plain values that it reads from outside its instances."""
    parts = []
    # A script is edited to resume it, and a notebook keeps the source of functions only.
    if plugin.__module__ != "__main__":
        with contextlib.suppress(OSError, TypeError, KeyError):
            parts.append(inspect.getsource(sys.modules[plugin.__module__]))
    for name, member in inspect.getmembers_static(plugin):
        if inspect.isfunction(member) or not name.startswith(("__", "_abc_")):
            parts += _described(name, member, set())
    return "\n".join(parts)


def _described(name: str, value: Any, seen: set[Any]) -> Iterator[str]:
    if isinstance(value, staticmethod | classmethod):
        value = value.__func__
    elif isinstance(value, property):
        value = value.fget
    if _is_constant(value):
        yield f"{name} = {value!r}"
    elif inspect.isfunction(value) and value not in seen:
        seen.add(value)
        steps = []
        for code in _code_within(value.__code__):
            # Compiled code is there even without a source, and ignores comments and layout.
            constants = [c for c in code.co_consts if _is_constant(c) and c is not value.__doc__]
            yield f"{name}: {code.co_code.hex()} {code.co_names} {constants}"
            steps += [(step.opname, step.argval) for step in dis.get_instructions(code)]
        read: dict[str, Any] = {"its defaults": value.__defaults__}
        if value.__module__ == "__main__":
            read |= {key: value.__globals__.get(key) for op, key in steps if op == "LOAD_GLOBAL"}
        for key, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # an empty cell
                read[key] = cell.cell_contents
        counters = {key for op, key in steps if op in ("STORE_GLOBAL", "STORE_DEREF")}
        for key, item in read.items():
            if key not in counters:
                yield from _described(key, item, seen)


def _code_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_within(constant)


def _is_constant(value: Any) -> bool:
    """A list or an array is not: a plug-in may well collect its observations in one."""
    if isinstance(value, tuple):
        return all(item is None or _is_constant(item) for item in value)
    return isinstance(value, Number | str | pint.Quantity)

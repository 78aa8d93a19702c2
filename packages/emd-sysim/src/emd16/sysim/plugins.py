"""Find the class that a scenario names as "module:Class"."""

import functools
import importlib
import inspect
import os
import pickle
import sys
from typing import Any

import cloudpickle
from pydantic import BaseModel

from emd16.sysim import schema
from emd16.sysim.settings.fields import ClassName


def load(spec: str | type) -> type:
    """The class `spec`, or the one that it names as "module:Class", which runs that module.

    The module is looked for among the installed ones, then in the current folder.
    """
    if isinstance(spec, type):
        return spec
    module_name, _, class_name = spec.partition(":")
    if module_name.endswith(".py"):
        raise ValueError(f"cannot load {spec!r}: name the module without .py")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that a stray file hides no library
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise ValueError(f"cannot load {spec!r}: {error}") from error
        raise ValueError(
            f"cannot load {spec!r}: no module {module_name!r} is installed or in {os.getcwd()}"
        ) from None
    except (ImportError, SyntaxError) as error:
        raise ValueError(f"cannot load {spec!r}: {error}") from error
    try:
        found: object = functools.reduce(getattr, class_name.split("."), module)
    except AttributeError:
        classes = [
            name
            for name, member in inspect.getmembers(module, inspect.isclass)
            if member.__module__ == module.__name__
        ]
        # The file shows when a library has the name, as Python's own `sched` does.
        file = getattr(module, "__file__", None)
        raise ValueError(
            f"cannot load {spec!r}: the classes of {module_name!r} are {classes}"
            + f", in {file}" * bool(file)
        ) from None
    if not isinstance(found, type):
        raise ValueError(f"cannot load {spec!r}: it is a {type(found).__name__}, not a class")
    return found


def used_by(scenario: BaseModel) -> dict[str, type]:
    """The plug-ins of `scenario`, loaded, by dotted key."""
    found = {}
    for key, value in schema.leaves(scenario):
        if isinstance(value, ClassName | type):
            try:
                found[key] = load(value)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from error
    return found


def with_classes(value: Any) -> Any:
    """A copy of a scenario in which each "module:Class" is the class, ready to be sent away."""
    if isinstance(value, BaseModel):
        changed = {key: new for key, old in value if (new := with_classes(old)) is not old}
        return value.model_copy(update=changed) if changed else value
    if type(value) is tuple and any(with_classes(item) is not item for item in value):
        return tuple(with_classes(item) for item in value)
    return load(value) if isinstance(value, ClassName) else value


def pickled(value: Any) -> bytes:
    """`value`, with the code of any class from a script or a notebook, for another process."""
    try:
        return bytes(cloudpickle.dumps(value))
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(
            f"a plug-in cannot be sent to the workers ({error}); create such an object in its "
            "__init__, or run with workers=1"
        ) from error

"""How this package compiles its kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No kernel here allocates, so none needs numba's reference counting, which would cost more than
# the work wherever a tuple of arrays is handed to a helper.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract"},
}


def kernel(function: _Function) -> _Function:
    """Compile `function`, with a cache on disk wherever one can be written.

    The cache misses edits to a callee in another file, so a kernel calls only its neighbours.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the home folder is writable
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def typed_once(function: _Function) -> _Function:
    """A `kernel` whose arguments have the same types in every call, as its callers must ensure.

    Finding the types of a large tuple of arrays takes numba ten times as long as passing it.
    """
    dispatcher: Any = kernel(function)
    if numba.config.DISABLE_JIT:
        return function
    compiled: list[Callable[..., Any]] = []

    def call(*arguments: Any) -> Any:
        if not compiled:
            compiled.append(dispatcher.compile(tuple(map(numba.typeof, arguments))))
        return compiled[0](*arguments)

    return cast(_Function, call)


def inline(function: _Function) -> _Function:
    """Compile `function` into each kernel that calls it. Python cannot call it."""
    return cast(
        _Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )

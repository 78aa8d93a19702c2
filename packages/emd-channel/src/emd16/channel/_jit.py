"""How this package compiles its kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
}


def kernel(function: _Function) -> _Function:
    """Compile `function`, with a cache on disk wherever one can be written.

    The cache misses edits to a callee in another file, so a kernel calls only its neighbours.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the home folder is writable
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """Compile `function` into each kernel that calls it, which spares counting references."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def frame_kernel(function: _Function) -> _Function:
    """Like `kernel`, for code that never allocates: its views of arrays then cost nothing."""
    options = {**_OPTIONS, "_nrt": False, "no_cfunc_wrapper": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**options)(function))

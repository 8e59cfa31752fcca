"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from usct_mpi.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": missing data is NaN, and kernels must be able to see it.
_OPTIONS = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy", "nogil": True}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, or load it from the cache."""
    compiled = numba.njit(**_OPTIONS)(function)  # type: ignore[call-overload]
    compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A helper of kernels, compiled into each of its callers."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))  # type: ignore[call-overload]

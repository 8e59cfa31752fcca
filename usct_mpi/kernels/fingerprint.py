"""A hash that changes whenever a kernel's machine code would.

Numba compiles into a kernel the functions that it calls and the values of the constants that it reads, from
whichever file. The hash follows those names through the loaded code, so no other edit causes a compilation.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types

# These are known by their versions.
_LIBRARIES = {"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names}


def fingerprint(*values: Any) -> str:
    """The same in every process for the same functions, constants and Numba types."""
    return hashlib.sha256("\0".join(_words(values, set())).encode()).hexdigest()[:32]


def _words(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    if isinstance(value, types.Type):
        yield str(value)
        if isinstance(value, types.BaseTuple):
            yield from _words((getattr(value, "fields", ()), value.types), seen)  # type: ignore[attr-defined]
    elif isinstance(value, tuple | list):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _words(item, seen)
    elif isinstance(value, dict):
        yield from _words(sorted(value.items(), key=lambda item: repr(item[0])), seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, CodeType):
        yield from _words((value.co_code, value.co_names, value.co_varnames, value.co_consts), seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type):
        yield from _words((value.__qualname__, getattr(value, "_fields", ())), seen)
        yield from _words(getattr(value, "_field_defaults", {}), seen)
    elif isinstance(function := inspect.unwrap(value), FunctionType):
        yield f"{function.__module__}.{function.__qualname__}"
        if function not in seen and not _is_library(function.__module__):
            seen.add(function)
            yield from _words((getattr(value, "targetoptions", {}), _ingredients(function)), seen)
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def _ingredients(function: FunctionType) -> list[Any]:
    """Its code, and every value that the code can name."""
    names = sorted(set(_names(function.__code__)))
    named = [function.__globals__[name] for name in names if name in function.__globals__]
    named += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in list(named):
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            named += [vars(value)[name] for name in names if name in vars(value)]
    return [function.__code__, function.__defaults__, named]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES

"""How kernels are compiled, and where the machine code is kept between runs."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": missing data is NaN, and kernels must be able to see it.
_OPTIONS = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy", "nogil": True}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, or load it from the cache."""
    folder = _cache_folder()
    users_choice = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))  # type: ignore[call-overload]
    finally:
        numba.config.CACHE_DIR = users_choice  # type: ignore[attr-defined]


def inlined(function: Function) -> Function:
    """A helper of kernels, compiled into each of its callers."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))  # type: ignore[call-overload]


@cache
def _cache_folder() -> Path | None:
    """The first place that can be written to; never the install, which may be read-only or shared."""
    # Numba notices a change in a kernel's own file only, but the vector operations are compiled in too.
    shared_code = b"".join(Path(__file__).with_name(name).read_bytes() for name in ("jit.py", "lanes.py"))
    revision = hashlib.sha256(shared_code).hexdigest()[:12]
    roots = (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111 (never raises)
        tempfile.gettempdir(),
    )
    for root in roots:
        if root and not root.startswith("~") and _is_ours(Path(root, f"usct-mpi-{os.getuid()}")):
            return Path(root, f"usct-mpi-{os.getuid()}", revision)
    return None


def _is_ours(folder: Path) -> bool:
    """Cached code is run, so a folder that someone else made in a shared place will not do."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK)
    except OSError:
        return False

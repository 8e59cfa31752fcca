"""Keeping the kernels' machine code between runs.

Numba's own cache numbers a function's variants in a shared index, so nodes that fill it at once can get each
other's code. Here each variant is one file, named after all that it was compiled from and for.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from usct_mpi.kernels.fingerprint import fingerprint
from usct_mpi.kernels.node_lock import NodeLock

# In seconds. A process that has waited this long for another compiles the kernel itself.
_LONGEST_COMPILATION = 120
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_COMPILER = (
    sys.implementation.cache_tag,
    *(library.__version__ for library in (numba, llvmlite, np)),
    *(repr(getattr(config, name)) for name in ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")),
    # It extends the compiler with operators, which a kernel uses without naming them.
    Path(__file__).with_name("lanes.py").read_bytes(),
)


class KernelCache(NullCache):
    """One kernel's cache. A file that cannot be read or written costs a compilation, and nothing else."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._lock = kernel, NodeLock(_LONGEST_COMPILATION)

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        # Stored code needs only Numba's runtime. Its own cache loads the whole compiler, which is slow.
        rtsys.initialize(target_context)
        if (path := self._path(sig, target_context)) is None:
            return None
        if (code := _stored(path)) is None:
            # Of a node's ranks, one compiles and the others take its result.
            self._lock.acquire(str(path))
            if (code := _stored(path)) is None:
                return None
            self._lock.release()
        return CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: Any, cres: Any) -> None:
        path = self._path(sig, cres.target_context)
        # Dynamic globals are addresses in this process.
        if path is not None and not cres.library.has_dynamic_globals:
            _store(path, serialize.dumps(cres._reduce()))
        self._lock.release()

    def _path(self, signature: Any, context: Any) -> Path | None:
        if (folder := cache_folder()) is None:
            return None
        processor = context.codegen().magic_tuple()
        return (
            folder / f"{self._kernel.__name__}-{fingerprint(self._kernel, signature, processor, _COMPILER)}"
        )


def _stored(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return code if checksum == hashlib.sha256(code).digest() else None


def _store(path: Path, code: bytes) -> None:
    draft = path.with_name(f".draft-{uuid.uuid4().hex}")
    with suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@cache
def cache_folder() -> Path | None:
    """The first place that can be written to; never the install, which may be read-only or shared."""
    roots = (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111 (never raises)
    )
    name = f"usct-mpi-{os.getuid()}"
    for root in roots:
        if root and not root.startswith("~") and _is_ours(Path(root, name)):
            return Path(root, name)
    # Python finds no temporary folder where all are full or read-only.
    with suppress(OSError):
        if _is_ours(folder := Path(tempfile.gettempdir(), name)):
            return folder
    return None


def _is_ours(folder: Path) -> bool:
    """Cached code is run, so a folder that someone else made in a shared place will not do."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK)
    except OSError:
        return False

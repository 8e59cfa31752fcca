"""Trying an HDF5 file in a child process first, since HDF5 trusts a file's structure.

A few damaged bytes can make the library crash or loop for ever, which Python cannot catch. So a forked child
walks through all that the file describes, and only if it survives is the file opened here.
"""

import contextlib
import faulthandler
import functools
import os
import resource
import signal
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from usct_mpi.core.errors import InputError
from usct_mpi.parallel.launch import launched_ranks

# No single item of a sound file takes the library this long, in seconds of processor time.
_LOOPING_SECONDS = 5.0
# A child that only waits, on a slow disk or on a lock that a thread of its parent held, proves nothing.
_WAITING_SECONDS = 60
# Datasets up to this size are read whole, as long as they add up to less than the second.
_SMALL_BYTES, _MOST_BYTES = 2**20, 2**26
_FATAL = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGABRT, signal.SIGILL, signal.SIGPROF)


def check_survivable(path: Path, open_file: Callable[[Path], Any]) -> None:
    """Raise an InputError if reading the file would kill this process. Each version of it is tried once."""
    # Some interconnects forbid a rank to fork.
    if (launched_ranks() or 1) > 1:
        return
    state = path.stat()
    if _is_fatal(
        path.resolve(), open_file, (state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns)
    ):
        raise InputError("is damaged, so that the HDF5 library crashes or hangs on it; copy it again")


@functools.lru_cache(maxsize=2**14)
def _is_fatal(path: Path, open_file: Callable[[Path], Any], version: tuple[int, ...]) -> bool:
    try:
        with warnings.catch_warnings():
            # Python warns of a fork among threads.
            warnings.simplefilter("ignore")
            child = os.fork()
        if child == 0:
            try:
                _prepare_to_die_quietly()
                with open_file(path) as file:
                    _walk(file)
            finally:
                os._exit(0)
        return -os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) in _FATAL
    except OSError:
        return False


def _prepare_to_die_quietly() -> None:
    faulthandler.disable()
    for number in (*_FATAL, signal.SIGALRM):
        signal.signal(number, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    _restart_timers()


def _restart_timers() -> None:
    signal.setitimer(signal.ITIMER_PROF, _LOOPING_SECONDS)
    signal.alarm(_WAITING_SECONDS)


def _walk(file: Any) -> None:
    """Errors that Python can catch are left for the parent to meet."""
    pending, seen, budget = [(file, "/")], set(), _MOST_BYTES
    while pending:
        _restart_timers()
        group, name = pending.pop()
        with contextlib.suppress(Exception):
            item = group[name]
            if hash(item.id) in seen:
                continue
            seen.add(hash(item.id))
            with contextlib.suppress(Exception):
                for key in item.attrs:
                    with contextlib.suppress(Exception):
                        item.attrs[key]
            if hasattr(item, "keys"):
                pending += [(item, member) for member in item]
            elif (size := item.size * item.dtype.itemsize) <= min(_SMALL_BYTES, budget):
                budget -= size
                item[()]
            else:
                # This walks through the index of its chunks.
                item.id.get_storage_size()

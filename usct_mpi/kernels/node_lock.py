"""Taking turns among the processes of one machine, where going ahead together only wastes work."""

import errno
import hashlib
import socket
import time

_POLL_SECONDS = 0.1


class NodeLock:
    """It is a name in Linux's abstract namespace of local sockets, on which nothing listens.

    Unlike a file lock, that cannot hang on a network file system or leave a file behind. It is freed when its
    process ends. On other systems, and after `patience` seconds, `acquire` returns without the lock.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._held: socket.socket | None = None

    def acquire(self, name: str) -> None:
        self.release()
        address = f"\0usct-mpi-{hashlib.sha256(name.encode(errors='replace')).hexdigest()}"
        deadline = time.monotonic() + self._patience
        while time.monotonic() < deadline:
            try:
                self._held = socket.socket(socket.AF_UNIX)
                self._held.bind(address)
                return
            except OSError as error:
                self.release()
                if error.errno != errno.EADDRINUSE:
                    return
            time.sleep(_POLL_SECONDS)

    def release(self) -> None:
        if self._held is not None:
            self._held.close()
            self._held = None

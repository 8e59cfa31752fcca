"""Being asked to stop, as batch systems do before a job's time runs out."""

import os
import signal
from dataclasses import dataclass

# EX_TEMPFAIL: try again later.
STOPPED_STATUS = 75
# It names a file whose appearance asks for a stop. That works under launchers that pass no signal on.
STOP_FILE_VARIABLE = "USCT_STOP_FILE"


class Stopped(Exception):
    """The run was asked to stop, and has saved what it could."""


@dataclass
class StopRequest:
    received: bool = False
    file: str = ""

    def is_on_file(self) -> bool:
        return os.path.exists(self.file)  # noqa: PTH110 (never raises)


def stop_on_signals() -> StopRequest:
    """From now on, note SIGTERM and SIGUSR1 in place of dying from them, and watch for the stop file."""
    request = StopRequest(file=os.environ.get(STOP_FILE_VARIABLE, ""))
    for number in (signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda *_: setattr(request, "received", True))
    return request

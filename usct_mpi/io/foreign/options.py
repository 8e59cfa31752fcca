"""What the user says about the files, and what had to be inferred instead."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from usct_mpi.io.foreign.formats.contents import Contents

_log = logging.getLogger(__name__)
_STATE = ("inferred", "opened", "held_back")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The flags of `usct import`, in SI units. None leaves a thing to be inferred."""

    positions: str | None = None
    transmitters: str | None = None
    receivers: str | None = None
    relative: bool = False
    water_speed: float | None = None
    slice_z: tuple[float, ...] | None = None
    slice_spacing: float | None = None
    element_size: tuple[float, float] | None = None
    elevation_focus: float | None = None
    time_unit: float | None = None
    length_unit: float | None = None
    axes: tuple[str, ...] | None = None
    first_number: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    repeats: str | None = None
    sample_rate: float | None = None
    start_time: float | None = None
    demodulation_frequency: float | None = None
    # The rest is the state of one import.
    inferred: list[str] = field(default_factory=list)
    opened: dict[Path, Contents] = field(default_factory=dict)
    held_back: list[tuple[str, int]] | None = None

    def given(self) -> dict[str, Any]:
        """The flags that have a value."""
        flags = {flag.name: getattr(self, flag.name) for flag in fields(self)}
        return {name: value for name, value in flags.items() if value is not None and name not in _STATE}

    def quiet(self) -> "Options":
        """For trying a reading that may be dropped: what it finds is held back."""
        return replace(self, held_back=[])

    @contextmanager
    def trial(self) -> Iterator["Options"]:
        """Quiet options, whose findings are announced if the block does not raise."""
        yield (quiet := self.quiet())
        self.adopt(quiet)

    def adopt(self, quiet: "Options") -> None:
        for finding, level in quiet.held_back or ():
            self.announce(finding, level)

    def announce(self, finding: str, level: int = logging.INFO) -> None:
        """Tell the user, once, of something inferred, and keep it for the scan's record."""
        if self.held_back is not None:
            self.held_back.append((finding, level))
        elif finding not in self.inferred:
            self.inferred.append(finding)
            _log.log(level, finding)

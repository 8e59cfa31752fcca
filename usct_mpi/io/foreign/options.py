"""What the user says about the files, and what had to be inferred instead."""

import logging
from dataclasses import dataclass, field

_log = logging.getLogger(__name__)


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
    inferred: list[str] = field(default_factory=list)

    def announce(self, finding: str, level: int = logging.INFO) -> None:
        """Tell the user, once, of something inferred, and keep it for the scan's record."""
        if finding not in self.inferred:
            self.inferred.append(finding)
            _log.log(level, finding)

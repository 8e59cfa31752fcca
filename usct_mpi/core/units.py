"""Quantities as people type them: a bare number is SI, and `0.5mm` or `350kHz` work too."""

import math
import re
from collections.abc import Collection

from usct_mpi.core.errors import InputError

UNITS: dict[str, dict[str, float]] = {
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0},
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9},
    "speed": {"m/s": 1.0, "km/s": 1e3, "mm/us": 1e3},
    "size": {"B": 1.0, "kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12, "MiB": 2.0**20, "GiB": 2.0**30},
    "share": {"%": 1e-2},
}

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")


def unit_factor(unit: str, kind: str) -> float | None:
    """The SI value of one `unit`, or None if it is no unit of this `kind`."""
    spelling = unit.replace("µ", "u").replace("μ", "u").lower()
    return {name.lower(): factor for name, factor in UNITS[kind].items()}.get(spelling)


def parse_quantity(value: str | float, kind: str) -> float:
    """The SI value of a number, or of text such as `0.5mm`."""
    match = _QUANTITY.fullmatch(str(value))
    if match:
        factor = unit_factor(match[2], kind) if match[2] else 1.0
        if factor is not None and math.isfinite(float(match[1]) * factor):
            return float(match[1]) * factor
    raise InputError(f"{value!r} is no {kind}; give a plain number, or one with {', '.join(UNITS[kind])}")


def parse_element_size(value: object) -> tuple[float, float]:
    """A width and a height in m, from two quantities or from text such as `1.6mm,24mm`."""
    parts = value.split(",") if isinstance(value, str) else value
    if not isinstance(parts, Collection) or len(parts) != 2:
        raise InputError(f"{value!r} is no width and height; give both, such as 1.6mm,24mm or 1.6mm,0")
    width, height = (parse_quantity(part, "length") for part in parts)
    if min(width, height) < 0:
        raise InputError(f"{value!r} holds a length below zero; a point has the size 0,0")
    return width, height


def format_size(size: float) -> str:
    if size < 1e3:
        return f"{size:.0f} bytes"
    for unit in ("kB", "MB"):
        if (count := size / UNITS["size"][unit]) < 999.5:
            return f"{count:.3g} {unit}"
    return f"{size / 1e9:,.1f} GB"


def format_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def format_frequency(hertz: float) -> str:
    scale, prefix = next((pair for pair in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if hertz >= pair[0]), (1, ""))
    return f"{hertz / scale:.4g} {prefix}Hz"

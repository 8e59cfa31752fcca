"""Measurements as text for people, and as JSON or CSV for a study. All three use the same units."""

import csv
import io
import json
import math
from typing import Any

from usct_mpi.core.image import MAP_UNITS
from usct_mpi.core.measuring.measure import Measurements

Row = dict[str, Any]


def row_of(found: Measurements) -> Row:
    """The numbers by names that end in their units; None for what the image cannot give."""
    size, factor = ("area_cm2", 1e4) if found.labels.ndim == 2 else ("volume_ml", 1e6)
    row = {
        size: factor * found.volume,
        "gland_percent": 100 * found.gland_share,
        "mean_speed_m_s": found.mean_speed,
        "mean_attenuation_db_cm_mhz": found.mean_attenuation,
        "skin_mm": 1e3 * found.skin_thickness,
    }
    if found.labels.ndim == 3:
        low, high = found.z_range or (math.nan, math.nan)
        row |= {"z_low_mm": 1e3 * low, "z_high_mm": 1e3 * high}
    if found.region:
        row[f"region_{size}"] = factor * found.region_volume
    for name, statistics in found.region.items():
        row |= {f"region_{name}_{key}": value for key, value in statistics.items()}
    rounded = {name: float(f"{value:.7g}") if math.isfinite(value) else None for name, value in row.items()}
    return rounded | {"warnings": found.warnings}


def as_json(rows: list[Row]) -> str:
    return json.dumps(rows, indent=2)


def as_csv(rows: list[Row]) -> str:
    last = ("warnings", "error")
    columns = [*dict.fromkeys(name for row in rows for name in row if name not in last), *last]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"warnings": " | ".join(row.get("warnings", ()))} for row in rows)
    return text.getvalue().removesuffix("\n")


def as_text(title: str, found: Measurements) -> str:
    lines = {"area" if found.labels.ndim == 2 else "volume": _size(found, found.volume)}
    if found.z_range:
        lines["volume"] += f", from z = {1e3 * found.z_range[0]:.1f} to {1e3 * found.z_range[1]:.1f} mm"
    if math.isfinite(found.gland_share):
        lines["gland"] = f"{found.gland_share:.1%} of the tissue inside the skin"
        lines["skin"] = f"{1e3 * found.skin_thickness:.1f} mm, with the image's blur"
    if math.isfinite(found.mean_speed):
        lines["mean speed"] = f"{found.mean_speed:.1f} m/s"
    if math.isfinite(found.mean_attenuation):
        lines["mean attenuation"] = f"{found.mean_attenuation:.3f} {MAP_UNITS['attenuation']}"
    if found.region:
        lines["region"] = _size(found, found.region_volume)
    for name, statistics in found.region.items():
        style = ".1f" if name in ("sound_speed", "density") else ".3g"
        mean, std, low, median, high = (format(value, style) for value in statistics.values())
        lines[f"  {name.replace('_', ' ')}"] = (
            f"{mean} ± {std} {MAP_UNITS[name]}; median {median}, from {low} to {high}"
        )
    return "\n".join([title, *(f"  {name:<18}{text}" for name, text in lines.items())])


def _size(found: Measurements, size: float) -> str:
    return f"{1e4 * size:.4g} cm²" if found.labels.ndim == 2 else f"{1e6 * size:.4g} mL"

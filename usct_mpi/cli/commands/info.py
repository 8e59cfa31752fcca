"""`usct info`."""

import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from usct_mpi.cli.options import FILE
from usct_mpi.core.deferred import blocks
from usct_mpi.core.image import MAP_UNITS, Image, doubts_of, failed_slices, warnings_of
from usct_mpi.core.scan import Scan, is_reciprocal
from usct_mpi.core.stages import held_out_misfits, result_stage, stage_images
from usct_mpi.core.units import format_duration, format_frequency, format_size
from usct_mpi.io.dictionary_file import read_dictionary
from usct_mpi.io.hdf5 import file_kind, read_faults
from usct_mpi.io.image_file import read_image
from usct_mpi.io.scan_file import open_scan

Facts = Iterator[tuple[str, str]]

_EMPTY: tuple[Any, ...] = ({}, [], None, "")
_LONGEST_LIST = 16
_FACE_LENGTHS = ("element_size", "element_width", "element_height", "elevation_focus")
# Numbers of a record that are hard to read in SI units, by their names.
_FORMATS: dict[str, Callable[[float], str]] = {
    "seconds": format_duration,
    **dict.fromkeys(("memory", "peak_memory"), format_size),
    **dict.fromkeys(("frequency", "frequencies", "max_frequency", "pulse_frequency"), format_frequency),
    **dict.fromkeys(
        ("spacing", "extent", "diameter", "radius", "z", "array_z", "position_error", *_FACE_LENGTHS),
        lambda metres: f"{1e3 * metres:.4g} mm",
    ),
    **dict.fromkeys(
        ("system_delay", "water_shot_delay", "pulse_duration"), lambda seconds: f"{1e6 * seconds:.4g} µs"
    ),
    **dict.fromkeys(("noise", "scatter"), lambda seconds: f"{1e9 * seconds:.4g} ns"),
}
# Holds a number and its unit on one line, and is printed as a space.
_TIE = "\N{NO-BREAK SPACE}"


@click.command()
@click.argument("files", nargs=-1, required=True, type=FILE)
def command(files: tuple[Path, ...]) -> None:
    """Say what each of FILES holds, and how it was made."""
    for file in files:
        kind = file_kind(file)
        # A damaged record or history can hold anything.
        with read_faults(file), np.errstate(all="ignore"):
            facts = list(_facts(file, kind))
        click.echo(f"{file}: {kind}, {format_size(file.stat().st_size)}")
        width = max(len(name) for name, _ in facts) + 4
        for name, text in facts:
            label = f"  {name.replace('_', ' ')}".ljust(width)
            lines = textwrap.fill(
                text, 110, initial_indent=label, subsequent_indent=" " * width, break_on_hyphens=False
            )
            click.echo(lines.replace(_TIE, " "))


def _facts(file: Path, kind: str) -> Facts:
    if kind == "scan":
        with open_scan(file) as scan:
            yield from _array_facts(scan)
            yield from _measurement_facts(scan)
            yield from _record_facts(scan.record)
    elif kind == "dictionary":
        dictionary = read_dictionary(file)
        yield "content", str(dictionary)
        yield from _record_facts(dictionary.record)
    else:
        yield from _image_facts(read_image(file))


def _image_facts(image: Image) -> Facts:
    doubts = doubts_of(image)
    yield from (("UNTRUSTWORTHY", text) for text in doubts)
    yield from (("warning", text) for text in warnings_of(image) if text not in doubts)
    yield (
        "grid",
        f"{'×'.join(map(str, image.sound_speed.shape))} ({', '.join('xyz'[: len(image.axes)][::-1])})",
    )
    for name, axis in zip("xyz", image.axes, strict=False):
        steps = f", in steps of {_span(np.diff(axis) * 1e3, 'mm', 3)}" if len(axis) > 1 else ""
        yield name, _span(axis * 1e3, "mm") + steps
    yield "water speed", f"{image.water_speed:.6g} m/s"
    for name, values in image.maps.items():
        yield name, _span(values, MAP_UNITS[name])
    yield from _history_facts(image.history)
    for name, text in held_out_misfits(image).items():
        yield f"{name}, held out", text
    if image.stages:
        result = result_stage(image)
        yield "stages", ", ".join(name + " (the result)" * (name == result) for name in stage_images(image))
    for index, reason in failed_slices(image).items():
        yield f"FAILED slice {index}", f"z = {1e3 * image.axes[2][index]:g} mm, filled with water: {reason}"
    told = ("failed_slices", "slices", "warnings", "held_out", "result")
    yield from _record_facts({name: value for name, value in image.record.items() if name not in told})


def _history_facts(history: dict[str, np.ndarray]) -> Facts:
    if not {"stage", "slice", "misfit", "frequency", "seconds"} <= history.keys():
        return
    for stage in dict.fromkeys(history["stage"]):
        rows = {name: column[history["stage"] == stage] for name, column in history.items()}
        last = np.array(list(dict(zip(rows["slice"], rows["misfit"], strict=True)).values()))
        misfit = _span(100 * last, "%", 3) if rows["frequency"].any() else _span(1e9 * last, "ns", 3)
        slices = f" over {len(last)} slices" if len(last) > 1 else ""
        time = format_duration(rows["seconds"].sum())
        yield (
            str(stage),
            f"{len(rows['misfit'])} iterations{slices} in {time}, ending at a misfit of {misfit}",
        )


def _array_facts(scan: Scan) -> Facts:
    kinds = {"transmitters": scan.transmitters, "receivers": scan.receivers}
    for name, positions in ({"elements": scan.receivers} if is_reciprocal(scan) else kinds).items():
        box = (
            f"{axis} {_span(1e3 * column, 'mm', 4)}" for axis, column in zip("xyz", positions.T, strict=False)
        )
        yield name, f"{len(positions)}; {', '.join(box)}"
    if scan.element_size is not None:
        width, height = scan.element_size
        yield "element size", f"{1e3 * width:.4g} mm wide, {1e3 * height:.4g} mm tall"
    if scan.elevation_focus is not None:
        yield "elevation focus", f"{1e3 * scan.elevation_focus:.4g} mm"
    if scan.slice_z is not None:
        yield "slices", f"{len(scan.slice_z)}; z {_span(1e3 * scan.slice_z, 'mm')}"
    yield (
        "water speed",
        f"{scan.water_speed:.6g} m/s" if scan.water_speed else "not given; estimated when needed",
    )


def _measurement_facts(scan: Scan) -> Facts:
    if scan.travel_times is not None:
        yield "travel times", _measured_times(scan.travel_times)
    if scan.pick_quality is not None:
        yield "pick quality", "one weight for each travel time"
    if scan.fields is not None and scan.frequencies is not None:
        water = "without" if scan.incident_fields is None else "with"
        count, band = len(scan.frequencies), _span(scan.frequencies / 1e3, "kHz")
        yield "fields", f"{band} ({count} in all), {scan.beam} sources, {water} a water shot"
    if scan.traces is not None and scan.sample_rate is not None:
        samples = scan.traces.shape[-1]
        window = _span(1e6 * (scan.start_time + np.array([0, samples - 1]) / scan.sample_rate), "µs")
        yield (
            "traces",
            f"{samples} samples of {scan.traces.dtype} at {scan.sample_rate / 1e6:g} MHz, {window}",
        )
    if scan.demodulation_frequency:
        yield "demodulated at", format_frequency(scan.demodulation_frequency)


def _measured_times(times: Any) -> str:
    count, ends = 0, []
    for block in blocks(times):
        values = times[block]
        values = values[np.isfinite(values) & (values > 0)]
        count += values.size
        ends += [values.min(), values.max()] if values.size else []
    span = f", {_span(1e6 * np.array(ends), 'µs', 4)}" if ends else ""
    return f"{count:,} of {np.prod(times.shape):,} measured{span}"


def _record_facts(record: dict[str, Any]) -> Facts:
    for name, value in record.items():
        if name in ("surface", "surfaces") and value and isinstance(value, list | dict):
            yield (
                name,
                f"from the skin's echoes, at {len(value)} {'points' if name == 'surface' else 'heights'}",
            )
        elif value not in _EMPTY:
            yield name, _plain(name, value)


def _plain(name: str, value: Any, nested: bool = False) -> str:
    if isinstance(value, dict):
        text = ", ".join(
            f"{key}={_plain(key, entry, True)}" for key, entry in value.items() if entry not in _EMPTY
        )
    elif isinstance(value, list) and len(value) > _LONGEST_LIST:
        text = f"{len(value)}{_TIE}values"
    elif isinstance(value, list):
        text = ", ".join(_plain(name, entry, True) for entry in value)
    elif isinstance(value, float):
        return _FORMATS.get(name, "{:.6g}".format)(value).replace(" ", _TIE)
    else:
        return str(value)
    return f"({text})" if nested else text


def _span(values: np.ndarray, unit: str, digits: int = 5) -> str:
    ends = (f"{float(f'{end:.{digits}g}'):g}" for end in np.round([values.min(), values.max()], 9) + 0.0)
    return f"{' to '.join(dict.fromkeys(ends))} {unit}"

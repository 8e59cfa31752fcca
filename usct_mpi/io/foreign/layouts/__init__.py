"""Published layouts, recognised by the names of their variables. A new one is a reader and a row here."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan
from usct_mpi.io.foreign.formats.contents import Variable
from usct_mpi.io.foreign.geometry import Geometry
from usct_mpi.io.foreign.layouts.ring_fields import fields_scan
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.positions import read_geometry
from usct_mpi.io.foreign.sources import contents_of
from usct_mpi.io.foreign.stacks import in_slice_order
from usct_mpi.io.foreign.times import times_scan
from usct_mpi.io.foreign.traces import traces_scan
from usct_mpi.io.foreign.variables import describe

Files = dict[str, dict[str, Variable]]


class Layout(NamedTuple):
    """Each file that holds all of `measurement` is a slice. `positions` may be in any file."""

    title: str
    measurement: tuple[str, ...]
    positions: tuple[str, ...]
    read: Callable[[Files, Geometry, Options], Scan]


def _times(name: str, *, relative: bool) -> Callable[[Files, Geometry, Options], Scan]:
    def read(files: Files, geometry: Geometry, options: Options) -> Scan:
        sources = [f"{file}:{name}" for file in files]
        return times_scan(sources, replace(options, relative=relative or options.relative), geometry)

    return read


def _channel_data(files: Files, geometry: Geometry, options: Options) -> Scan:
    """As the in-vivo scans of rehmanali1994/WaveformInversionUST."""
    sources = [f"{file}:full_dataset" for file in files]
    return traces_scan(sources, options, geometry, published=("sample", "rx", "tx"))


LAYOUTS = (
    Layout("channel data", ("full_dataset", "time"), ("transducerPositionsXY",), _channel_data),
    Layout("a ring's fields", ("REC_DATA", "f"), ("x_circ", "y_circ"), fields_scan),
    Layout("open-UST delays", ("delta_tof",), ("element_positions",), _times("delta_tof", relative=True)),
    Layout("travel times", ("times",), ("positions",), _times("times", relative=False)),
)


def layout_scan(paths: Sequence[str], options: Options) -> Scan:
    """The scan in files of one layout. Positions in the options outrank the files' own."""
    files = {path: contents_of(Path(path), options).variables for path in paths}
    layout = _recognise(files)
    options.announce(f"the layout is {layout.title} ({', '.join(layout.measurement)})")
    slices = in_slice_order([path for path in paths if _holds(files[path], layout.measurement)], options)
    placed = [
        f"{path}:{','.join(layout.positions)}" for path in paths if _holds(files[path], layout.positions)
    ]
    geometry = read_geometry(options, placed[0] if placed else None)
    if not (options.positions or options.transmitters):
        _check_one_array(placed[1:], geometry, options)
    return layout.read({path: files[path] for path in slices}, geometry, options)


def _holds(variables: dict[str, Variable], names: tuple[str, ...]) -> bool:
    return all(name in variables for name in names)


def _recognise(files: Files) -> Layout:
    layout = next((row for row in LAYOUTS for held in files.values() if row.measurement[0] in held), None)
    for path, variables in files.items():
        content = f"holds {describe([*variables.values()])}" if variables else "holds no named arrays"
        if any(name.startswith("TASElements") for name in variables):
            raise InputError(f"{path}: is KIT's geometry, with no measurement; give it as --positions")
        if layout is None:
            raise InputError(
                f"{path}: {content}, and so is in no known layout (see docs/import.md); "
                "give it as --times FILE[:VAR] or --traces FILE[:VAR], with --positions FILE[:VAR]"
            )
        lacking = [name for name in layout.measurement if name not in variables]
        if 0 < len(lacking) < len(layout.measurement):
            raise InputError(f"{path}: lacks the array {lacking[0]}; save it again with that")
        if not (_holds(variables, layout.measurement) or _holds(variables, layout.positions)):
            raise InputError(
                f"{path}: {content}, unlike the other files, which are {layout.title} "
                f"({', '.join(layout.measurement)}); leave it out, or give it as --positions"
            )
    assert layout is not None
    return layout


def _check_one_array(sources: list[str], geometry: Geometry, options: Options) -> None:
    for source in sources:
        other = read_geometry(options, source).transmitters
        if (
            other.shape != geometry.transmitters.shape
            or abs(other - geometry.transmitters).max() > 1e-6 * geometry.width
        ):
            raise InputError(
                f"{source}: differs from {geometry.source}; import the files apart, or give --positions"
            )

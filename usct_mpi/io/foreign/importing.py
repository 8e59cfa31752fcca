"""From the files that the user names to a scan."""

from collections.abc import Sequence
from dataclasses import replace

from usct_mpi.core.errors import InputError, about
from usct_mpi.core.plausibility import check_plausible
from usct_mpi.core.scan import Scan
from usct_mpi.core.version import VERSION
from usct_mpi.io.foreign.layouts import layout_scan
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.positions import read_geometry
from usct_mpi.io.foreign.sources import contents_of, each_sheet, split_source
from usct_mpi.io.foreign.stacks import in_slice_order
from usct_mpi.io.foreign.times import times_scan
from usct_mpi.io.foreign.traces import traces_scan


def import_scan(files: Sequence[str], options: Options, *, times: bool = False, traces: bool = False) -> Scan:
    """A scan from files in a published layout, or from FILE[:VAR] sources of `times` or of `traces`.

    Large measurements stay in their files until they are indexed, and what is inferred from them then
    still joins the scan's record.
    """
    given = options.given()
    options = replace(options, water_speed=_water_speed(options))
    # Text and workbooks are in no published layout.
    times = times or not (traces or contents_of(split_source(files[0])[0], options).variables)
    if times or traces:
        sources = in_slice_order(each_sheet(files[0], options) if len(files) == 1 else files, options)
    if times:
        scan = times_scan(sources, options)
    elif traces:
        scan = traces_scan(sources, options, read_geometry(options, str(split_source(sources[0])[0])))
    else:
        scan = layout_scan(files, options)
    if scan.traces is None and {"sample_rate", "start_time", "demodulation_frequency"}.intersection(given):
        raise InputError(
            f"{files[0]}: holds no traces; drop --sample-rate, --start-time and --demodulation-frequency"
        )
    scan = replace(scan, element_size=options.element_size, elevation_focus=options.elevation_focus)
    with about(files[0]):
        check_plausible(replace(scan, travel_times=None))
    record = {"version": VERSION, "files": list(files), "options": given, "inferred": options.inferred}
    return replace(scan, record={"import": record})


def _water_speed(options: Options) -> float | None:
    speed = options.water_speed
    if speed is not None and 1 < speed < 2:
        options.announce(f"the water speed {speed:g} is in mm/µs")
        return 1e3 * speed
    if speed is not None and speed <= 100:
        raise InputError(f"--water-speed {speed:g} is too slow; give m/s, or °C with --water-temperature")
    return speed

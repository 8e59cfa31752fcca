"""Raw traces, laid out as the in-vivo scans of rehmanali1994/WaveformInversionUST."""

import numpy as np

from usct_mpi.core.deferred import Deferred
from usct_mpi.core.errors import InputError, about
from usct_mpi.core.plausibility import TIME_UNITS, TYPICAL_WATER_SPEED
from usct_mpi.core.scan import Scan
from usct_mpi.io import hdf5
from usct_mpi.io.foreign.formats.contents import Variable
from usct_mpi.io.foreign.layouts.axes import axis_order
from usct_mpi.io.foreign.lazy import permuted, stacked
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.positions import Geometry, in_metres
from usct_mpi.io.foreign.stacks import slice_heights
from usct_mpi.io.foreign.variables import real_values


def traces_scan(files: dict[str, dict[str, Variable]], geometry: Geometry, options: Options) -> Scan:
    """Every file is checked now, and its traces are read only when they are indexed."""
    paths = list(files)
    if options.relative:
        raise InputError(f"{paths[0]}: holds traces, and --relative is for travel times; drop it")
    geometry = in_metres(geometry, options)
    clocks, orders = [], []
    for path, variables in files.items():
        with about(path):
            clocks.append(_sample_times(variables["time"], geometry, options))
            _check_one_clock(clocks[-1], clocks[0], paths[0])
            stored, sizes = variables["full_dataset"], geometry.sizes | {"sample": len(clocks[0])}
            hdf5.check_size(stored.name, stored.shape, stored.dtype, hdf5.LARGEST_DATASET_BYTES)
            orders.append(axis_order(stored.name, stored.shape, ("sample", "rx", "tx"), sizes, options))

    def open_slice(index: int) -> Deferred:
        values = files[paths[index]]["full_dataset"].open()
        if values.dtype.kind == "c":
            raise InputError(
                f"{paths[index]}: full_dataset is complex; save the real, radio-frequency traces"
            )
        return permuted(values, orders[index])

    dtype = np.result_type(*{variables["full_dataset"].dtype for variables in files.values()})
    traces = stacked(open_slice, (len(paths), *sizes.values()), dtype)
    return Scan(
        geometry.transmitters,
        geometry.receivers,
        water_speed=options.water_speed,
        slice_z=slice_heights(len(paths) if len(paths) > 1 else None, geometry, options),
        traces=traces if len(paths) > 1 else traces.part(0),
        sample_rate=float((len(clocks[0]) - 1) / np.ptp(clocks[0])),
        start_time=float(clocks[0][0]),
    )


def _sample_times(variable: Variable, geometry: Geometry, options: Options) -> np.ndarray:
    time = real_values(variable).ravel()
    if len(time) < 2 or not np.isfinite(time).all() or time[-1] <= time[0]:
        raise InputError("time must hold the increasing time of every sample; correct it")
    if np.abs(time - np.linspace(time[0], time[-1], len(time))).max() > 0.05 * np.ptp(time) / len(time):
        raise InputError("time is not evenly spaced; resample the traces at one rate")
    if options.time_unit:
        return time * options.time_unit
    # A recording ends about when sound has crossed the array.
    crossings = time[-1] * TYPICAL_WATER_SPEED / geometry.width
    name = next((name for name, unit in TIME_UNITS.items() if 0.1 < crossings * unit < 100), None)
    if name is None or (time[1] - time[0] == 1 and name != "ns"):
        raise InputError(
            f"time runs from {time[0]:g} to {time[-1]:g}, which does not tell its unit; "
            "give --time-unit (for counts of samples, their interval, such as 80ns)"
        )
    if name != "s":
        options.announce(f"time is in {name}, by the length of the recording")
    return time * TIME_UNITS[name]


def _check_one_clock(time: np.ndarray, first: np.ndarray, first_path: str) -> None:
    if len(time) != len(first) or np.abs(time - first).max() > 0.01 * (first[1] - first[0]):
        raise InputError(f"is sampled at other times than {first_path}; import the two apart")

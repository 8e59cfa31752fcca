"""Complex fields on a ring, laid out as RecordedData.mat of Alighieri1231/WaveformInversionUST."""

import numpy as np

from usct_mpi.core.errors import InputError, about
from usct_mpi.core.plausibility import TYPICAL_WATER_SPEED
from usct_mpi.core.scan import Scan
from usct_mpi.core.units import format_frequency
from usct_mpi.io.foreign.clocks import frequency_unit
from usct_mpi.io.foreign.formats.contents import Variable
from usct_mpi.io.foreign.geometry import Geometry, in_metres
from usct_mpi.io.foreign.layouts.axes import axis_order
from usct_mpi.io.foreign.lazy import stacked
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.stacks import slice_heights
from usct_mpi.io.foreign.variables import real_values


def fields_scan(files: dict[str, dict[str, Variable]], geometry: Geometry, options: Options) -> Scan:
    """The layout's time factor is exp(+iωt), so its fields are conjugated. Its true image is not read."""
    paths = list(files)
    if options.relative or options.time_unit:
        raise InputError(f"{paths[0]}: holds fields; drop --relative and --time-unit, which are for times")
    geometry = in_metres(geometry, options)
    with about(paths[0]):
        frequencies = _frequencies(files[paths[0]]["f"], geometry, options)
    options.announce("the fields are conjugated, from exp(+iωt) to exp(−iωt)")

    def open_slice(index: int) -> np.ndarray:
        variables = files[paths[index]]
        with about(paths[index]):
            if not np.array_equal(_frequencies(variables["f"], geometry, options), frequencies):
                raise InputError(f"has other frequencies than {paths[0]}; import the two apart")
            return _fields(variables["REC_DATA"], len(frequencies), geometry, options)

    fields = stacked(open_slice, (len(paths), len(frequencies), *geometry.sizes.values()), np.dtype(complex))
    with about(paths[0]):
        return Scan(
            geometry.transmitters,
            geometry.receivers,
            water_speed=options.water_speed,
            slice_z=slice_heights(len(paths) if len(paths) > 1 else None, geometry, options),
            frequencies=frequencies,
            fields=fields if len(paths) > 1 else fields[0],
        )


def _frequencies(variable: Variable, geometry: Geometry, options: Options) -> np.ndarray:
    values = real_values(variable).ravel()
    unit = frequency_unit(values.max(), geometry.width / (options.water_speed or TYPICAL_WATER_SPEED))
    if unit is None:
        raise InputError(f"f is {values.max():g}, which suits this array in no unit; give it in Hz")
    if unit != 1:
        options.announce(f"f counts in {format_frequency(unit)}, by the array's width in wavelengths")
    return values * unit


def _fields(variable: Variable, count: int, geometry: Geometry, options: Options) -> np.ndarray:
    sizes = ({"frequency": count} if count > 1 else {}) | geometry.sizes
    order = axis_order(variable.name, variable.shape, ("tx", "rx", "frequency")[: len(sizes)], sizes, options)
    fields = variable.load().transpose(order).reshape(count, *geometry.sizes.values())
    if fields.dtype.kind != "c":
        raise InputError(f"{variable.name} is real; save the complex fields")
    return np.where(np.isfinite(fields) & (fields != 0), fields.conj(), np.nan)

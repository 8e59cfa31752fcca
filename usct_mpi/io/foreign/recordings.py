"""Finding the array of traces in a file, and which of its axes is which."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np

from usct_mpi.core.deferred import Deferred
from usct_mpi.core.errors import InputError
from usct_mpi.io import hdf5
from usct_mpi.io.foreign.axes import Axes, best_fitting, check_axes
from usct_mpi.io.foreign.formats.contents import Variable
from usct_mpi.io.foreign.geometry import Geometry
from usct_mpi.io.foreign.lazy import permuted, squeezed
from usct_mpi.io.foreign.limits import MOST_COLUMNS
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.sources import contents_of, read_table, split_source
from usct_mpi.io.foreign.variables import Wanted, choose, describe, dotted, last_part, required

OURS = ("slice", "tx", "rx", "sample")

_WANTED = Wanted(
    "the traces",
    "an array of transmitters, receivers and samples, or a matrix for each shot",
    lambda shape: 2 if len(shape) > 2 else int(len(shape) == 2 and min(shape) > MOST_COLUMNS),
    ["traces?|full_dataset|(rf|iq|channel|sensor)(_?data)?|a_?scans?", "signals?|waveforms?|data"],
)
_PARTS = (("i", "q"), ("re", "im"), ("real", "imag"))
_SAMPLED_SHOTS = 5


class Recording(NamedTuple):
    """The traces of one file, without axes of length 1, and the file's other arrays, the nearest first."""

    traces: Variable
    beside: list[Variable]


def read_recording(source: str, geometry: Geometry, options: Options) -> Recording:
    """VAR is an array, or the two that hold I and Q. A sheet has a column for each receiver."""
    path, name = split_source(source)
    variables = contents_of(path, options).variables
    if not variables:
        return _from_sheet(source, geometry, options)
    if "," in name:
        chosen = [required(variables, part)[0] for part in name.split(",")]
    else:
        candidates = required(variables, name) if name else list(variables.values())
        chosen = _in_phase_and_quadrature(candidates, options) or choose(candidates, _WANTED, options)
    stored = chosen[0] if len(chosen) == 1 else _as_complex(chosen)
    hdf5.check_size(stored.name, stored.shape, stored.dtype, hdf5.LARGEST_DATASET_BYTES)
    traces = Variable(stored.name, stored.sides, stored.dtype, lambda: squeezed(stored.open()))
    group = dotted(chosen[0].name).rpartition(".")[0]
    others = [variable for variable in variables.values() if all(variable is not own for own in chosen)]
    return Recording(traces, sorted(others, key=lambda variable: not dotted(variable.name).startswith(group)))


def with_parts_joined(traces: Variable, axis: int) -> Variable:
    """Complex traces from real ones that have I and Q along `axis`."""
    order = [axis, *(n for n in range(len(traces.shape)) if n != axis)]
    shape = tuple(traces.shape[n] for n in order[1:])

    def part(index: int) -> Variable:
        return Variable(traces.name, shape, traces.dtype, lambda: permuted(traces.open(), order).part(index))

    return _as_complex([part(0), part(1)])


def possible_orders(
    traces: Variable, samples: int | None, geometry: Geometry, options: Options
) -> list[Axes]:
    """The names of the axes in each order that their lengths allow, the usual orders first."""
    shape, sizes = traces.shape, geometry.sizes | ({"sample": samples} if samples else {})
    if not 2 <= len(shape) <= 4:
        raise InputError(f"{describe([traces])} is no array of traces; name one as FILE:VAR")
    names = OURS[-len(shape) :]
    if options.axes:
        check_axes(options.axes, names, traces.name)
    # The samples come last in C, and first in MATLAB, whose other axes are then reversed too.
    orders = sorted(itertools.permutations(names), key=lambda order: (order != names[::-1], order != names))
    orders = [options.axes] if options.axes else orders
    lengths = [dict(zip(order, shape, strict=True)) for order in orders]
    fitting = [tuple(own) for own in lengths if all(own[name] == sizes.get(name, own[name]) for name in own)]
    if not fitting:
        expected = ", ".join(str(sizes.get(name, "any")) for name in orders[0])
        raise InputError(
            f"{traces.name} has shape {shape}, but ({', '.join(orders[0])}) is ({expected}); "
            "check the positions, or give its order with --axes"
        )
    if len(shape) == 4:
        longest = max(shape[order.index("sample")] for order in fitting)
        fitting = [order for order in fitting if shape[order.index("sample")] == longest]
    if geometry.is_reciprocal and len(shape) > 2:
        # Where each element does both, the two orders give the same paths.
        distinct: dict[Axes, Axes] = {}
        for order in fitting:
            distinct.setdefault(tuple(name.replace("rx", "tx") for name in order), order)
        return list(distinct.values())
    return fitting


def orders_by_arrivals(values: Any, orders: list[Axes], distances: np.ndarray) -> list[Axes]:
    """Those of the `orders` in which the strongest arrivals come the later, the longer their paths are.

    `distances` has a row for each transmitter in `values`.
    """
    misfits = {}
    shots = np.unique(np.linspace(0, len(distances) - 1, _SAMPLED_SHOTS).astype(int))
    for order in orders:
        ours = in_our_order(values, order)
        ours = ours.part(len(ours) // 2) if ours.ndim == 4 else ours
        traces = np.concatenate([ours[int(shot)] if ours.ndim == 3 else ours[...] for shot in shots])
        with np.errstate(all="ignore"):
            traces = np.nan_to_num(traces.astype(np.complex64))
            arrival = np.abs(traces - traces.mean(axis=1, keepdims=True)).argmax(axis=1)
        misfits[order] = _misfit_to_line(distances[shots].ravel(), arrival)
    return best_fitting(misfits)


def in_our_order(values: Any, order: Axes) -> Deferred:
    return permuted(values, [order.index(name) for name in OURS[-len(order) :]])


def _misfit_to_line(distance: np.ndarray, arrival: np.ndarray) -> float:
    """The typical distance from a robust line (Theil 1950), as a share of the arrivals' own spread."""
    order, half = np.argsort(distance, kind="stable"), len(distance) // 2
    near, far = order[:half], order[half : 2 * half]
    slope = np.median((arrival[far] - arrival[near]) / np.maximum(distance[far] - distance[near], 1e-12))
    rest = arrival - max(slope, 0) * distance
    spread, left = (np.median(np.abs(values - np.median(values))) + 0.5 for values in (arrival, rest))
    return float(left / spread)


def _in_phase_and_quadrature(candidates: list[Variable], options: Options) -> list[Variable]:
    arrays = [variable for variable in candidates if _WANTED.fit(variable.sides)]
    if any(_WANTED.fit(variable.sides) == 2 for variable in arrays):
        arrays = [variable for variable in arrays if _WANTED.fit(variable.sides) == 2]
    words = [set(re.findall("[a-z]+", re.sub("data", " ", last_part(v).lower()))) for v in arrays]
    for names in _PARTS:
        found = [[v for v, own in zip(arrays, words, strict=True) if name in own] for name in names]
        if all(len(matches) == 1 for matches in found) and found[0][0] is not found[1][0]:
            options.announce(
                f"the traces are complex, with the parts {found[0][0].name} and {found[1][0].name}"
            )
            return [found[0][0], found[1][0]]
    return []


def _as_complex(parts: list[Variable]) -> Variable:
    if len(parts) != 2 or parts[0].shape != parts[1].shape or any(part.dtype.kind == "c" for part in parts):
        raise InputError(f"{describe(parts)} are not I and Q, which are two real arrays of one shape")
    dtype = np.result_type(parts[0].dtype, parts[1].dtype, np.complex64)

    def open_both() -> Deferred:
        real, imaginary = (part.open() for part in parts)
        return Deferred(parts[0].shape, dtype, lambda at: np.asarray(real[at] + 1j * imaginary[at], dtype))

    return Variable(parts[0].name, parts[0].shape, dtype, open_both)


def _from_sheet(source: str, geometry: Geometry, options: Options) -> Recording:
    """An oscilloscope's file has the samples' times in a first column."""
    values = read_table(source, _WANTED, options).without_gaps().values
    if values.shape[1] == geometry.sizes["rx"] + 1 and (np.diff(values[:, 0]) > 0).all():
        return Recording(
            Variable.holding(values[:, 1:], "the table"), [Variable.holding(values[:, 0], "time")]
        )
    return Recording(Variable.holding(values, "the table"), [])

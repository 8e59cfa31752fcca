"""Scans of traces, from one array or from a file for each slice or for each shot."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from usct_mpi.core.deferred import Deferred
from usct_mpi.core.errors import InputError, about
from usct_mpi.core.plausibility import TYPICAL_WATER_SPEED, check_plausible
from usct_mpi.core.scan import Scan
from usct_mpi.io.foreign import clocks
from usct_mpi.io.foreign.axes import Axes
from usct_mpi.io.foreign.geometry import Geometry, in_metres
from usct_mpi.io.foreign.lazy import stacked
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.recordings import (
    Recording,
    in_our_order,
    orders_by_arrivals,
    possible_orders,
    read_recording,
    with_parts_joined,
)
from usct_mpi.io.foreign.shots import shot_places
from usct_mpi.io.foreign.sources import split_source
from usct_mpi.io.foreign.stacks import slice_heights


def traces_scan(
    sources: Sequence[str], options: Options, geometry: Geometry, *, published: Axes | None = None
) -> Scan:
    """Every file is checked now, and its traces are read only when they are indexed.

    A `published` order of the axes holds unless shape or physics speaks against it.
    """
    paths = [split_source(source)[0] for source in sources]
    if options.relative or options.repeats:
        raise InputError(
            f"{paths[0]}: holds traces; drop --relative and --repeats, which are for travel times"
        )
    geometry = in_metres(geometry, options)
    files = _Files(geometry, options)
    with about(paths[0]):
        first = files.read(sources[0])
        order = files.order(first, published)
        samples = first.traces.shape[order.index("sample")]
        clock = files.clock(first, samples)
    types = {first.traces.dtype}
    for source, path in zip(sources[1:], paths[1:], strict=True):
        with about(path):
            types.add(files.checked_type(source, first, order, clock, str(paths[0])))
    with about(paths[0]):
        traces = _assembled(sources, files, first, order, np.result_type(*types))
        scan = Scan(
            geometry.transmitters,
            geometry.receivers,
            water_speed=options.water_speed,
            slice_z=slice_heights(len(traces) if traces.ndim == 4 else None, geometry, options),
            traces=traces,
            sample_rate=clock.rate,
            start_time=clock.start,
        )
        return files.with_demodulation(scan, first)


class _Files:
    """Reads the files of one scan."""

    def __init__(self, geometry: Geometry, options: Options) -> None:
        self.geometry, self.options = geometry, options
        self._crossing_time = geometry.width / (options.water_speed or TYPICAL_WATER_SPEED)

    def read(self, source: str) -> Recording:
        """Real traces that were demodulated must have an axis of I and Q."""
        recording = read_recording(source, self.geometry, self.options)
        shape, axes = recording.traces.shape, self.options.axes or ()
        if "iq" in axes:
            parts = [axes.index("iq")] if shape[axes.index("iq") :][:1] == (2,) else []
        elif recording.traces.dtype.kind != "c" and self.options.demodulation_frequency:
            parts = [axis for axis, length in enumerate(shape) if length == 2 and len(shape) > 2]
        else:
            return recording
        if len(parts) != 1:
            raise InputError(
                f"{recording.traces.name} has shape {shape}, and so no one axis of I and Q; name their two "
                "arrays as FILE:I,Q, or their axis as in --axes tx,rx,sample,iq; "
                "for real traces, drop --demodulation-frequency"
            )
        self.options.announce(f"axis {parts[0] + 1} of the traces holds I and Q")
        return recording._replace(traces=with_parts_joined(recording.traces, parts[0]))

    def order(self, recording: Recording, published: Axes | None) -> Axes:
        traces, beside = recording
        stated = tuple(name for name in self.options.axes or () if name != "iq")
        axis = None if self.options.sample_rate else clocks.time_axis(beside, traces.shape)
        samples = axis.size if axis and (published or axis.size in traces.shape) else None
        orders = possible_orders(traces, samples, self.geometry, replace(self.options, axes=stated))
        if len(orders) > 1:
            distances = self.geometry.distances[: None if len(traces.shape) > 2 else 1]
            orders = orders_by_arrivals(traces.open(), orders, distances)
        if len(orders) > 1 and orders[0] != published:
            choices = " or ".join(f"--axes {','.join(order)}" for order in orders)
            raise InputError(f"neither shape nor physics tells the order of the traces' axes; give {choices}")
        if not stated and orders[0] != published:
            self.options.announce(f"the traces are ordered {', '.join(orders[0])}")
        return orders[0]

    def clock(self, recording: Recording, samples: int) -> clocks.Clock:
        axis = clocks.time_axis(recording.beside, recording.traces.shape)
        axis = axis if axis and axis.size == samples else None
        return clocks.read_clock(recording.beside, axis, samples, self._crossing_time, self.options)

    def checked_type(
        self, source: str, first: Recording, order: Axes, clock: clocks.Clock, name: str
    ) -> np.dtype:
        """The number type of a further file, which must be like the first in all else."""
        recording, samples = self.read(source), first.traces.shape[order.index("sample")]
        traces = recording.traces
        if traces.shape != first.traces.shape:
            raise InputError(
                f"{traces.name} has shape {traces.shape}, but in {name} ({', '.join(order)}) is "
                f"{first.traces.shape}; import the two apart"
            )
        if (traces.dtype.kind == "c") != (first.traces.dtype.kind == "c"):
            raise InputError(
                f"either it or {name} holds complex traces, and the other real ones; import them apart"
            )
        own = self.clock(recording, samples)
        if abs(own.start - clock.start) * clock.rate + abs(own.rate / clock.rate - 1) * samples > 0.02:
            raise InputError(f"is sampled at other times than {name}; import the two apart")
        return traces.dtype

    def with_demodulation(self, scan: Scan, recording: Recording) -> Scan:
        """Complex traces must agree with their frequency. Picking would find out too, but far later."""
        if scan.traces.dtype.kind != "c":
            return scan
        from usct_mpi.signals.baseband import with_real_traces

        def stated(names: str) -> float | None:
            return clocks.stated_frequency(recording.beside, names, self._crossing_time, self.options)

        def checked(frequency: float | None) -> Scan:
            check_plausible(tried := replace(scan, demodulation_frequency=frequency))
            with_real_traces(tried)
            return tried

        given = self.options.demodulation_frequency
        frequency = stated(clocks.DEMODULATION) if given is None else given
        try:
            return checked(frequency)
        except InputError:
            if frequency is None and (carrier := stated(clocks.CARRIER)):
                return checked(carrier)
            raise


def _assembled(
    sources: Sequence[str], files: _Files, first: Recording, order: Axes, dtype: np.dtype
) -> Deferred:
    """([slices,] transmitters, receivers, samples). A shot that has no file is silent."""
    shape = tuple(
        first.traces.shape[order.index(name)] for name in ("slice", "tx", "rx", "sample") if name in order
    )

    def open_file(index: int) -> Any:
        with about(split_source(sources[index])[0]):
            return in_our_order((files.read(sources[index]) if index else first).traces.open(), order)

    if len(shape) == 2:
        count = files.geometry.sizes["tx"]
        slices, rows = shot_places(sources, count, files.geometry, files.options)
        places = {
            place: index for index, place in enumerate(zip(slices.tolist(), rows.tolist(), strict=True))
        }

        def open_slice(level: int) -> Deferred:
            def open_shot(row: int) -> Any:
                return open_file(places[level, row]) if (level, row) in places else np.zeros(shape, dtype)

            return stacked(open_shot, (count, *shape), dtype)

        stack = stacked(open_slice, (int(slices.max()) + 1, count, *shape), dtype)
    elif len(shape) == 4 and len(sources) > 1:
        raise InputError("holds a stack of its own; give it alone, or give one file for each slice")
    else:
        stack = stacked(open_file, (len(sources), *shape), dtype)
    return stack if len(stack) > 1 else stack.part(0)

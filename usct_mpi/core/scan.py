"""A scan: where the elements are and what they measured."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from usct_mpi.core.arguments import check_number, check_type
from usct_mpi.core.deferred import Deferred
from usct_mpi.core.errors import InputError
from usct_mpi.core.geometry import centre_of

MEASUREMENTS = ("travel_times", "pick_quality", "fields", "incident_fields", "traces")
BEAMS = ("point", "bessel")
NORMALS = ("transmitter_normals", "receiver_normals")
# What a scan may say of its elements' faces.
FACES = ("element_size", "elevation_focus", *NORMALS)


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """Where an array's elements are and what they measured, in SI units, shaped as in a scan file.

    There are T transmitters, R receivers, F frequencies and, in a stack only, S slices. NaN marks what was
    not measured. A scan with no measurement is a bare geometry, which is enough for simulation.

    Args:
        transmitters, receivers: Positions in m, (T, d) and (R, d), with the columns x, y[, z].
        travel_times: From each transmitter to each receiver, in s: ([S,] T, R).
        water_speed: In m/s; estimated from the data where absent.
        slice_z: The heights, in m, to which a 2D array was stepped: (S,).
        pick_quality: A weight for each travel time, from 0 (ignore it) to 1.
        frequencies: Of the fields, in Hz: (F,).
        fields: The complex total pressure, for the time factor exp(−iωt): ([S,] F, T, R). Each source may
            have any strength and phase. The elements are ideal, with faces of `element_size` or else points.
        incident_fields: The same measurement with water alone.
        beam: The transmitters' field in water, "point" or "bessel".
        traces: Recorded signals, of any real type, or complex if baseband (IQ): ([S,] T, R, samples).
        sample_rate, start_time: Sample n of a trace is at start_time + n / sample_rate, in Hz and s.
        demodulation_frequency: The f, in Hz, of complex traces, which stand for Re[trace · exp(2πi f t)].
            Analytic signals need none. The sign of the imaginary part is found from the data.
        element_size: The width and the height of an element's face, in m; 0 is a point.
        elevation_focus: The distance, in m, at which a tall element is focused.
        transmitter_normals, receiver_normals: Where the faces look, shaped as the positions; by default at
            the array's axis, or at a bowl's centre.
        record: Notes on how the scan was made: a dict of anything that JSON can hold.

    Example:
        >>> import numpy as np, usct_mpi
        >>> angle = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        >>> ring = 0.1 * np.column_stack([np.cos(angle), np.sin(angle)])
        >>> times = np.linalg.norm(ring[:, None] - ring, axis=-1) / 1500
        >>> usct_mpi.Scan(ring, ring, times, water_speed=1500)
        <Scan 64×64 in 2D: travel_times>
    """

    transmitters: np.ndarray
    receivers: np.ndarray
    # Any, since inside the package a measurement may also be `Deferred`.
    travel_times: Any = None
    _: KW_ONLY
    water_speed: float | None = None
    slice_z: np.ndarray | None = None
    pick_quality: Any = None
    frequencies: np.ndarray | None = None
    fields: Any = None
    incident_fields: Any = None
    beam: str = "point"
    traces: Any = None
    sample_rate: float | None = None
    start_time: float = 0.0
    demodulation_frequency: float | None = None
    element_size: tuple[float, float] | None = None
    elevation_focus: float | None = None
    transmitter_normals: np.ndarray | None = None
    receiver_normals: np.ndarray | None = None
    record: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("transmitters", "receivers"):
            object.__setattr__(self, name, _checked_positions(name, getattr(self, name)))
        for name in ("slice_z", "frequencies"):
            object.__setattr__(self, name, _checked_list(name, getattr(self, name)))
        for name, values in measurements(self).items():
            if not isinstance(values, Deferred):
                object.__setattr__(self, name, np.asarray(values))
        _check_companions(self)
        object.__setattr__(self, "element_size", _checked_size(self))
        object.__setattr__(self, "elevation_focus", _checked_focus(self))
        for name, positions in zip(NORMALS, (self.transmitters, self.receivers), strict=True):
            object.__setattr__(self, name, _checked_normals(name, getattr(self, name), positions))
        for name, values in measurements(self).items():
            _check_measurement(self, name, values)

    def __repr__(self) -> str:
        slices = "" if self.slice_z is None else f", {len(self.slice_z)} slices"
        content = ", ".join(measurements(self)) or "geometry only"
        return f"<Scan {len(self.transmitters)}×{len(self.receivers)} in {self.ndim}D{slices}: {content}>"

    @property
    def ndim(self) -> int:
        """The dimension of the positions; a stack of slices has 2."""
        return int(self.transmitters.shape[1])


def measurements(scan: Scan) -> dict[str, Any]:
    return {name: getattr(scan, name) for name in MEASUREMENTS if getattr(scan, name) is not None}


def stated_faces(scan: Scan) -> dict[str, Any]:
    return {name: getattr(scan, name) for name in FACES if getattr(scan, name) is not None}


def with_faces(scan: Scan, size: Sequence[float] | None, focus: float | None) -> Scan:
    """The scan with this `element_size` and this `elevation_focus`, as far as they are given."""
    stated: Any = size or scan.element_size
    return replace(scan, element_size=stated, elevation_focus=focus or scan.elevation_focus)


def slice_count(scan: Scan) -> int:
    return 1 if scan.slice_z is None else len(scan.slice_z)


def one_slice(scan: Scan, index: int) -> Scan:
    """Slice `index` of a stack as a scan of its own, with nothing read yet. Any other scan is itself."""
    if scan.slice_z is None:
        return scan
    parts: dict[str, Any] = {
        name: values.part(index) if isinstance(values, Deferred) else values[index]
        for name, values in measurements(scan).items()
    }
    record = {name: value for name, value in scan.record.items() if name not in ("surface", "surfaces")}
    if surface := recorded(scan.record, "surfaces").get(height_key(scan.slice_z[index])):
        record["surface"] = surface
    return replace(scan, slice_z=None, record=record, **parts)


def height_key(z: float) -> str:
    """A slice's key in record["surfaces"]. Unlike its index, it stays right if slices are left out."""
    return f"{z:.9g}"


def recorded(record: dict[str, Any], name: str) -> dict[str, Any]:
    """The table `name` of a scan's or an image's record. A user's may hold anything else under that name."""
    entry = record.get(name)
    return entry if isinstance(entry, dict) else {}


def loaded(scan: Scan) -> Scan:
    """The scan with every measurement in memory."""
    return replace(scan, **{name: values[...] for name, values in measurements(scan).items()})


def elements(scan: Scan) -> np.ndarray:
    """All positions, each element once if it both transmits and receives."""
    return scan.transmitters if is_reciprocal(scan) else np.vstack([scan.transmitters, scan.receivers])


def array_centre(scan: Scan) -> np.ndarray:
    """The centre of the elements' circle if they lie near one, as on an arc; else that of their outline."""
    return centre_of(elements(scan))


def is_reciprocal(scan: Scan) -> bool:
    """Whether transmitter i is receiver i, so that pairs (i, j) and (j, i) share one path."""
    return np.array_equal(scan.transmitters, scan.receivers)


def distances(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """The straight distance of every pair, (sources, receivers)."""
    return np.sqrt(sum((a[:, None] - b) ** 2 for a, b in zip(sources.T, receivers.T, strict=True)))


def _checked_positions(name: str, values: Any) -> np.ndarray:
    positions = np.asarray(values)
    if positions.dtype.kind not in "fiu" or not np.isfinite(positions).all():
        raise InputError(f"{name} must hold finite positions, in metres")
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not len(positions):
        raise InputError(f"{name} has shape {positions.shape}; give one row of x, y[, z] for each element")
    return np.ascontiguousarray(positions, float)


def _checked_list(name: str, values: Any) -> np.ndarray | None:
    if values is None:
        return None
    numbers = np.atleast_1d(np.squeeze(values))
    if numbers.dtype.kind not in "fiu" or numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be a list of finite numbers")
    if not 0 < len(numbers) == len(np.unique(numbers)):
        raise InputError(f"{name} is empty or holds a value twice; give each value once")
    return numbers.astype(float)


def _checked_size(scan: Scan) -> tuple[float, float] | None:
    if scan.element_size is None:
        return None
    size = np.ravel(scan.element_size)
    if size.dtype.kind not in "fiu" or size.shape != (2,) or not (np.isfinite(size) & (size >= 0)).all():
        raise InputError("element_size must be a width and a height, in metres; 0 is a point")
    if size.max() > np.ptp(elements(scan), axis=0).max():
        raise InputError(f"an element_size of {size.max():g} m is larger than the array; give it in metres")
    return float(size[0]), float(size[1])


def _checked_focus(scan: Scan) -> float | None:
    if scan.elevation_focus is None:
        return None
    focus = np.ravel(scan.elevation_focus)
    if focus.dtype.kind not in "fiu" or focus.shape != (1,) or not 0 < focus[0] < np.inf:
        raise InputError(
            "elevation_focus must be one distance above zero, in metres; flat elements have none"
        )
    if focus[0] > 50 * np.ptp(elements(scan), axis=0).max():
        raise InputError(f"an elevation_focus of {focus[0]:g} m lies far beyond the array; give it in metres")
    if scan.element_size is not None and focus[0] < scan.element_size[1] / 2:
        raise InputError(
            f"an elevation_focus of {focus[0]:g} m is under half the elements' height; check both"
        )
    return float(focus[0])


def _checked_normals(name: str, values: Any, positions: np.ndarray) -> np.ndarray | None:
    if values is None:
        return None
    normals = np.asarray(values)
    if normals.dtype.kind not in "fiu" or normals.shape != positions.shape:
        raise InputError(f"{name} must hold one direction for each element, of shape {positions.shape}")
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise InputError(f"{name} holds a direction that is zero or not finite; give each element one")
    return np.asarray(normals / lengths, float)


def _check_companions(scan: Scan) -> None:
    check_type("record", scan.record, dict)
    object.__setattr__(scan, "start_time", check_number("start_time", scan.start_time))
    for name in ("water_speed", "sample_rate", "demodulation_frequency"):
        if getattr(scan, name) is not None:
            object.__setattr__(scan, name, check_number(name, getattr(scan, name)))
    if scan.receivers.shape[1] != scan.ndim:
        raise InputError("transmitters and receivers differ in dimension; give both as x, y or as x, y, z")
    if scan.slice_z is not None and scan.ndim != 2:
        raise InputError("slice_z belongs to a 2D array; remove it, or the positions' third column")
    if scan.water_speed is not None and not 0 < scan.water_speed < np.inf:
        raise InputError(f"water_speed is {scan.water_speed}; give it in m/s, or leave it out")
    if scan.frequencies is not None and scan.frequencies.min() <= 0:
        raise InputError("frequencies must be above zero; give them in Hz")
    if scan.traces is not None and not 0 < (scan.sample_rate or 0) < np.inf:
        raise InputError("traces need a sample_rate above zero, in Hz")
    if not 0 <= (scan.demodulation_frequency or 0) < np.inf:
        raise InputError(f"demodulation_frequency is {scan.demodulation_frequency}; give it in Hz, from 0 up")
    if not np.isfinite(scan.start_time):
        raise InputError("start_time must be a finite time, in seconds")
    if scan.beam not in BEAMS:
        raise InputError(f"beam is {scan.beam!r}; use one of {', '.join(BEAMS)}")
    needs = {"fields": "frequencies", "incident_fields": "fields", "pick_quality": "travel_times"}
    for name, needed in needs.items():
        if getattr(scan, name) is not None and getattr(scan, needed) is None:
            raise InputError(f"{name} cannot be used without {needed}; add them")


def _check_measurement(scan: Scan, name: str, values: Any) -> None:
    spectral = name.endswith("fields")
    if values.dtype.kind not in ("c" if spectral else "fiuc" if name == "traces" else "fiu"):
        raise InputError(f"{name} must hold {'complex' if spectral else 'real'} numbers, not {values.dtype}")
    axes = {} if scan.slice_z is None else {"slices": len(scan.slice_z)}
    if spectral and scan.frequencies is not None:
        axes["frequencies"] = len(scan.frequencies)
    axes |= {"transmitters": len(scan.transmitters), "receivers": len(scan.receivers)}
    if name == "traces":
        axes["samples"] = values.shape[-1] if values.shape else 0
    expected = tuple(axes.values())
    if values.shape != expected:
        mend = "reorder its axes" if sorted(values.shape) == sorted(expected) else "make them agree"
        raise InputError(f"{name} has shape {values.shape}, but ({', '.join(axes)}) is {expected}; {mend}")

"""A ring of tall elements makes waves in 3D: its fields as one 3D scan, or as a 2D model expects them."""

from dataclasses import replace
from typing import Any

import numpy as np

from usct_mpi.core.deferred import Deferred, by_rows
from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan

_FIELDS = ("fields", "incident_fields")
# A pair whose direct wave differs more than this between two kinds of element cannot be converted.
_LEAST_RATIO = 0.4


def is_tall(scan: Scan) -> bool:
    """Whether the positions are 2D but the elements have a height."""
    return scan.ndim == 2 and scan.element_size is not None and scan.element_size[1] > 0


def as_volume(scan: Scan) -> Scan:
    """The fields of a stack of S slices with tall elements as one 3D scan, of S·T × S·R elements.

    Element s·T + i is element i at the height of slice s. Pairs of different heights are NaN. Nothing is read
    or stored until it is indexed.
    """
    if scan.slice_z is None or scan.fields is None or not is_tall(scan):
        raise InputError("only a stack of fields from tall elements can be one volume; give element_size")
    heights = scan.slice_z
    sending, listening = faces(scan)

    def repeated(rows: np.ndarray, lift: float) -> np.ndarray:
        return np.concatenate([rows + np.array([0, 0, lift * z]) for z in heights])

    tables: dict[str, Any] = {name: _block_diagonal(values) for name, values in _fields(scan).items()}
    return replace(
        scan,
        transmitters=repeated(sending.centres, 1),
        receivers=repeated(listening.centres, 1),
        transmitter_normals=repeated(sending.normals, 0),
        receiver_normals=repeated(listening.normals, 0),
        slice_z=None,
        travel_times=None,
        pick_quality=None,
        traces=None,
        **tables,
    )


def as_plane(scan: Scan, *, points: bool = False) -> Scan:
    """One slice's fields as elements of no height would measure them in 2D; or as `points` would.

    Each is scaled as the pair's field in water is. That is right where the object changes little over the
    elements' height, and scatters only forward.
    """
    if not (is_tall(scan) or (points and any(scan.element_size or ()))):
        return scan
    assert scan.element_size is not None and scan.frequencies is not None and scan.water_speed is not None
    flat = replace(scan, element_size=None if points else (scan.element_size[0], 0), elevation_focus=None)
    wavenumbers, old, new = 2 * np.pi * scan.frequencies / scan.water_speed, faces(scan), faces(flat)
    if not points:
        # The width acts alike on both, and would make the ratio 0/0 at its nulls.
        old, new = ((replace(a, width=0.0), replace(b, width=0.0)) for a, b in (old, new))

    def converted(values: Any) -> Deferred:
        @np.errstate(invalid="ignore", divide="ignore")
        def rows(index: int, chosen: slice) -> np.ndarray:
            before, after = (water_fields(a[chosen], b, wavenumbers[index]) for a, b in (old, new))
            size = np.nan_to_num(np.abs(before / after))
            alike = size > _LEAST_RATIO * np.quantile(size, 0.9, axis=1, keepdims=True)
            return np.where(alike, values[index, chosen] * after / before, np.nan)

        return by_rows(values.shape, values.dtype, rows)

    tables: dict[str, Any] = {name: converted(values) for name, values in _fields(scan).items()}
    return replace(flat, **tables)


def _fields(scan: Scan) -> dict[str, Any]:
    return {name: getattr(scan, name) for name in _FIELDS if getattr(scan, name) is not None}


def _block_diagonal(values: Any) -> Deferred:
    slices, frequencies, senders, listeners = values.shape

    def rows(index: int, chosen: slice) -> np.ndarray:
        levels, numbers = np.divmod(np.arange(slices * senders)[chosen], senders)
        table = np.full((len(levels), slices, listeners), np.nan, values.dtype)
        for level in np.unique(levels).tolist():
            own = numbers[levels == level]
            table[levels == level, level] = values[level, index, own[0] : own[-1] + 1 : chosen.step]
        return table.reshape(len(levels), -1)

    return by_rows((frequencies, slices * senders, slices * listeners), values.dtype, rows)

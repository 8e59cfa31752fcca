"""A ring of tall elements makes waves in 3D: its fields as one 3D scan, or as a 2D model expects them."""

from dataclasses import replace
from typing import Any

import numpy as np

from usct_mpi.core.deferred import Deferred, by_rows
from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan

_FIELDS = ("fields", "incident_fields")


def _is_tall(scan: Scan) -> bool:
    """Whether the positions are 2D but the elements have a height."""
    return scan.ndim == 2 and scan.element_size is not None and scan.element_size[1] > 0


def as_volume(scan: Scan) -> Scan:
    """The fields of a stack of S slices with tall elements as one 3D scan, of S·T × S·R elements.

    Element s·T + i is element i at the height of slice s. Pairs of different heights are NaN. Nothing is read
    or stored until it is indexed.
    """
    if scan.slice_z is None or scan.fields is None or not _is_tall(scan):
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


def as_plane(scan: Scan) -> Scan:
    """One slice's fields as elements of no height would measure them in 2D.

    Each is scaled as the pair's field in water is. That is right where the object changes little over the
    elements' height. The width acts alike on both, so it is left out of that ratio.
    """
    if not _is_tall(scan):
        return scan
    assert scan.element_size is not None and scan.frequencies is not None and scan.water_speed is not None
    width, height = scan.element_size
    wavenumbers = 2 * np.pi * scan.frequencies / scan.water_speed
    sides = [faces(replace(scan, element_size=(0, size))) for size in (height, 0)]

    def converted(values: Any) -> Deferred:
        @np.errstate(invalid="ignore")
        def rows(index: int, chosen: slice) -> np.ndarray:
            tall, flat = (water_fields(a[chosen], b, wavenumbers[index]) for a, b in sides)
            return np.asarray(values[index, chosen] * flat / tall)

        return by_rows(values.shape, values.dtype, rows)

    tables: dict[str, Any] = {name: converted(values) for name, values in _fields(scan).items()}
    return replace(scan, element_size=(width, 0), elevation_focus=None, **tables)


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

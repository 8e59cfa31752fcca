"""An array whose 3D positions lie in one plane images one slice."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from usct_mpi.core.deferred import Deferred
from usct_mpi.core.estimate_checks import is_planar
from usct_mpi.core.geometry import principal_axes
from usct_mpi.core.scan import NORMALS, Scan, distances, elements

_log = logging.getLogger(__name__)

# A smaller tilt, in radians, shortens no length by more than a part in 10⁵.
_NEGLIGIBLE_TILT = 0.004


def flattened(scan: Scan) -> Scan:
    """The scan in 2D if its elements lie in a plane, to the precision of a survey; else as it is.

    The coordinate that the plane is most nearly at right angles to is dropped, once the array has been
    tilted about its middle to make that coordinate constant. record["plane"] then holds an `origin` and two
    `axes`, with which the point (x, y) of the slice is origin + x · axes[0] + y · axes[1].
    """
    if scan.ndim == 2 or not is_planar(scan.transmitters, scan.receivers):
        return scan
    points = elements(scan)
    middle, normal = points.mean(axis=0), principal_axes(points)[1][2]
    # Of two about equally good coordinates the later is dropped, so that a survey's errors do not choose.
    dropped = int(np.argmax(np.abs(normal) + 0.01 * np.arange(3)))
    kept = [axis for axis in range(3) if axis != dropped]
    axes = _tilt(normal * np.sign(normal[dropped]), np.eye(3)[dropped])[kept]
    origin = middle - middle[kept] @ axes
    changes: dict[str, Any] = {
        name: (getattr(scan, name) - origin) @ axes.T for name in ("transmitters", "receivers")
    }
    changes |= {name: getattr(scan, name) @ axes.T for name in NORMALS if getattr(scan, name) is not None}
    if scan.travel_times is not None:
        changes["travel_times"] = _in_plane(scan, distances(changes["transmitters"], changes["receivers"]))
    height = float(np.std(points @ normal))
    if height > 1e-9 or not np.array_equal(axes, np.eye(3)[:2]):
        _log.info(
            f"The elements lie in one plane, to {1e3 * height:.2g} mm RMS, so they image one slice. "
            f"Its x and y run along {_as_text(axes[0])} and {_as_text(axes[1])}."
        )
    plane = {"origin": origin.tolist(), "axes": axes.tolist()}
    return replace(scan, record=scan.record | {"plane": plane}, **changes)


def _tilt(normal: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The smallest rotation that takes the unit vector `normal` to `target`, by Rodrigues' formula."""
    if np.linalg.norm(normal - target) < _NEGLIGIBLE_TILT:
        return np.eye(3)
    turn = np.outer(target, normal) - np.outer(normal, target)
    return np.asarray(np.eye(3) + turn + turn @ turn / (1 + normal @ target))


def _in_plane(scan: Scan, flat: np.ndarray) -> Deferred | np.ndarray:
    """The travel times, shortened as their paths are."""
    times, lengths = scan.travel_times, distances(scan.transmitters, scan.receivers)
    shares = np.divide(flat, lengths, out=np.ones_like(flat), where=lengths > 0)
    if isinstance(times, Deferred):
        return Deferred(times.shape, np.dtype(float), lambda index: times[index] * shares[index])
    return np.asarray(times * shares)


def _as_text(axis: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:g}" for value in axis.round(3) + 0.0) + ")"

"""An array as its files give it: in their unit, and with their numbers for its elements."""

from dataclasses import dataclass, field, replace

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.plausibility import WIDEST_ARRAY, array_width
from usct_mpi.core.scan import distances
from usct_mpi.io.foreign.labels import LENGTH_UNITS, LOWEST_NAME_CODE
from usct_mpi.io.foreign.limits import MOST_ELEMENTS, MOST_PAIRS
from usct_mpi.io.foreign.options import Options

NARROWEST_ARRAY = WIDEST_ARRAY / 1000
# An array of 22 may be in mm or cm, but one of 220 is not in cm.
_WIDEST_IN_CM = 0.8


@dataclass(frozen=True)
class Geometry:
    """Positions, and what their files say beside them. None stands for what they do not say.

    Args:
        transmitters, receivers: A row of x, y[, z] for each, in `unit` metres.
        source: Where they were read, for messages.
        first_number: Whether the files count elements from 0 or from 1.
        ids: For "tx" and "rx", the serial numbers or the codes of names that the elements bear instead.
        grids: For "tx" and "rx", the shape in which the rows were stored, such as (shots, receivers).
        heights: Of a stack's slices, in `unit`.
        rival: Another reading of the same files, which the times may prefer.
    """

    transmitters: np.ndarray
    receivers: np.ndarray
    source: str
    unit: float | None = None
    first_number: int | None = None
    ids: dict[str, np.ndarray] = field(default_factory=dict)
    grids: dict[str, tuple[int, ...]] = field(default_factory=dict)
    heights: np.ndarray | None = None
    rival: "Geometry | None" = None

    @property
    def sides(self) -> dict[str, np.ndarray]:
        return {"tx": self.transmitters, "rx": self.receivers}

    @property
    def sizes(self) -> dict[str, int]:
        return {side: len(positions) for side, positions in self.sides.items()}

    @property
    def is_reciprocal(self) -> bool:
        return np.array_equal(self.transmitters, self.receivers)

    @property
    def width(self) -> float:
        return array_width(np.vstack([self.transmitters, self.receivers]))

    @property
    def distances(self) -> np.ndarray:
        return distances(self.transmitters, self.receivers)

    def __str__(self) -> str:
        return f"{self.source} has {len(self.transmitters)} transmitters and {len(self.receivers)} receivers"


def checked(geometry: Geometry, options: Options) -> Geometry:
    """An array of a size that a scan can have. One that lies in a plane of z becomes 2D."""
    sizes = geometry.sizes.values()
    if max(sizes) > MOST_ELEMENTS or np.prod([*sizes]) > MOST_PAIRS:
        raise InputError(
            f"{geometry}, which is over the limit (see docs/files.md); check the variables, and give "
            "positions that are meant to be the same with the same digits"
        )
    if geometry.width == 0:
        raise InputError(f"{geometry.source}: all elements are at one point; check the variable")
    heights = np.vstack([geometry.transmitters, geometry.receivers])[:, 2:]
    if not heights.size or np.ptp(heights) > 1e-6 * geometry.width:
        return geometry
    options.announce("all elements are at one height, so the array is 2D")
    return replace(geometry, transmitters=geometry.transmitters[:, :2], receivers=geometry.receivers[:, :2])


def possible_units(geometry: Geometry) -> list[str]:
    """The units in which this array has a scanner's size."""
    return [
        name
        for name, unit in LENGTH_UNITS.items()
        if NARROWEST_ARRAY < geometry.width * unit <= (_WIDEST_IN_CM if name == "cm" else WIDEST_ARRAY)
    ]


def in_metres(geometry: Geometry, options: Options, mend: str = "give --length-unit") -> Geometry:
    """The geometry in metres, by its stated unit or else by its size alone."""
    unit = geometry.unit or _unit_by_size(geometry, options, mend)
    width = geometry.width * unit
    if not NARROWEST_ARRAY / 4 < width <= WIDEST_ARRAY:
        raise InputError(f"{geometry.source}: in the unit stated, the array is {width:.3g} m wide; {mend}")
    return replace(
        geometry,
        transmitters=geometry.transmitters * unit,
        receivers=geometry.receivers * unit,
        heights=None if geometry.heights is None else geometry.heights * unit,
        unit=1.0,
    )


def element_rows(
    numbers: dict[str, np.ndarray], geometry: Geometry, options: Options
) -> dict[str, np.ndarray]:
    """For "tx", "rx" or both: the rows of the geometry that these numbers of elements stand for."""
    rows = {}
    for side, own in numbers.items():
        ids = geometry.ids.get(side, np.zeros(1, int) - 1)
        if options.first_number is None and np.isin(own, ids).all():
            order = np.argsort(ids)
            rows[side] = order[np.searchsorted(ids[order], own)]
        elif own.max() >= LOWEST_NAME_CODE:
            raise InputError(
                f"names a {side} that {geometry.source} does not; give the elements the same names or "
                "numbers there, in a column headed name"
            )
    counted = {side: own for side, own in numbers.items() if side not in rows}
    first = _first_number(counted, geometry, options) if counted else 0
    return rows | {side: own - first for side, own in counted.items()}


def _first_number(numbers: dict[str, np.ndarray], geometry: Geometry, options: Options) -> int:
    stated = geometry.first_number if options.first_number is None else options.first_number
    possible = [
        first
        for first in ((0, 1) if options.first_number is None else (options.first_number,))
        if all(first <= n.min() and n.max() < first + geometry.sizes[side] for side, n in numbers.items())
    ]
    ranges = " and ".join(f"{side} runs from {n.min()} to {n.max()}" for side, n in numbers.items())
    if not possible:
        raise InputError(f"{ranges}, but {geometry}; check the files and --first-number")
    if len(possible) > 1 and stated is None:
        raise InputError(f"{ranges}, so elements may count from 0 or 1; give --first-number 0 or 1")
    first = stated if stated in possible else possible[0]
    if options.first_number is None and first:
        options.announce("elements are numbered from 1")
    return int(first or 0)


def _unit_by_size(geometry: Geometry, options: Options, mend: str) -> float:
    names = possible_units(geometry)
    if "m" in names:
        return 1.0
    if len(names) != 1:
        cause = f"which may be {' or '.join(names)}" if names else "which fits no unit"
        raise InputError(f"{geometry.source}: the array is {geometry.width:.4g} wide, {cause}; {mend}")
    options.announce(f"positions are in {names[0]}, by the array's size")
    return LENGTH_UNITS[names[0]]

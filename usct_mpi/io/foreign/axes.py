"""Choosing the order of an array's axes: by its shape where that tells, and else by physics."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.plausibility import speed_scatter
from usct_mpi.io.foreign.geometry import Geometry
from usct_mpi.io.foreign.options import Options

Axes = tuple[str, ...]
OURS = ("slice", "tx", "rx")


class Times(NamedTuple):
    """Times as their files give them, marks of missing picks included.

    Args:
        values: ([slices,] transmitters, receivers).
        unit: In seconds, if it is stated.
        repeats: For pairs that are listed more than once, every pick's flat index in `values`, and its time.
        heights: Of the slices, in metres, if a list states them.
    """

    values: np.ndarray
    unit: float | None = None
    repeats: tuple[np.ndarray, np.ndarray] | None = None
    heights: np.ndarray | None = None

    def misfit(self, geometry: Geometry) -> float:
        """How badly they follow the distances, in any units."""
        middle = self.values if self.values.ndim == 2 else self.values[len(self.values) // 2]
        return speed_scatter(geometry.distances, middle)


def best_fitting(misfits: dict[Axes, float] | dict[int, float]) -> list:
    """The readings that physics cannot tell from the best."""
    return [reading for reading, misfit in misfits.items() if misfit <= 2 * min(misfits.values()) + 1e-6]


def check_axes(stated: Axes, names: Axes, what: str) -> None:
    if sorted(stated) != sorted(names):
        raise InputError(f"--axes {','.join(stated)} does not suit {what}; order {', '.join(names)}")


def in_best_order(
    build: Callable[[Axes, Options], Times],
    ndim: int,
    stated: Axes | None,
    geometry: Geometry,
    options: Options,
    *,
    ours_on_a_tie: bool = False,
) -> Times:
    """What `build` makes of the one order of axes that shape and physics allow, or of the `stated` one."""
    ours = OURS[-ndim:]
    if stated:
        check_axes(stated, ours, "these times")
        return build(stated, options)
    orders = list(itertools.permutations(ours))
    if geometry.is_reciprocal:
        orders = [order for order in orders if order.index("tx") < order.index("rx")]
    if len(orders) == 1:
        return build(orders[0], options)
    fitting, faults = {}, []
    for order in orders:
        try:
            fitting[order] = build(order, options.quiet())
        except InputError as fault:
            faults.append(fault)
    if not fitting:
        raise faults[0]
    orders = list(fitting)
    if not options.relative:
        orders = best_fitting({order: times.misfit(geometry) for order, times in fitting.items()})
    is_settled = all(np.array_equal(fitting[orders[0]].values, fitting[o].values, True) for o in orders)
    if not (is_settled or ours_on_a_tie):
        choices = " or ".join(f"--axes {','.join(order)}" for order in orders)
        raise InputError(f"neither shape nor physics tells the order of the times' axes; give {choices}")
    if orders[0] != ours:
        options.announce(f"the times are ordered {', '.join(orders[0])}")
    return build(orders[0], options)

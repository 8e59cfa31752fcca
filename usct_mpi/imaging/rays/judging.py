"""Whether a ray image can be trusted, from how it predicts the picks."""

from typing import Any, NamedTuple

from usct_mpi.imaging import defaults
from usct_mpi.operators.rays.model import Misfits


class Fit(NamedTuple):
    """How an image predicts the picks.

    `misfits` are those of the held-out paths if `is_held_out`, and else of all. `correlation` is that of
    neighbouring residuals, and `crossing_time` the time in which sound crosses the array. An image
    `is_oversmoothed` if its picks were too few for the weight that their noise allows.
    """

    misfits: Misfits
    is_held_out: bool
    correlation: float
    crossing_time: float
    is_oversmoothed: bool

    def record(self) -> dict[str, Any]:
        pairs, water, image = self.misfits
        held_out = {"pairs": int(pairs), "start": float(water), "end": float(image)}
        return {"held_out": held_out} if self.is_held_out else {}


def poor_fit(fit: Fit) -> str | None:
    """Why the image explains too little of the picks' difference from water, if it does.

    In a slice of plain water that difference is all noise, so the misfit must also be large in itself.
    """
    misfits, (share, size) = fit.misfits, defaults.POOR_RAY_FIT
    if misfits.image > max(share * misfits.water, size * fit.crossing_time):
        which = "travel times that were kept out of the fit" if fit.is_held_out else "travel times"
        return (
            f"it misses the {which} by {misfits.image * 1e9:,.0f} ns on average, and plain water by "
            f"{misfits.water * 1e9:,.0f} ns. The picks may be too noisy or the array too sparse; else check "
            "the order and the positions of the elements, the system's delay and the water's speed"
        )
    if fit.is_oversmoothed and misfits.image > defaults.POOR_SPARSE_FIT * misfits.water:
        return (
            "the travel times are too few to tell the object's detail from noise, so the rays show little of "
            "it. Use more elements; a lower weight gives the rays more contrast, but also streaks"
        )
    return None

"""How much a residual counts, when picks may be late or plain wrong."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from usct_mpi.parallel.world import Comm, total

# From one iteration to the next, the scale keeps at least this share.
FASTEST_FALL = 0.6
# For Gaussian noise, r²/(r² + (0.612 σ)²) averages ½.
_GAUSSIAN_MIDDLE = 0.612


class Knees(NamedTuple):
    """Where a residual's weight has fallen to a half, in multiples of the scale: as a rule, at `usual`.

    The more the late outliers outnumber the early ones, the nearer the late knee comes. It is halved when
    they make up `late_share` of all picks, and is never below `nearest_late`.
    """

    usual: float
    late_share: float
    nearest_late: float


class Loss:
    """Cauchy's ρ(r) = ½k² log(1 + r²/k²), with the knee k set by the `scale`; or with no `knees`, ½r².

    At first the residual is all signal, and must not be taken for outliers. So the scale starts at the RMS
    and comes down gradually to the spread of the rays that cross the object, or to `least_scale`.
    """

    def __init__(self, knees: Knees | None, least_scale: float, comm: Comm) -> None:
        self._knees, self._least_scale, self._comm = knees, least_scale, comm
        self.scale = np.inf
        self.falling = True
        self._usual_knee = self.late_knee = knees.usual if knees else 1.0
        self._before = self.scale, self.late_knee

    def value(self, residual: np.ndarray) -> np.ndarray:
        if not self._knees or self.scale == np.inf:
            return 0.5 * residual**2
        knee = self._knee(residual)
        return 0.5 * knee**2 * np.log1p((residual / knee) ** 2)

    def weights(self, residual: np.ndarray) -> np.ndarray:
        """ρ′(r)/r."""
        return 1 / (1 + (residual / self._knee(residual)) ** 2) if self._knees else np.ones_like(residual)

    def adapt(self, residual: np.ndarray, shares: np.ndarray, exposure: np.ndarray) -> None:
        """Update the scale, and note whether it is still `falling` by much. Collective."""
        before, _ = self._before = self.scale, self.late_knee
        if before == np.inf:
            self.scale = max(np.sqrt(total(np.sum(shares * residual**2), self._comm)), self._least_scale)
        else:
            shares = shares * (exposure[:, None] + 1e-12)
            shares /= total(shares.sum(), self._comm)
            self.scale = max(self.spread(residual, shares), FASTEST_FALL * before)
            if self._knees:
                self.late_knee = self._knee_for_skew(residual, shares)
        self.falling = self.scale < 0.92 * before

    def state(self) -> dict[str, Any]:
        """The state before the last `adapt`, which a resumed run repeats."""
        return dict(zip(("scale", "late_knee"), self._before, strict=True))

    def restore(self, state: dict[str, Any]) -> None:
        self.scale, self.late_knee = state.get("scale", self.scale), state.get("late_knee", self.late_knee)

    def _knee(self, residual: np.ndarray) -> np.ndarray:
        return self.scale * np.where(residual > 0, self.late_knee, self._usual_knee)

    def _knee_for_skew(self, residual: np.ndarray, shares: np.ndarray) -> float:
        assert self._knees is not None
        usual, late_share, nearest = self._knees
        tail = np.square(np.square(residual / (usual * self.scale)))
        surplus = total(np.sum(shares * np.sign(residual) * tail / (1 + tail)), self._comm)
        return max(usual / (1 + max(float(surplus), 0) / late_share), nearest)

    def spread(self, residual: np.ndarray, shares: np.ndarray) -> float:
        """σ, by a smooth stand-in for the median that needs only sums. `shares` add up to 1. Collective."""
        squares = residual**2
        weighted = shares * squares

        def excess(log_scale: float) -> float:
            middle = (_GAUSSIAN_MIDDLE * np.exp(log_scale)) ** 2
            return float(total(np.sum(weighted / (squares + middle)), self._comm) - 0.5)

        least = np.log(self._least_scale)
        return (
            float(np.exp(brentq(excess, least, 2.0, xtol=1e-6))) if excess(least) > 0 else self._least_scale
        )

"""How much a residual counts, when picks may be late or plain wrong."""

import numpy as np
from scipy.optimize import brentq

from usct_mpi.parallel.world import Comm

# Where a residual's weight has fallen to a half, in multiples of the scale.
_KNEE = 4.0
# A picker that misses a weak first arrival takes a later one. The more the late outliers outnumber the
# early ones, the nearer the late knee comes: it is halved at this share of all picks.
_LATE_SHARE, _NEAREST_LATE_KNEE = 0.025, 1.25
_FASTEST_FALL = 0.6
# For Gaussian noise, r²/(r² + (0.612 σ)²) averages ½.
_GAUSSIAN_MIDDLE = 0.612


class Loss:
    """Cauchy's ρ(r) = ½k² log(1 + r²/k²), with the knee k set by the residuals' `scale`; or ½r².

    At first the residual is all signal, and must not pass for outliers. So the scale starts at the RMS
    and comes down gradually to the spread of the rays that cross the object, or to `least_scale`.
    """

    def __init__(self, robust: bool, least_scale: float, comm: Comm) -> None:
        self._robust, self._least_scale, self._comm = robust, least_scale, comm
        self.scale = np.inf
        self.falling = True
        self.late_knee = _KNEE

    def value(self, residual: np.ndarray) -> np.ndarray:
        if not self._robust or self.scale == np.inf:
            return 0.5 * residual**2
        knee = self._knee(residual)
        return 0.5 * knee**2 * np.log1p((residual / knee) ** 2)

    def weights(self, residual: np.ndarray) -> np.ndarray:
        """ρ′(r)/r."""
        return 1 / (1 + (residual / self._knee(residual)) ** 2) if self._robust else np.ones_like(residual)

    def adapt(self, residual: np.ndarray, shares: np.ndarray, exposure: np.ndarray) -> None:
        """Update the scale, and note whether it is still `falling` by much. Collective."""
        before = self.scale
        if before == np.inf:
            self.scale = max(np.sqrt(self._comm.allreduce(np.sum(shares * residual**2))), self._least_scale)
        else:
            shares = shares * (exposure[:, None] + 1e-12)
            shares /= self._comm.allreduce(shares.sum())
            self.scale = max(self.spread(residual, shares), _FASTEST_FALL * before)
            self.late_knee = self._knee_for_skew(residual, shares)
        self.falling = self.scale < 0.92 * before

    def resume_at(self, scale: float) -> None:
        """Make the next `adapt` arrive at `scale`, as it did for the same residual in an earlier run."""
        self.scale = scale / _FASTEST_FALL

    def _knee(self, residual: np.ndarray) -> np.ndarray:
        return self.scale * np.where(residual > 0, self.late_knee, _KNEE)

    def _knee_for_skew(self, residual: np.ndarray, shares: np.ndarray) -> float:
        tail = np.square(np.square(residual / (_KNEE * self.scale)))
        surplus = self._comm.allreduce(np.sum(shares * np.sign(residual) * tail / (1 + tail)))
        return max(_KNEE / (1 + max(float(surplus), 0) / _LATE_SHARE), _NEAREST_LATE_KNEE)

    def spread(self, residual: np.ndarray, shares: np.ndarray) -> float:
        """σ, by a smooth stand-in for the median that needs only sums. `shares` add up to 1. Collective."""
        squares = residual**2
        weighted = shares * squares

        def excess(log_scale: float) -> float:
            middle = (_GAUSSIAN_MIDDLE * np.exp(log_scale)) ** 2
            return float(self._comm.allreduce(np.sum(weighted / (squares + middle))) - 0.5)

        least = np.log(self._least_scale)
        return (
            float(np.exp(brentq(excess, least, 2.0, xtol=1e-6))) if excess(least) > 0 else self._least_scale
        )

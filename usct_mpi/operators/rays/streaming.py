"""The ray model for solvers that need no curvature, and so need keep no ray (Hormati et al. 2010, §3.3)."""

import numpy as np

from usct_mpi.kernels.rays import Rays, corner_sums, from_corners
from usct_mpi.operators.rays.model import RayLinearisation, RayModel


class StreamingRayModel(RayModel):
    """Each batch of rays adds its share to the gradient as soon as it is traced, and is then dropped."""

    def cost(self, unknown: np.ndarray) -> float:
        """The cost alone, which needs the times but no rays. Collective."""
        residual = self.residual(slice(None), self.matrix.times(unknown))
        return float(self.comm.allreduce(np.sum(self.shares * self.loss.value(residual))))

    def linearise(self, unknown: np.ndarray) -> RayLinearisation:
        gradient = corner_sums(unknown.shape)

        def add(paths: np.ndarray, residual: np.ndarray, rays: Rays) -> None:
            pull = np.sum(self.shares[paths] * self.loss.weights(residual) * residual, axis=1)
            rays.spread(-pull / self.domain.width, gradient)

        return _Streamed(self, *self.trace(unknown, add), from_corners(gradient, unknown.shape))


class _Streamed(RayLinearisation):
    """Its gradient keeps the loss's scale from before `accept`, since a new one would need the rays."""

    def __init__(
        self,
        model: RayModel,
        residual: np.ndarray,
        lengths: np.ndarray,
        exposure: np.ndarray,
        gradient: np.ndarray,
    ) -> None:
        super().__init__(model, residual, lengths, exposure)
        self._gradient = gradient

    def gradient(self) -> np.ndarray:
        return self._gradient.copy()

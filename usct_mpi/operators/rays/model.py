"""Travel times along bent rays, as a forward model."""

from collections.abc import Callable

import numpy as np

from usct_mpi.imaging.rays.picks import Picks
from usct_mpi.imaging.task import Task
from usct_mpi.kernels.eikonal import PRECISION
from usct_mpi.kernels.rays import Rays
from usct_mpi.operators.model import Domain
from usct_mpi.operators.rays.loss import Loss
from usct_mpi.operators.rays.matrix import RayMatrix
from usct_mpi.solvers.problem import Point


class RayModel:
    """cost = Σ q·ρ(r) / Σ q over all picks, with quality q, loss ρ, and residual r = observed − predicted.

    Times are in units of the time that sound in water takes to cross the domain's width. By Fermat's
    principle the Jacobian is the ray-length matrix (Hormati et al. 2010, eq. 4).
    """

    def __init__(self, task: Task, picks: Picks, domain: Domain, budget: float) -> None:
        self.comm, self.domain, self.picks = task.comm, domain, picks
        self.time_unit = domain.width / task.water_speed
        self.observed = picks.times / self.time_unit
        chords = task.scan.transmitters[picks.transmitter] - task.scan.receivers[picks.receiver]
        self.water_times = np.linalg.norm(chords, axis=1) / domain.width
        self.pick_count: float = self.comm.allreduce(float(picks.quality.sum()))
        self.shares = picks.quality / self.pick_count
        self.matrix = RayMatrix(task.scan, picks, domain, task.settings.eikonal, budget)
        precision = PRECISION * min(domain.grid.spacing) / domain.width
        self.loss = Loss(task.settings.loss == "robust", precision, task.comm)

    def linearise(self, unknown: np.ndarray) -> "RayLinearisation":
        return RayLinearisation(self, *self.trace(unknown))

    def trace(
        self, unknown: np.ndarray, visit: Callable[[np.ndarray, np.ndarray, Rays], None] | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Residuals, ray lengths and exposures. `visit` sees each batch's paths, residuals and rays."""
        residual, (lengths, exposure) = np.empty_like(self.observed), np.empty((2, len(self.observed)))
        contrast = self.matrix.in_corner_form(np.abs(unknown))
        for paths, times, rays in self.matrix.trace(unknown):
            residual[paths] = self.residual(paths, times)
            lengths[paths], exposure[paths] = rays.lengths, rays.integrate(contrast)
            if visit:
                visit(paths, residual[paths], rays)
        return residual, lengths, exposure

    def residual(self, paths: np.ndarray | slice, predicted: np.ndarray) -> np.ndarray:
        return np.where(self.shares[paths] > 0, self.observed[paths] - predicted[:, None], 0)


class RayLinearisation:
    """Near this image the cost is ½ Σ weights·(J δx − target)² and a constant, summed over paths.

    `exposure` is each ray's integral of |x|: how much of the object it meets.
    """

    def __init__(
        self, model: RayModel, residual: np.ndarray, lengths: np.ndarray, exposure: np.ndarray
    ) -> None:
        self.model, self.residual, self._lengths, self.exposure = model, residual, lengths, exposure
        self._weigh()

    def accept(self) -> None:
        self.model.loss.adapt(self.residual, self.model.shares, self.exposure)
        self._weigh()

    def gradient(self) -> np.ndarray:
        return self.model.matrix.apply_transpose(-self.weights * self.target)

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        return self.model.matrix.apply_normal(direction, self.weights)

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        """Rays of all directions, with length D per volume, blur as 2D/|k| in 2D and as πD/|k| in 3D."""
        domain = self.model.domain
        density = self._weighted_length / np.count_nonzero(domain.region) / domain.width**2
        return density * (2 if domain.grid.ndim == 2 else np.pi) / np.hypot(wavenumber, 2 / domain.width)

    def explained_share(self) -> float:
        """How much of the picks' squared difference from water the image accounts for. Collective."""
        model = self.model
        weights = model.shares * model.loss.weights(self.residual)
        residuals = self.residual, model.residual(slice(None), model.water_times)
        left, before = model.comm.allreduce(np.array([np.sum(weights * each**2) for each in residuals]))
        return max(float(1 - left / before), 0.0) if before else 1.0

    def _weigh(self) -> None:
        model = self.model
        weights = model.shares * model.loss.weights(self.residual)
        self.weights = weights.sum(axis=1)
        self.target = (weights * self.residual).sum(axis=1) / np.maximum(self.weights, 1e-300)
        sums = [
            np.sum(model.shares * model.loss.value(self.residual)),
            np.sum(weights * self.residual**2),
            self.weights.sum(),
            self.weights @ self._lengths,
        ]
        self.cost, squares, total, self._weighted_length = model.comm.allreduce(np.array(sums)).tolist()
        self.misfit = (squares / total) ** 0.5 * model.time_unit


def rays_at(point: Point) -> RayLinearisation:
    assert isinstance(point.data, RayLinearisation)
    return point.data

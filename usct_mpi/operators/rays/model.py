"""Travel times along bent rays, as a forward model."""

from typing import NamedTuple

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.kernels.rays import Rays
from usct_mpi.operators.rays.loss import Loss
from usct_mpi.operators.rays.matrix import RayMatrix
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import total


class Misfits(NamedTuple):
    """The mean absolute residual of this many `pairs`, in s, through plain water and through an image."""

    pairs: int
    water: float
    image: float


class RayModel:
    """cost = Σ q·ρ(r) / Σ q over all picks, with `quality` q, `loss` ρ, and r = observed − predicted.

    `times`, in seconds, and `quality` are (paths, picks) for the paths of this rank's `matrix`. Inside, times
    are in units of that which sound in water takes to cross the domain's width. By Fermat's principle the
    Jacobian is the ray-length matrix (Hormati et al. 2010, eq. 4).

    Paths that are `held_out` are predicted but not fitted. Once `is_test_due` is set, the next image that is
    accepted is tested on them, which gives `tested`, and they join the fit.
    """

    def __init__(
        self,
        layout: Layout,
        domain: Domain,
        matrix: RayMatrix,
        times: np.ndarray,
        quality: np.ndarray,
        water_speed: float,
        loss: Loss,
        held_out: np.ndarray | None = None,
    ) -> None:
        self.layout, self.comm = layout, layout.comm
        self.domain, self.matrix, self.loss = domain, matrix, loss
        self.time_unit = domain.width / water_speed
        self.observed = times / self.time_unit
        self.water_times = np.linalg.norm(np.subtract(*matrix.paths.ends), axis=1) / domain.width
        self.quality, self.nodes = quality, np.count_nonzero(domain.region)
        self.is_test_due = False
        self.tested: Misfits | None = None
        self.hold_out(np.zeros(len(quality), bool) if held_out is None else held_out)

    def hold_out(self, paths: np.ndarray) -> None:
        """Fit all but these `paths`. Collective."""
        self.held_out, fitted = paths, self.quality * ~paths[:, None]
        self.pick_count: float = total(fitted.sum(), self.comm)
        self.shares = fitted / self.pick_count

    def linearise(self, x: np.ndarray) -> "RayLinearisation":
        return RayLinearisation(self, *self.trace(x))

    def cost(self, x: np.ndarray) -> float:
        """The cost at x, from the times alone, without tracing rays."""
        residual = self.residual(slice(None), self.matrix.times(self.layout.whole(x, "model")))
        return float(total(np.sum(self.shares * self.loss.value(residual)), self.comm))

    def trace(
        self, x: np.ndarray, sums: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Residuals, ray lengths and exposures. The gradient is spread into any `sums` on the way."""
        residual, (lengths, exposure) = np.empty_like(self.observed), np.empty((2, len(self.observed)))
        contrast = self.matrix.workspace.readable(self.layout.whole(np.abs(x), "direction"))
        for paths, times, rays in self.matrix.trace(self.layout.whole(x, "model")):
            residual[paths] = self.residual(paths, times)
            lengths[paths], exposure[paths] = rays.lengths, rays.integrate(contrast)
            if sums is not None:
                self._spread_gradient(paths, residual[paths], rays, sums)
        return residual, lengths, exposure

    def residual(self, paths: np.ndarray | slice, predicted: np.ndarray) -> np.ndarray:
        return np.where(self.quality[paths] > 0, self.observed[paths] - predicted[:, None], 0)

    def back_project(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of Jᵀ y."""
        self.matrix.add_transpose(values, self.layout.partial())
        return self.layout.summed()

    def _spread_gradient(self, paths: np.ndarray, residual: np.ndarray, rays: Rays, sums: np.ndarray) -> None:
        pull = np.sum(self.shares[paths] * self.loss.weights(residual) * residual, axis=1)
        rays.spread(-pull / self.domain.width, sums)


class StreamingRayModel(RayModel):
    """For solvers that need no curvature, and so need keep no ray (Hormati et al. 2010, §3.3).

    The gradient keeps the loss's scale from before `accept`, since a new one would need the rays again.
    """

    def linearise(self, x: np.ndarray) -> "RayLinearisation":
        with self.matrix.workspace.adding_to(self.layout.partial()) as sums:
            traced = self.trace(x, sums)
        return RayLinearisation(self, *traced, self.layout.summed())


class RayLinearisation:
    """Near this image the cost is ½ Σ weights·(J δx − target)² and a constant, summed over paths.

    `exposure` is each ray's integral of |x|: how much of the object it meets.
    """

    def __init__(
        self,
        model: RayModel,
        residual: np.ndarray,
        lengths: np.ndarray,
        exposure: np.ndarray,
        gradient: np.ndarray | None = None,
    ) -> None:
        self.model, self.residual, self._lengths, self.exposure = model, residual, lengths, exposure
        self._gradient = gradient
        self._weigh()

    @property
    def right_side(self) -> np.ndarray:
        return np.sqrt(self.weights) * self.target

    def accept(self) -> bool:
        model = self.model
        if model.is_test_due:
            model.is_test_due, model.tested = False, self.misfits(model.held_out)
            model.hold_out(np.zeros_like(model.held_out))
        model.loss.adapt(self.residual, model.shares, self.exposure)
        self._weigh()
        return True

    def gradient(self) -> np.ndarray:
        return -self.apply_transpose(self.right_side) if self._gradient is None else self._gradient

    def apply(self, direction: np.ndarray) -> np.ndarray:
        return np.sqrt(self.weights) * self.model.matrix.apply(
            self.model.layout.whole(direction, "direction")
        )

    def apply_transpose(self, rows: np.ndarray) -> np.ndarray:
        return self.model.back_project(np.sqrt(self.weights) * rows)

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        layout = self.model.layout
        self.model.matrix.add_normal(layout.whole(direction, "direction"), self.weights, layout.partial())
        return layout.summed()

    def spectrum(self, wavenumber: np.ndarray) -> np.ndarray:
        """Rays of all directions, with length D per volume, blur as 2D/|k| in 2D and as πD/|k| in 3D."""
        domain = self.model.domain
        density = self._weighted_length / self.model.nodes / domain.width**2
        return density * (2 if domain.grid.ndim == 2 else np.pi) / np.hypot(wavenumber, 2 / domain.width)

    def misfits(self, paths: np.ndarray | slice = slice(None)) -> Misfits:
        """The misfits of these paths, weighted by their picks' quality. Collective."""
        model = self.model
        quality = model.quality[paths]
        residuals = model.residual(slice(None), model.water_times), self.residual
        sums = [
            np.count_nonzero(quality),
            quality.sum(),
            *(np.sum(quality * abs(r[paths])) for r in residuals),
        ]
        pairs, weight, *sizes = total(sums, model.comm).tolist()
        return Misfits(int(pairs), *(size * model.time_unit / (weight or 1) for size in sizes))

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
        self.cost, squares, weight, self._weighted_length = total(sums, model.comm).tolist()
        self.misfit = (squares / weight) ** 0.5 * model.time_unit


def rays_at(data: object) -> RayLinearisation:
    """A solver's data term, which is known to be that of rays."""
    assert isinstance(data, RayLinearisation)
    return data

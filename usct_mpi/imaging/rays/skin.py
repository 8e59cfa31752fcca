"""The skin's outline, thickness and speed as unknowns of their own.

First arrivals run along a fast skin. On a grid, a broad and slow skin further out fits them as well as the
true one, and total variation prefers it. A skin of one speed and one thickness cannot spread out in that way.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from usct_mpi.core.domain import Domain
from usct_mpi.core.scan import is_reciprocal
from usct_mpi.imaging import defaults
from usct_mpi.imaging.rays.domain import ray_domain, slowness_bounds
from usct_mpi.imaging.rays.outline import Outline, echo_outline, echo_ranges, shadow_outline
from usct_mpi.imaging.rays.picks import Picks
from usct_mpi.imaging.task import Task
from usct_mpi.kernels import eikonal
from usct_mpi.operators.rays.body import Body, Shape, harmonics
from usct_mpi.operators.rays.loss import FASTEST_FALL, Loss
from usct_mpi.operators.rays.matrix import Paths, RayMatrix
from usct_mpi.parallel.world import total
from usct_mpi.priors.penalty import Expansion, Penalty

# The body may grow to this multiple of its first outline.
_REACH = 1.25
_TRIALS, _LEAST_DAMPING = 3, 1e-3
# A skin that has faded after this many iterations does not come back, so the fit ends.
_FEWEST_ITERATIONS = 4


@dataclass(frozen=True)
class Skin:
    """Whole unknowns on the task's grid: the fitted `body`, and its `layers`, whose interior is uniform.

    Where `held` is true, the image keeps the body's values, since echoes have placed the skin.
    """

    body: np.ndarray
    layers: np.ndarray
    held: np.ndarray
    record: dict[str, Any]


class Departure(Penalty):
    """A penalty on the image's difference from a whole `reference`, whose own edges thus cost nothing."""

    def __init__(self, penalty: Penalty, reference: np.ndarray) -> None:
        super().__init__(penalty.layout, penalty.domain)
        self._penalty, self._reference = penalty, penalty.layout.part(reference)

    def at(self, x: np.ndarray) -> Expansion:
        return self._penalty.at(x - self._reference)


def find_skin(task: Task, picks: Picks) -> Skin | None:
    """The skin of a 2D slice, if the picks show one that is faster than both of its sides. Collective."""
    domain = ray_domain(task.scan, task.settings)
    if max(domain.grid.spacing) > defaults.COARSEST_SKIN_SPACING:
        return None
    outline = echo_outline(echo_ranges(task.scan)) or shadow_outline(task, picks)
    if outline is None or outline.radii.min() < 2 * defaults.SKIN_THICKNESS[0]:
        return None
    fit = _Fit(task, picks, domain, outline)
    shape, body = fit.run(), fit.body
    interior, speed = body.typical_interior(shape), task.water_speed / (1 + shape.skin)
    if not fit.has_skin(shape) or fit.explained < _limits(outline).least_explained:
        return None
    layers = body.image(shape._replace(interior=np.full_like(shape.interior, interior)))
    below = body.image(shape._replace(skin=0.0, interior=np.ones_like(shape.interior)))
    held = (below < 0.5) & outline.is_from_echoes
    return Skin(body.image(shape), layers, held, {"thickness": shape.thickness, "speed": float(speed)})


class _Fit:
    """Levenberg-Marquardt on a `Body`, with the picks of a few transmitters. Times are as in `RayModel`.

    Every pick counts alike, since those along the skin are weak and a picker gives them a low quality.
    """

    def __init__(self, task: Task, picks: Picks, domain: Domain, outline: Outline) -> None:
        reach, self._comm = _REACH * outline.radii.max(), task.comm
        self.body = Body(domain, outline.centre, reach, defaults.OUTLINE_HARMONICS, defaults.INTERIOR_KNOTS)
        paths, times = _sample(task, picks, outline.centre, reach)
        self._matrix = RayMatrix(domain, paths, task.settings.eikonal)
        self._observed, self._used = times * task.water_speed / domain.width, times > 0
        self._water = np.linalg.norm(np.subtract(*paths.ends), axis=1) / domain.width
        self._count = max(float(total(self._used.sum(), task.comm)), 1.0)
        self._loss = Loss(None, eikonal.PRECISION * min(domain.grid.spacing) / domain.width, task.comm)
        self._expected, self._stiffness = _expectation(outline, task.water_speed)
        least, greatest = slowness_bounds(task.settings, task.water_speed)
        free, knots = np.full(2 * defaults.OUTLINE_HARMONICS + 1, np.inf), np.ones(defaults.INTERIOR_KNOTS**2)
        self._lower = Shape(-free, max(domain.grid.spacing), least, least * knots).vector()
        self._upper = Shape(free, outline.radii.min(), greatest, greatest * knots).vector()
        self.explained, self._limits = 0.0, _limits(outline)

    def run(self) -> Shape:
        vector, scale, damping = np.clip(self._expected, self._lower, self._upper), 0.0, 1e-2
        residual = self._residual(vector)
        for iteration in range(defaults.SKIN_ITERATIONS):
            if iteration >= _FEWEST_ITERATIONS and not self.has_skin(self.body.shape(vector)):
                break
            before, scale = scale, max(self._spread(residual), FASTEST_FALL * scale)
            cost = self._cost(vector, residual, scale)
            curvature, descent = self._normal_equations(vector, residual, scale)
            for _ in range(_TRIALS):
                step = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), descent)
                # Rounded, so that the order of the sums over ranks leaves no trace.
                trial = np.clip(np.round(vector + step, 7), self._lower, self._upper)
                left = self._residual(trial)
                if (gain := 1 - self._cost(trial, left, scale) / cost) > 0:
                    vector, residual, damping = trial, left, damping / 5
                    break
                damping = max(10 * damping, _LEAST_DAMPING)
            if gain <= 0 or (gain < defaults.NEGLIGIBLE_GAIN and scale > 0.92 * before):
                break
        self.explained = 1 - self._spread(residual) / self._spread(self._observed - self._water[:, None])
        return self.body.shape(vector)

    def has_skin(self, shape: Shape) -> bool:
        return min(self.body.typical_interior(shape), 0) - shape.skin >= self._limits.least_contrast

    def _residual(self, vector: np.ndarray) -> np.ndarray:
        predicted = np.empty(len(self._observed))
        for paths, times, _ in self._matrix.trace(self.body.image(self.body.shape(vector))):
            predicted[paths] = times
        return np.asarray((self._observed - predicted[:, None]) * self._used)

    def _spread(self, residual: np.ndarray) -> float:
        return self._loss.spread(residual, self._used / self._count)

    def _cost(self, vector: np.ndarray, residual: np.ndarray, scale: float) -> float:
        change = vector - self._expected
        misfit = total(_one_sided(residual / scale, self._limits.knees)[0].sum(), self._comm)
        return float(misfit / defaults.PICKS_ALIKE + 0.5 * change @ self._stiffness @ change)

    def _normal_equations(
        self, vector: np.ndarray, residual: np.ndarray, scale: float
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = self._matrix.apply_to_columns(self.body.derivative(self.body.shape(vector))) / scale
        weights = _one_sided(residual / scale, self._limits.knees)[1] * self._used / defaults.PICKS_ALIKE
        weighted = rows * np.sqrt(weights.sum(axis=1))[:, None]
        curvature = total(weighted.T @ weighted, self._comm)
        descent = total(np.sum(weights * residual / scale, axis=1) @ rows, self._comm)
        return curvature + self._stiffness, descent - self._stiffness @ (vector - self._expected)


def _limits(outline: Outline) -> defaults.SkinLimits:
    return defaults.SKIN_FROM_ECHOES if outline.is_from_echoes else defaults.SKIN_FROM_SHADOW


def _one_sided(residual: np.ndarray, knees: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """ρ(r) and ρ′(r)/r: Cauchy's loss for early picks, and Geman and McClure's for late ones.

    The second is bounded, since a picker may miss the weak arrival along a whole side of the breast.
    """
    early, late = knees
    is_late = residual > 0
    knee = np.where(is_late, late, early)
    square = (residual / knee) ** 2
    value = 0.5 * knee**2 * np.where(is_late, square / (1 + square), np.log1p(square))
    return value, 1 / np.where(is_late, (1 + square) ** 2, 1 + square)


def _expectation(outline: Outline, water_speed: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the inverse covariance of the shape's vector, before any fit."""
    order, knots, count = defaults.OUTLINE_HARMONICS, defaults.INTERIOR_KNOTS, len(outline.radii)
    basis = harmonics(np.arange(count) * 2 * np.pi / count, order)
    terms = np.linalg.lstsq(basis, outline.radii, rcond=None)[0]
    (thickness, thickness_spread), (speed, speed_spread) = defaults.SKIN_THICKNESS, defaults.SKIN_SPEED
    orders = np.r_[1, np.tile(np.arange(1, order + 1), 2)]
    spreads = np.r_[_limits(outline).outline_spread * terms[0] / orders**2, thickness_spread, speed_spread]
    difference, same = np.diff(np.eye(knots), axis=0), np.eye(knots)
    slopes = np.vstack([np.kron(difference, same), np.kron(same, difference)])
    interior = slopes.T @ slopes / defaults.INTERIOR_STEP**2 + np.eye(knots**2) / speed_spread**2
    mean = Shape(terms, thickness, water_speed / speed - 1, np.zeros(knots**2))
    return mean.vector(), block_diag(np.diag(spreads**-2.0), interior)


def _sample(task: Task, picks: Picks, centre: np.ndarray, reach: float) -> tuple[Paths, np.ndarray]:
    """This rank's paths within `reach` of the centre, and their times, which are 0 where not to be used.

    The transmitters are evenly spaced around the centre, counted from the furthest, so that they do not
    depend on how the array is numbered or turned. Ranks take whole batches, which are then solved alike.
    """
    scan, comm = task.scan, task.comm
    sources, receivers = ((points - centre) @ (1, 1j) for points in (scan.transmitters, scan.receivers))
    wanted = np.exp(2j * np.pi * np.arange(defaults.SKIN_TRANSMITTERS) / defaults.SKIN_TRANSMITTERS)
    turns = np.angle(sources[:, None] / (wanted * sources[np.abs(sources).argmax()]))
    chosen = np.unique(np.abs(turns).argmin(axis=0))
    times = picks.times * (picks.fitted_quality > 0)
    rows = np.column_stack([picks.paths.transmitter, picks.paths.receiver, times])
    if is_reciprocal(scan):
        rows = np.vstack([rows, rows[:, [1, 0, 3, 2]]])
    rows = np.vstack(comm.allgather(rows[np.isin(rows[:, 0], chosen)]))
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    transmitter, receiver = rows[:, :2].T.astype(int)
    start, end = sources[transmitter], receivers[receiver]
    kept = np.abs((start.conj() * end).imag) < reach * np.abs(end - start)
    batches = eikonal.batches(scan.transmitters[chosen])[comm.rank :: comm.size]
    kept &= np.isin(transmitter, [chosen[index] for batch in batches for index in batch])
    return Paths(scan.transmitters, scan.receivers, transmitter[kept], receiver[kept]), rows[kept, 2:]

"""What a travel-time method costs: one batch of sources, timed, and counts of how often it is needed."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from usct_mpi.core.domain import Domain
from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import is_reciprocal
from usct_mpi.imaging import defaults
from usct_mpi.imaging.methods.gauss_newton import starts_coarse
from usct_mpi.imaging.rays.domain import path_count, ray_domain
from usct_mpi.imaging.rays.setup import BYTES_PER_PATH, affordable_grid, with_spacing, working_bytes
from usct_mpi.imaging.task import Task
from usct_mpi.kernels import eikonal
from usct_mpi.kernels.sweeps import BATCH
from usct_mpi.operators.rays.matrix import Paths, RayMatrix
from usct_mpi.parallel.cosine import CosineFilter
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import ALONE
from usct_mpi.priors.dictionary import coefficient_bytes
from usct_mpi.priors.sparse.synthesis import Synthesis
from usct_mpi.priors.tv import TotalVariation
from usct_mpi.run.planning.cost import Demand, Work, timed

# A larger grid is timed at this size, and the result scaled.
_MOST_TIMED_NODES = 300_000
# Sweeps settle sooner in water, so they are timed among lumps: so many across, of this relative slowness.
_LUMPS, _CONTRAST = 9, 0.03
# For each product, with its share of the rest of the iteration; see scripts/benchmarks/messages.py.
_COLLECTIVES, _IMAGES_MOVED = 13, 4
# The speed in double precision, and the coverage in single.
_RESULT_BYTES = 12


@dataclass(frozen=True)
class _Habit:
    """A usual run's iterations, and in each the solves for all sources and the products with JᵀJ."""

    iterations: float
    solves: float
    products: float


_USUAL = _Habit(10, 1.5, 8)
_HABITS = {
    "fbp": _Habit(1, 1, 0),
    "nlcg": _Habit(40, 2.5, 1),
    "bayesian": _Habit(8, 1.3, 85),
    "dictionary": _Habit(10, 1.5, 44),
    "resolution-filling": _Habit(5, 1.3, 13),
    "none": _Habit(8, 1.2, 5),
}
_COARSE_SHARE = 0.4


@dataclass(frozen=True)
class _Rates:
    """Seconds to sweep a batch, to trace a path, to take a path through a product, for the work on whole
    images that every rank does in a product, and for that on the parts, which they share; and the bytes of
    one ray.
    """

    grid: Grid
    sweep: float
    trace: float
    product: float
    serial: float
    shared: float
    ray_bytes: float

    def on(self, grid: Grid) -> "_Rates":
        nodes, length = grid.size / self.grid.size, min(self.grid.spacing) / min(grid.spacing)
        along_rays = self.trace * length, self.product * length
        return _Rates(
            grid,
            self.sweep * nodes,
            *along_rays,
            self.serial * nodes,
            self.shared * nodes,
            self.ray_bytes * length,
        )


class RayCost:
    """Every pair is taken to have a pick."""

    def __init__(self, task: Task) -> None:
        settings, grid = task.settings, affordable_grid(task)
        self._settings, self._sources = settings, len(task.scan.transmitters)
        self._paths = path_count(task.scan) * settings.fraction
        self._keeps_rays = settings.method == "gauss-newton"
        self._rates = _measure(task, grid).on(grid)
        self._atoms, self._places, self._atom_seconds = _measure_dictionary(task, grid)
        self.result_bytes = float(_RESULT_BYTES * grid.size)
        habit = _HABITS.get(settings.prior if self._keeps_rays else settings.method, _USUAL)
        if settings.method != "fbp":
            habit = replace(habit, iterations=settings.iterations or habit.iterations)
        self._legs = [(self._rates, habit)]
        if self._keeps_rays and starts_coarse(task):
            coarse = replace(habit, iterations=_COARSE_SHARE * habit.iterations)
            self._legs = [
                (self._rates.on(affordable_grid(_coarsened(task, grid, defaults.COARSENING))), coarse),
                (self._rates, replace(habit, iterations=habit.iterations - coarse.iterations)),
            ]

    def __str__(self) -> str:
        return f"{self._settings.method} on {self._paths:,.0f} paths and a grid of {self._rates.grid}"

    def demand(self, ranks: int, allowed: float) -> Demand:
        paths = self._paths * -(-self._sources // ranks) / self._sources
        work, retraces = [], False
        for rates, habit in self._legs:
            held = working_bytes(rates.grid, ranks) + BYTES_PER_PATH * paths
            wanted = rates.ray_bytes * paths * self._keeps_rays
            kept = min(wanted, max(allowed - held, 0))
            retraces |= kept < wanted
            work += self._work(rates, habit, 1 - kept / wanted if wanted else 0)
        least = held + coefficient_bytes(self._places, self._atoms, ranks)
        return Demand(work, least, least + kept, retraces)

    def _work(self, rates: _Rates, habit: _Habit, dropped: float) -> list[Work]:
        """The `dropped` share of the rays is solved and traced again for each product."""
        products = habit.iterations * habit.products
        solves = 1 + habit.iterations * habit.solves + dropped * (products + 1)
        per_path = solves * rates.trace + (products + 1) * rates.product
        return [
            Work(-(-self._sources // BATCH[rates.grid.ndim]), solves * rates.sweep),
            Work(
                rows := math.prod(rates.grid.shape[:-1]) // 4 ** (rates.grid.ndim - 1),
                products * rates.shared / rows,
            ),
            Work(self._atoms, products * self._atom_seconds),
            Work(
                self._sources,
                per_path * self._paths / self._sources,
                serial=products * rates.serial,
                collectives=products * _COLLECTIVES,
                moved=products * _IMAGES_MOVED * 8 * rates.grid.size,
            ),
        ]


def _measure(task: Task, grid: Grid) -> _Rates:
    small = _coarsened(task, grid, max(grid.size / _MOST_TIMED_NODES, 1) ** (1 / grid.ndim))
    domain, batch = ray_domain(small.scan, small.settings), _one_batch(task)
    waves = [np.sin(np.pi * _LUMPS * axis / domain.width) for axis in domain.grid.axes[::-1]]
    medium = _CONTRAST * reduce(np.multiply.outer, waves) * domain.region
    matrix, sums = RayMatrix(domain, batch, task.settings.eikonal), np.zeros(medium.shape)
    paths, weights = len(batch), np.ones(len(batch))
    sweep = timed(lambda: matrix.times(medium))
    trace = timed(lambda: list(matrix.trace(medium))) - sweep
    ray_bytes = sum(rays.nbytes for *_, rays in matrix.trace(medium))
    product = timed(lambda: matrix.add_normal(medium, weights, sums))
    # With no rows, what is left of a product is the work on whole images that every rank does.
    no_rows = RayMatrix(
        domain, replace(batch, transmitter=batch.transmitter[:0], receiver=batch.receiver[:0])
    )
    images = timed(lambda: no_rows.add_normal(medium, weights, np.zeros(medium.shape) + sums))
    trace, product = (max(seconds, 0) / paths for seconds in (trace, product - images))
    return _Rates(domain.grid, sweep, trace, product, images, _time_parts(domain, medium), ray_bytes / paths)


def _time_parts(domain: Domain, medium: np.ndarray) -> float:
    """The preconditioner, and total variation, which stands for any prior."""
    with Layout(medium.shape, ALONE) as layout:
        cosines = CosineFilter(layout, domain.grid.spacing)
        penalty = TotalVariation(layout, domain, defaults.SMALLEST_EDGE, defaults.SMALLEST_CONTRAST).at(
            medium
        )
        return timed(
            lambda: layout.whole(cosines(penalty.curvature(medium), cosines.wavenumber), "direction")
        )


def _measure_dictionary(task: Task, grid: Grid) -> tuple[int, int, float]:
    """The atoms, the coefficients of each, and the seconds that each adds to a product."""
    if task.dictionary is None or task.settings.prior != "dictionary":
        return 0, 0, 0.0
    plane, planes = Grid(grid.origin[:2], grid.spacing[:2], grid.shape[-2:]), math.prod(grid.shape[:-2])
    phi = Synthesis(task.dictionary, slice(None), Domain(plane, np.ones(plane.shape, bool), 1.0, 1.0))
    coefficients, atoms = np.ones(phi.shape, np.float32), len(task.dictionary.atoms)
    seconds = timed(lambda: phi.apply_transpose(phi.apply(coefficients)))
    return atoms, planes * math.prod(phi.shape[2:]), planes * seconds / atoms


def _one_batch(task: Task) -> Paths:
    """The paths of the middle batch of sources; every other one where a path is traced from one end only."""
    batches = eikonal.batches(task.scan.transmitters)
    receivers = np.arange(0, len(task.scan.receivers), 1 + is_reciprocal(task.scan))
    pairs = np.meshgrid(np.sort(batches[len(batches) // 2]), receivers, indexing="ij")
    return Paths(task.scan.transmitters, task.scan.receivers, pairs[0].ravel(), pairs[1].ravel())


def _coarsened(task: Task, grid: Grid, factor: float) -> Task:
    return with_spacing(task, factor * min(grid.spacing))

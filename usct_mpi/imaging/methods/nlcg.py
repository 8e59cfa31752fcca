"""Bent-ray tomography by nonlinear conjugate gradients (Hormati, Jovanović, Roy and Vetterli 2010)."""

from usct_mpi.core.image import Image
from usct_mpi.imaging import defaults
from usct_mpi.imaging.continuation import Level, Progress
from usct_mpi.imaging.rays.setup import RayContinuation, RaySetup
from usct_mpi.imaging.rays.weight import noise_weight, only_noise_is_left
from usct_mpi.imaging.task import State, Task
from usct_mpi.operators.rays.model import rays_at
from usct_mpi.solvers.fletcher_reeves import FletcherReeves


def run(task: Task) -> Image:
    return RayContinuation(task, _Level, _limit(task), keep_rays=False).run()


def _limit(task: Task) -> int:
    return task.settings.iterations or defaults.NLCG_ITERATIONS


class _Level(Level):
    solver: FletcherReeves

    def __init__(self, setup: RaySetup, progress: Progress) -> None:
        self._setup, self._progress, self.limit = setup, progress, _limit(setup.task)
        self.solver = FletcherReeves(setup.problem, setup.start)

    def choose_weight(self) -> float:
        prior, asked = self._setup.prior, self._setup.task.settings.weight
        given = prior.fixed_weight if asked is None else asked
        return noise_weight(rays_at(self.solver.point.data), prior.typical_pull) if given is None else given

    def is_done(self) -> bool:
        """The paper's rule, ‖μ Δm‖ < ε ‖m‖, for the slowness m in the region; and with no prior, sooner."""
        setup, solver, point = self._setup, self.solver, self.solver.point
        if setup.task.settings.iterations:
            return False
        slowness = (1 + point.x) * setup.domain.region[solver.layout.box]
        epsilon = defaults.NLCG_SMALLEST_STEP * setup.model.loss.scale
        if solver.moved < epsilon * solver.layout.dot(slowness, slowness) ** 0.5:
            return True
        # On a parabola, the fall in cost is half of what its slope promised.
        fall = solver.promised / 2
        gain = fall / (point.data.cost + fall) if fall else 0.0
        return setup.prior.stops_early and only_noise_is_left(rays_at(point.data), gain)

    def state(self) -> State:
        return self._setup.model.loss.state()

    def result(self) -> Image:
        return self._setup.result(
            self.solver.point.x, weight=self.solver.weight, iterations=self._progress.iteration
        )

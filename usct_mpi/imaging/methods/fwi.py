"""Full-waveform inversion: bounded quasi-Newton steps on adjoint gradients."""

import numpy as np

from usct_mpi.core.image import Image
from usct_mpi.imaging.task import Task
from usct_mpi.imaging.waves.progress import Reporter
from usct_mpi.imaging.waves.schedule import Effort
from usct_mpi.imaging.waves.stages import Stages, WaveMethod
from usct_mpi.imaging.waves.weight import weight_per_misfit
from usct_mpi.operators.waves.model import WaveModel
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.solvers.problem import Problem
from usct_mpi.solvers.quasi_newton import minimise_in_box

EFFORT = Effort(first=12, middle=10, last=25, settled=4e-3)


def run(task: Task) -> Image:
    return Stages(task, WaveMethod(_solve, Shots, EFFORT)).run()


def _solve(task: Task, problem: Problem, model: WaveModel, start: np.ndarray, report: Reporter) -> None:
    """Minimise ½ misfit² + weight·R, or with no weight given, ½ (misfit + c·R)².

    The second has the minimum of the first with weight = c · misfit. So the weight follows the noise,
    and yet the objective stays the same from step to step, as a quasi-Newton method needs.
    """
    layout, given = problem.layout, task.settings.weight
    per_misfit = weight_per_misfit(problem.prior, model.diagonal, model.pairs)
    latest = (0.0, 0.0, 0.0)

    def objective(part: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal latest
        point = problem.evaluate(part)
        noise = float(np.hypot(point.data.misfit, model.misfit_floor))
        weight = per_misfit * noise if given is None else given
        latest = point.data.misfit, point.cost(weight), weight
        if given is not None:
            return point.cost(weight) / model.water_misfit**2, point.gradient(weight) / model.water_misfit**2
        root = (noise + per_misfit * point.penalty) / model.water_misfit
        return root**2 / 2, root / (noise * model.water_misfit) * point.gradient(weight)

    bounds = problem.lower, problem.upper
    minimise_in_box(
        objective, layout.part(start), bounds, task.comm, lambda x: report(layout.whole(x), *latest)
    )

"""The distorted Born iterative method, which is Gauss-Newton on the fields (Chew and Wang 1990)."""

import numpy as np

from usct_mpi.core.image import Image
from usct_mpi.imaging.task import Task
from usct_mpi.imaging.waves.progress import Reporter
from usct_mpi.imaging.waves.schedule import Effort
from usct_mpi.imaging.waves.stages import Stages, WaveMethod
from usct_mpi.imaging.waves.weight import weight_per_misfit
from usct_mpi.operators.waves.distorted import DistortedShots
from usct_mpi.operators.waves.model import WaveModel
from usct_mpi.solvers.gauss_newton import GaussNewton
from usct_mpi.solvers.problem import Problem

_CG_TOLERANCE = 0.1
_CG_LIMIT = 15
EFFORT = Effort(first=6, middle=3, last=6, settled=0.01)


def run(task: Task) -> Image:
    return Stages(task, WaveMethod(_solve, DistortedShots, EFFORT)).run()


def _solve(task: Task, problem: Problem, model: WaveModel, start: np.ndarray, report: Reporter) -> None:
    """With no weight given it falls with the misfit, so early steps are smooth and late ones sharp."""
    solver, given = GaussNewton(problem, start), task.settings.weight
    per_misfit = weight_per_misfit(problem.prior, model.diagonal, model.pairs)
    while not report.over:
        noise = float(np.hypot(solver.point.data.misfit, model.misfit_floor))
        weight = per_misfit * noise if given is None else given
        solver.step(weight, _CG_TOLERANCE, _CG_LIMIT)
        report(solver.point.whole, solver.point.data.misfit, solver.point.cost(weight), weight)

"""Contrast source inversion with an automatic weight (Lin, Azuma, Qu and Takagi, Algorithm 1)."""

from dataclasses import replace
from typing import cast

import numpy as np

from usct_mpi.core.image import Image
from usct_mpi.imaging.task import Task
from usct_mpi.imaging.waves.progress import Reporter
from usct_mpi.imaging.waves.schedule import Effort
from usct_mpi.imaging.waves.stages import Stages, WaveMethod
from usct_mpi.imaging.waves.weight import weight_per_misfit
from usct_mpi.operators.waves.contrast_sources import ContrastSources, StateModel
from usct_mpi.operators.waves.model import WaveModel
from usct_mpi.operators.waves.unknown import contrast_of
from usct_mpi.solvers.balancing import balanced_weight
from usct_mpi.solvers.gauss_newton import GaussNewton
from usct_mpi.solvers.problem import Point, Problem

_FIRST_WEIGHT = 2e-4
# The balancing principle's σ: cost and penalty together are this many times the cost.
_BALANCE = 1.15
# Left alone, λ can spiral up as it flattens the image, or down as the image takes up the noise. So it
# stays within this factor of the weight that would just hold against noise as large as the residual.
_LEEWAY = 2.0
# The sources are fitted to an image carried on by this share of its last change. Plain alternation creeps.
_MOMENTUM = 0.9
_CG_TOLERANCE = 0.1
_CG_LIMIT = 5
EFFORT = Effort(first=60, middle=30, last=100, settled=2e-4)


def run(task: Task) -> Image:
    return Stages(task, WaveMethod(_solve, ContrastSources, EFFORT)).run()


def _solve(task: Task, problem: Problem, model: WaveModel, start: np.ndarray, report: Reporter) -> None:
    """From water μ_D is zero at first, which makes the first sources the back-propagated data."""
    sources, domain, unknown = cast(list[ContrastSources], model.shots), model.domain, start
    given = task.settings.weight
    weight = _FIRST_WEIGHT if given is None else given
    per_misfit = weight_per_misfit(problem.prior, 1, task.comm.allreduce(sum(each.size for each in sources)))
    model.linearise(start)
    for each in sources:
        each.start(contrast_of(start[:, domain.region]))
    state = StateModel(sources, domain, task.comm)
    before = start[:, domain.region]
    while not report.over:
        now = unknown[:, domain.region]
        contrast, before = contrast_of(now + _MOMENTUM * (now - before)), now
        for each in sources:
            each.improve(contrast, state.weight * model.power * model.water_misfit**2)
        state = StateModel(sources, domain, task.comm)
        solver = GaussNewton(replace(problem, model=state), unknown)
        if state.weight:
            if given is None and unknown.any():
                weight = _next_weight(weight, solver.point, per_misfit * state.diagonal**0.5)
            solver.step(weight, _CG_TOLERANCE, _CG_LIMIT)
        unknown, misfit = solver.point.whole, model.misfit()
        report(unknown, misfit, 0.5 * (misfit / model.water_misfit) ** 2 + solver.point.cost(weight), weight)


def _next_weight(weight: float, point: Point, per_misfit: float) -> float:
    balanced = balanced_weight(weight, point.data.cost, point.penalty, StateModel.cost_of_water, _BALANCE)
    against_noise = per_misfit * point.data.misfit
    return float(np.clip(balanced, against_noise / _LEEWAY, against_noise * _LEEWAY))

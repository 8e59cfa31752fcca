"""Contrast source inversion with an automatic weight (Lin, Azuma, Qu and Takagi, Algorithm 1)."""

from copy import copy
from dataclasses import replace
from typing import cast

from usct_mpi.core.image import Image
from usct_mpi.imaging import defaults
from usct_mpi.imaging.task import Task
from usct_mpi.imaging.waves.level import WaveLevel, WaveSetup
from usct_mpi.imaging.waves.setup import WaveContinuation
from usct_mpi.imaging.waves.weight import weight_per_misfit
from usct_mpi.operators.waves.contrast_sources import ContrastSources, StateModel
from usct_mpi.operators.waves.full import FullModel
from usct_mpi.operators.waves.unknown import contrast_of
from usct_mpi.parallel.world import total
from usct_mpi.solvers.balancing import balanced_weight
from usct_mpi.solvers.gauss_newton import GaussNewton


def run(task: Task) -> Image:
    return WaveContinuation(task, _Level, ContrastSources).run()


class _Level(WaveLevel):
    """Each iteration improves the sources, and then takes a Gauss-Newton step on the image that they imply.

    From water μ_D is zero at first, which makes the first sources the back-propagated data.
    """

    def __init__(self, setup: WaveSetup) -> None:
        self._waves = waves = cast(FullModel, setup.model)
        start, problem = setup.problem.clip(setup.start), copy(setup.problem)
        self._sources = cast(list[ContrastSources], waves.shots)
        self._unknowns = total(sum(each.size for each in self._sources), waves.comm)
        waves.linearise(start)
        contrast = contrast_of(waves.in_region(start, "model"))
        for each in self._sources:
            each.start(contrast)
        problem.model = self._state = StateModel(self._sources, waves)
        super().__init__(setup, _ImageStep(problem, start, setup.prior.rule, *defaults.CSI_SOLVE))
        self._per_misfit = weight_per_misfit(setup.prior.penalty, 1, self._unknowns)
        self._last = start

    def choose_weight(self) -> float:
        """The sources move first, since the weight depends on how well the image fits them."""
        self._improve_sources()
        given, point = self.setup.task.settings.weight, self.solver.point
        if given is not None:
            return given
        weight = self.solver.weight or defaults.FIRST_BALANCED_WEIGHT
        if not (self._state.weight and self.solver.layout.dot(point.x, point.x)):
            return weight
        fit, bound = point.data.cost, StateModel.cost_of_water
        return min(
            balanced_weight(weight, fit, point.penalty.value, bound, defaults.BALANCE_RATIO), self._ceiling()
        )

    def _ceiling(self) -> float:
        """The weight that would hold against noise as large as the state residual.

        While that residual is large, as it is at first, the balance asks for a weight that flattens the
        image, and a flatter image asks for a larger weight still.
        """
        return float(self._per_misfit * self._state.diagonal**0.5 * self.solver.point.data.misfit)

    def misfit_and_cost(self) -> tuple[float, float]:
        misfit = self._waves.misfit()
        return misfit, 0.5 * (misfit / self._waves.water_misfit) ** 2 + self.solver.point.cost(
            self.solver.weight
        )

    def result(self) -> Image:
        """With the `balance` that was reached: the weighted penalty over the state's cost."""
        point = self.solver.point
        balance = self.solver.weight * point.penalty.value / (point.data.cost or 1.0)
        image = super().result()
        return replace(image, record=image.record | {"balance": balance})

    def final_misfit(self) -> float:
        """Contrast sources fit any data, so only a true forward solve can judge the image."""
        return self._waves.linearise(self.solver.point.x).misfit

    def _improve_sources(self) -> None:
        waves, x = self._waves, self.solver.point.x
        ahead, self._last = x + defaults.CSI_MOMENTUM * (x - self._last), x
        contrast = contrast_of(waves.in_region(ahead, "model"))
        for each in self._sources:
            each.improve(contrast, self._state.weight * waves.power * waves.water_misfit**2)
        self.solver.problem.model = self._state = StateModel(self._sources, waves)
        self.solver.move(x)


class _ImageStep(GaussNewton):
    def step(self) -> None:
        """Each step is for other sources, so the last one's length says nothing. With none, no step is."""
        self.length = 1.0
        if cast(StateModel, self.problem.model).weight:
            super().step()

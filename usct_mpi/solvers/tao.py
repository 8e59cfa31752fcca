"""Running a step rule as a TAO solver, so that TAO's monitors, limits and tolerances hold for all of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from usct_mpi.parallel.petsc import HeldFault, PETSc, TaoReason, destroying, option_faults
from usct_mpi.solvers.problem import Point, Problem

# Told after each step whether TAO ends the solve there; says whether it ends.
Judge = Callable[[bool], bool]

_NO_LIMIT = 2**31 - 1


class Solver:
    """A rule that steps from one `point` to a lower one. The caller sets `weight` between steps."""

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self.problem, self.layout, self.weight = problem, problem.layout, 0.0
        self.point = Point(problem, problem.clip(start))
        self.point.accept()

    def step(self) -> None:
        raise NotImplementedError

    def state(self) -> dict[str, Any]:
        """What it remembers besides the point, for `restore`."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `state` holds for it."""

    def minimise(self, update: Callable[[], None], judge: Judge, done_before: int = 0) -> None:
        """Step until the `judge` or TAO's own test ends the solve. `update` comes before each step.

        `done_before` is the number of iterations that an interrupted run of this solve had made.
        """

        def iterations() -> Iterator[tuple[float, float]]:
            update()
            yield self._progress()
            while True:
                self.step()
                yield self._progress()
                update()

        tao = PETSc.TAO().createPython(
            context := Stepping(iterations(), judge, done_before), self.layout.comm
        )
        x = self.layout.vector()
        with destroying(tao, x):
            self.layout.values(x)[...] = self.point.x
            configure(tao, {"tao_type": "python"})
            tao.solve(x)
        context.held.release()

    def move(self, x: np.ndarray) -> None:
        # A linearisation can be most of the memory, so only one lives at a time.
        del self.point
        self.point = Point(self.problem, x)

    def _progress(self) -> tuple[float, float]:
        gradient = self.point.projected_gradient(self.weight)
        return self.point.cost(self.weight), self.layout.dot(gradient, gradient) ** 0.5


class Stepping:
    """The context of a Python TAO. `iterations` gives the cost and gradient norm, from the start on."""

    def __init__(self, iterations: Iterator[tuple[float, float]], judge: Judge, done_before: int = 0) -> None:
        self._iterations, self._judge, self._done_before = iterations, judge, done_before
        self.held = HeldFault()

    def solve(self, tao: PETSc.TAO) -> None:
        tao.setConvergedReason(self.held.call(lambda: self._iterate(tao), TaoReason.DIVERGED_USER))

    def _iterate(self, tao: PETSc.TAO) -> int:
        first_norm = np.inf
        for steps, (cost, norm) in enumerate(self._iterations):
            tao.setIterationNumber(self._done_before + steps)
            tao.monitor(f=cost, res=norm)
            if not steps:
                first_norm = norm
                continue
            reason = standard_test(tao, cost, norm, first_norm)
            if self._judge(bool(reason)):
                return reason or int(TaoReason.CONVERGED_USER)
        return int(TaoReason.CONVERGED_USER)


def standard_test(tao: PETSc.TAO, cost: float, norm: float, first_norm: float) -> int:
    """TAO's own test of convergence, which older versions of petsc4py give no way to call. 0 means go on."""
    absolute, relative, reduction = tao.getTolerances()
    tests = (
        (norm < absolute, TaoReason.CONVERGED_GATOL),
        (norm < relative * abs(cost), TaoReason.CONVERGED_GRTOL),
        (norm < reduction * first_norm, TaoReason.CONVERGED_GTTOL),
        (tao.getIterationNumber() >= tao.getMaximumIterations(), TaoReason.DIVERGED_MAXITS),
    )
    return next((int(reason) for holds, reason in tests if holds), 0)


def configure(tao: PETSc.TAO, fixed: dict[str, str], limit: int = _NO_LIMIT) -> None:
    """Read the user's options, but for those that are `fixed`. By default only the `limit` ends a solve."""
    tao.setMaximumIterations(limit)
    tao.setTolerances(0.0, 0.0, 0.0)
    # A Python TAO has a KSP of its own, which reads its options too.
    with option_faults("tao", "ksp", "pc"), _options(fixed):
        tao.setFromOptions()


@contextmanager
def _options(fixed: dict[str, str]) -> Iterator[None]:
    options = PETSc.Options()
    before = {name: options.getString(name) for name in fixed if options.hasName(name)}
    for name, value in fixed.items():
        options[name] = value
    try:
        yield
    finally:
        for name in fixed:
            del options[name]
        for name, value in before.items():
            options[name] = value
            # An option that nothing has read is reported as a misspelling at exit.
            options.getString(name)

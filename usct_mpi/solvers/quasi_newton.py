"""Bounded quasi-Newton minimisation through TAO."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.stopping import Stopped
from usct_mpi.parallel.petsc import PETSc, TaoReason, destroying, option_faults, vector
from usct_mpi.parallel.world import Comm

# From this rank's part of x to the value, the same on all ranks, and this rank's part of the gradient.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

# TAO's diagonal rescaling suits unknowns of mixed units; on an image it lets round-off grow.
_DEFAULTS = {
    "tao_bqnls_mat_lmvm_scale_type": "scalar",
    "tao_bqnls_mat_lmvm_hist_size": "10",
    "tao_ls_max_funcs": "6",
}


def minimise_in_box(
    objective: Objective,
    start: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    comm: Comm,
    finished: Callable[[np.ndarray], bool],
) -> np.ndarray:
    """Limited-memory BFGS on the free unknowns (TAO's BQNLS). All arrays are this rank's parts.

    It ends when `finished`, which sees x after each iteration, says so, or when no step lowers the value.
    TAO's first step is the one that would bring a quadratic objective to zero, so zero should be about its
    least value. The user's PETSc options override the choices made here. Collective.
    """
    solution = np.array(start, float)
    x, gradient = vector(solution, comm), vector(np.zeros_like(solution), comm)
    lower, upper = (vector(np.array(bound, float), comm) for bound in bounds)

    callbacks = _Callbacks(objective, finished)
    solver = PETSc.TAO().create(comm)
    with destroying(solver, upper, lower, gradient, x):
        solver.setType("bqnls")
        solver.setObjectiveGradient(callbacks.evaluate, gradient)
        solver.setVariableBounds((lower, upper))
        solver.setConvergenceTest(callbacks.test)
        with option_faults("tao"), _default_options():
            solver.setFromOptions()
        solver.solve(x)
    if callbacks.interruption:
        raise callbacks.interruption
    return solution


class _Callbacks:
    """Raised through TAO, a fault or a request to stop would come with a trace, so it waits for the end.

    Any other exception may be one rank's alone, and must not wait for the rest.
    """

    def __init__(self, objective: Objective, finished: Callable[[np.ndarray], bool]) -> None:
        self._objective, self._finished = objective, finished
        self.interruption: BaseException | None = None

    def evaluate(self, _: PETSc.TAO, at: PETSc.Vec, out: PETSc.Vec) -> float:
        value, out.array[:] = self._call(self._objective, at, instead=(0.0, 0.0))
        return float(value)

    def test(self, tao: PETSc.TAO) -> None:
        count, _, slope, _, length, _ = tao.getSolutionStatus()
        stuck = slope == 0 or (count > 0 and length == 0)
        if stuck or (count > 0 and self._call(self._finished, tao.getSolution(), instead=True)):
            tao.setConvergedReason(TaoReason.CONVERGED_USER)

    def _call(self, function: Callable[[np.ndarray], Any], x: PETSc.Vec, instead: Any) -> Any:
        if not self.interruption:
            try:
                return function(x.array_r)
            except (InputError, Stopped) as error:
                self.interruption = error
        return instead


@contextmanager
def _default_options() -> Iterator[None]:
    options = PETSc.Options()
    added = [name for name in _DEFAULTS if not options.hasName(name)]
    for name in added:
        options[name] = _DEFAULTS[name]
    try:
        yield
    finally:
        for name in added:
            del options[name]

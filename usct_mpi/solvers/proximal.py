"""Gauss-Newton steps for a penalty that has a proximal map, by FISTA (Beck and Teboulle 2009).

TAO's own solvers reach ℓ1 by active sets or by smoothing. Stopped early, as an inner solve is, an active
set turns round-off into another image, whereas each step here is a continuous map.
"""

from collections.abc import Iterator

import numpy as np

from usct_mpi.parallel.petsc import PETSc, destroying
from usct_mpi.parallel.world import total
from usct_mpi.solvers.newton_system import NewtonSystem, StepRule
from usct_mpi.solvers.tao import Stepping, configure

# A proximal step achieves less than one of preconditioned CG.
_STEPS_PER_CG = 4
_POWER_ITERATIONS = 4
_SAFETY = 1.1


class ProximalStep(StepRule):
    """To the minimum of the data term's quadratic model plus weight·R, within the bounds.

    The inner solve is a TAO of its own, whose options start with -fista_, as in -fista_tao_monitor.
    """

    def direction(self, system: NewtonSystem) -> np.ndarray:
        layout = system.layout
        tao, x = PETSc.TAO().create(layout.comm), layout.vector()
        with destroying(tao, x):
            context = Stepping(_fista(system, layout.values(x)), judge=lambda tao_ends: tao_ends)
            tao.setType("python")
            tao.setPythonContext(context)
            tao.setOptionsPrefix("fista_")
            configure(tao, {}, _STEPS_PER_CG * system.limit)
            tao.solve(x)
            context.held.release()
            return layout.values(x) - system.point.x


def _fista(system: NewtonSystem, x: np.ndarray) -> Iterator[tuple[float, float]]:
    """Iterate in `x`. The cost is the model's at the extrapolated point, and the norm the last move's."""
    problem, point, weight = system.problem, system.point, system.weight
    x[...] = ahead = point.x
    slope, steepest, count = system.gradient, _steepest_curvature(system), 0
    yield point.cost(weight), system.layout.dot(slope, slope) ** 0.5
    while steepest:
        length, before = 1 / (_SAFETY * steepest), x.copy()
        shrunk = problem.clip(problem.penalty.proximal(ahead - length * slope, length * weight))
        x[...] = np.where(system.free, shrunk, point.x)
        stride, move = x - ahead, x + count / (count + 3) * (x - before) - ahead
        bend = system.apply(move)
        ahead, slope, count = ahead + move, slope + bend, count + 1
        pairs = (move, move), (bend, bend), (stride, stride), (system.gradient + slope, ahead - point.x)
        moved, bent, strode, change = total([np.vdot(*pair) for pair in pairs], system.layout.comm)
        steepest = max(steepest, np.sqrt(bent / moved) if moved else 0.0)
        yield point.data.cost + change / 2 + weight * problem.penalty.at(ahead).value, strode**0.5 / length


def _steepest_curvature(system: NewtonSystem) -> float:
    """A first estimate, from below; any move that meets more raises it."""
    probe, gain, dot = system.gradient, 0.0, system.layout.dot
    for _ in range(_POWER_ITERATIONS):
        bend, size = system.apply(probe), dot(probe, probe)
        gain = float(np.sqrt(dot(bend, bend) / size)) if size else 0.0
        probe = bend / (gain or 1.0)
    return gain

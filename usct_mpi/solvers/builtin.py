"""TAO's own gradient methods, such as BQNLS, BLMVM and BNCG, for a user who names one with -tao_type."""

from collections.abc import Callable

import numpy as np

from usct_mpi.parallel.petsc import HeldFault, PETSc, TaoReason, destroying, option_faults
from usct_mpi.solvers.tao import Judge, Solver, configure, standard_test

# TAO's diagonal rescaling suits unknowns of mixed units; on an image it lets round-off grow.
_DEFAULTS = {"tao_bqnls_mat_lmvm_scale_type": "scalar", "tao_ls_max_funcs": "6"}


def is_asked_for() -> bool:
    return bool(PETSc.Options().hasName("tao_type"))


class BuiltIn(Solver):
    """TAO keeps the algorithm's history to itself, so a resumed solve begins that anew."""

    def minimise(self, update: Callable[[], None], judge: Judge, done_before: int = 0) -> None:
        layout, held, norms = self.layout, HeldFault(), list[float]()
        update()
        # TAO's first step and its safeguards expect a cost of about 1.
        scale = 1 / (self.point.size_of_cost(self.weight) or 1.0)

        def go_to(vector: PETSc.Vec) -> None:
            x = np.array(layout.values(vector, readonly=True), order="C")
            if layout.dot(x - self.point.x, x - self.point.x):
                self.move(x)

        def evaluate(at: PETSc.Vec) -> tuple[float, np.ndarray]:
            go_to(at)
            return scale * self.point.cost(self.weight), scale * self.point.gradient(self.weight)

        def objective(_: PETSc.TAO, at: PETSc.Vec, out: PETSc.Vec) -> float:
            value, layout.values(out)[...] = held.call(lambda: evaluate(at), (0.0, 0.0))
            return float(value)

        def reason_to_end() -> int:
            count, cost, norm, _, length, _ = tao.getSolutionStatus()
            norms.append(norm)
            if not count and norm:
                return 0
            go_to(tao.getSolution())
            self.point.accept()
            reason = standard_test(tao, cost, norm, norms[0])
            if judge(bool(reason) or not (norm and length)):
                return reason or int(TaoReason.CONVERGED_USER)
            update()
            return 0

        tao, (x, gradient, lower, upper) = (
            PETSc.TAO().create(layout.comm),
            (layout.vector() for _ in range(4)),
        )
        with destroying(tao, upper, lower, gradient, x):
            # First, since a change of type resets the tolerances and the test.
            with option_faults("tao"):
                tao.setType(PETSc.Options().getString("tao_type"))
            for vector, part in ((x, self.point.x), (lower, self.problem.lower), (upper, self.problem.upper)):
                layout.values(vector)[...] = part
            tao.setObjectiveGradient(objective, gradient)
            tao.setVariableBounds((lower, upper))
            tao.setConvergenceTest(
                lambda _: tao.setConvergedReason(held.call(reason_to_end, TaoReason.DIVERGED_USER))
            )
            configure(
                tao, {name: value for name, value in _DEFAULTS.items() if not PETSc.Options().hasName(name)}
            )
            with option_faults("tao"):
                tao.solve(x)
            held.release()
            go_to(x)

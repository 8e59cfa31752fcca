"""Limited-memory BFGS within bounds (Nocedal 1980).

TAO's BQNLS cannot give its history to a checkpoint, needs a cost that never changes between iterations, and
sums over ranks some seventy times in each. Here the two-loop recursion works on small matrices of inner
products, which takes two sums.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from usct_mpi.parallel.partition import Distributed
from usct_mpi.parallel.world import MPI, total
from usct_mpi.solvers.line_search import backtrack
from usct_mpi.solvers.problem import Problem
from usct_mpi.solvers.tao import Solver

_TRIALS = 5
# A pair whose step and change of gradient are closer to orthogonal than this cosine says nothing of
# curvature.
_LEAST_COSINE = 1e-6


class LimitedMemoryBFGS(Solver):
    """x ← clip(x − t·H·gradient) on the unknowns that no bound holds.

    H is built from the last `memory` steps s and changes of gradient y. It starts from a multiple of the
    identity or, if `preconditioned`, of the inverse of the two terms' spectra. Each y is taken with the
    weight of its own step, so the weight may change between steps. With no pair yet, a step changes no
    unknown by more than `first_change`.
    """

    def __init__(
        self,
        problem: Problem,
        start: np.ndarray,
        memory: int,
        first_change: float,
        preconditioned: bool = False,
    ) -> None:
        super().__init__(problem, start)
        self._memory, self._first_change, self._preconditioned = memory, first_change, preconditioned
        self._pairs: list[np.ndarray] = []

    def step(self) -> None:
        origin, before = self.point.x, self.point.gradient(self.weight)
        search = backtrack(self, self._direction(before), 1.0, _TRIALS)
        if search.length:
            pair = np.stack([self.point.x - origin, self.point.gradient(self.weight) - before])
            self._pairs = [*self._pairs, pair][-self._memory :]
        else:
            self._pairs = []
        self.point.accept()

    def state(self) -> dict[str, Any]:
        return {f"pair_{n}": Distributed(self.layout, pair) for n, pair in enumerate(self._pairs)}

    def restore(self, state: dict[str, Any]) -> None:
        while (name := f"pair_{len(self._pairs)}") in state:
            self._pairs.append(self.layout.from_first(state[name]))

    def _direction(self, gradient: np.ndarray) -> np.ndarray:
        free, comm = self.problem.free(self.point.x, -gradient), self.layout.comm
        g, pairs = gradient[free], np.empty((2, len(self._pairs), np.count_nonzero(free)))
        for number, pair in enumerate(self._pairs):
            pairs[:, number] = pair[:, free]
        s, y = pairs
        sums = total(np.column_stack([s @ y.T, s @ g, np.sum(s * s, axis=1), np.sum(y * y, axis=1)]), comm)
        sound = np.flatnonzero(sums.diagonal()[: len(s)] > _LEAST_COSINE * np.sqrt(sums[:, -2] * sums[:, -1]))
        direction = np.zeros_like(gradient)
        if not len(sound):
            # The first step is the one that would bring a quadratic cost to zero.
            (r,) = self._first_guess(free, g[None])
            slope, largest = total(g @ r, comm), total(np.abs(r).max(initial=0), comm, MPI.MAX)
            if slope:
                direction[free] = -r * min(
                    2 * self.point.size_of_cost(self.weight) / slope, self._first_change / largest
                )
            return direction
        s, y, products = s[sound], y[sound], np.triu(sums[np.ix_(sound, sound)])
        alpha = solve_triangular(products, sums[sound, -3])
        r, last = self._first_guess(free, np.stack([g - alpha @ y, y[-1]]))
        *along, size = total([*(y @ r), y[-1] @ last], comm)
        scale = products[-1, -1] / size
        beta = solve_triangular(products, products.diagonal() * alpha - scale * np.array(along), trans="T")
        direction[free] = -(scale * r + beta @ s)
        return direction

    def _first_guess(self, free: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """H before any pair, but for its scale, applied to each row of free unknowns."""
        if not self._preconditioned:
            return rows
        images = np.zeros((len(rows), *free.shape))
        images[:, free] = rows
        return self.problem.cosines(images, self.point.inverse_spectrum(self.weight))[:, free]

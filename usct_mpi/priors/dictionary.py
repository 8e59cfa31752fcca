"""The dictionary prior: few learned atoms make up the image (Tošić et al. 2010)."""

import math

import numpy as np

from usct_mpi.imaging.task import Task
from usct_mpi.operators.model import Domain
from usct_mpi.parallel.krylov import conjugate_gradients
from usct_mpi.parallel.layout import Layout, Operator
from usct_mpi.parallel.memory import require_memory
from usct_mpi.parallel.world import my_share
from usct_mpi.priors.base import Prior
from usct_mpi.priors.sparse.synthesis import Synthesis
from usct_mpi.solvers.newton_system import NewtonSystem

# ε, for an atom of norm 1 on the dictionary's own samples: about a hundredth of a coefficient that matters.
_SMOOTHING = 1e-4
_ROUNDS_PER_STEP, _ROUNDS_AT_START = 2, 6
_CG_TOLERANCE, _CG_LIMIT = 0.05, 20
# The solver's vectors for this rank's coefficients, and the copies of all of them for a checkpoint.
_BYTES_PER_OWN, _BYTES_PER_ANY = 80, 12


def coefficient_bytes(places: int, atoms: int, ranks: int) -> float:
    return places * (_BYTES_PER_OWN * -(-atoms // ranks) + _BYTES_PER_ANY * atoms)


class LearnedDictionary(Prior):
    """x = Φa and R = Σ √(a² + ε²) − ε (eq. 4), with a scaled as for atoms of norm 1 over the domain.

    The unknowns are really the coefficients a, which this object keeps, each rank those of its share of the
    atoms. `value` is R at the point that the solver last went to.
    """

    degree = 1

    def __init__(self, domain: Domain, task: Task) -> None:
        super().__init__(domain, task)
        assert task.dictionary is not None
        self._comm, count = task.comm, len(task.dictionary.atoms)
        self._atoms = my_share(count, task.comm)
        self._phi = Synthesis(task.dictionary, self._atoms, domain)
        planes, _, rows, columns = self._phi.shape
        needed = coefficient_bytes(planes * rows * columns, count, task.comm.size)
        require_memory(needed, task.memory, "the dictionary prior", "give a larger --spacing, or more ranks")
        self._unit = math.prod([self._phi.spacing / domain.width, *self.spacing[:-2]])
        self._smoothing = np.float32(_SMOOTHING * self._phi.spacing / task.dictionary.spacing)
        self._coefficients = self._origin = self._target = np.zeros(self._phi.shape, np.float32)
        self._penalty = 0.0

    def value(self, x: np.ndarray) -> float:
        return self._penalty

    def typical_slice_value(self, details: float) -> float:
        return 0.08

    def begin(self, layout: Layout, x: np.ndarray, state: np.ndarray | None) -> None:
        if state is not None:
            self._settle(np.asarray(state[:, self._atoms], np.float32))
        elif x.any():
            part, a = layout.part(x), self._coefficients
            for _ in range(_ROUNDS_AT_START):
                a = self._reweighted(
                    a, layout, self._image(a, layout) - part, np.copy, 10 * float(self._smoothing)
                )
            self._settle(a)

    def state(self) -> np.ndarray:
        return np.concatenate(self._comm.allgather(self._coefficients), axis=1)

    def step(self, system: NewtonSystem) -> np.ndarray:
        layout, x = system.layout, system.point.part
        a = self._origin = self._coefficients
        for _ in range(_ROUNDS_PER_STEP):
            slope = system.gradient + system.apply(self._image(a, layout) - x)
            a = self._reweighted(a, layout, slope, system.apply, system.weight * self._unit)
        self._target = a
        return (self._image(a, layout) - x) * system.free

    def follow(self, length: float) -> None:
        self._settle(self._origin + np.float32(length) * (self._target - self._origin))

    def _settle(self, a: np.ndarray) -> None:
        total = np.sum(np.hypot(a, self._smoothing) - self._smoothing, dtype=float)
        self._coefficients, self._penalty = a, self._unit * self._comm.allreduce(float(total))

    def _image(self, a: np.ndarray, layout: Layout) -> np.ndarray:
        return layout.reduce(self._phi.apply(a))

    def _reweighted(
        self, a: np.ndarray, layout: Layout, slope: np.ndarray, curvature: Operator, price: float
    ) -> np.ndarray:
        """One round of reweighted least squares, for a data term with this `slope` g and `curvature` H at Φa.

        With S = diag (a² + ε²)^¼ and λ the `price`, it gives a + Sw, where (SΦᵀHΦS + λ) w = −SΦᵀg − λS⁻¹a.
        """
        s = np.sqrt(np.hypot(a, self._smoothing))
        # Dividing the system by the size of g keeps it within the range of single precision.
        size = layout.dot(slope, slope) ** 0.5 or 1.0
        shift = np.float32(price / size)

        def pulled_back(part: np.ndarray) -> np.ndarray:
            return s * self._phi.apply_transpose(layout.whole(part / size, "direction"))

        def operator(flat: np.ndarray) -> np.ndarray:
            w = flat.reshape(a.shape).astype(np.float32)
            return (pulled_back(curvature(self._image(s * w, layout))) + shift * w).ravel()

        right_side = -(pulled_back(slope) + shift * a / s).ravel()
        w = conjugate_gradients(operator, right_side, self._comm, tolerance=_CG_TOLERANCE, limit=_CG_LIMIT)
        return a + s * w.reshape(a.shape).astype(np.float32)


PRIOR = LearnedDictionary

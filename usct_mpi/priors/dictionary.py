"""The dictionary prior: few learned atoms make up the image (Tošić et al. 2010)."""

import math
from typing import Any

import numpy as np

from usct_mpi.core.dictionary import Dictionary
from usct_mpi.core.domain import Domain
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.memory import require_memory
from usct_mpi.parallel.partition import Distributed, Partition
from usct_mpi.parallel.world import my_share, total
from usct_mpi.priors.penalty import Expansion, Penalty
from usct_mpi.priors.sparse.synthesis import Synthesis

# The solver's vectors for this rank's coefficients, and the first rank's copy of all for a checkpoint.
_BYTES_PER_OWN, _BYTES_PER_ANY = 80, 8


def coefficient_bytes(places: int, atoms: int, ranks: int) -> float:
    return places * (_BYTES_PER_OWN * -(-atoms // ranks) + _BYTES_PER_ANY * atoms)


class SparseSynthesis(Penalty):
    """x = Φa and R = `unit` · Σ √(a² + ε²) − ε (eq. 4), where `unit` scales atoms to norm 1 on the domain.

    The unknowns are really the `coefficients` a, and the solver moves them along with x. Each rank holds
    those of its share of the atoms. `smallest` is ε for an atom of norm 1 on the dictionary's own samples.
    """

    def __init__(
        self,
        layout: Layout,
        domain: Domain,
        dictionary: Dictionary,
        smallest: float,
        memory: float = math.inf,
    ) -> None:
        super().__init__(layout, domain)
        count, comm = len(dictionary.atoms), layout.comm
        self._phi = Synthesis(dictionary, my_share(count, comm), domain)
        planes, _, rows, columns = self._phi.shape
        needed = coefficient_bytes(planes * rows * columns, count, comm.size)
        require_memory(needed, memory, "the dictionary prior", "give a larger --spacing, or more ranks")
        self.atom_parts = Partition.along(0, (count, rows, columns), comm)
        self.unit = math.prod([self._phi.spacing / domain.width, *self.spacing[:-2]])
        self.smoothing = np.float32(smallest * self._phi.spacing / dictionary.spacing)
        self.coefficients = np.zeros(self._phi.shape, np.float32)

    def at(self, x: np.ndarray) -> Expansion:
        own = np.sum(np.hypot(self.coefficients, self.smoothing) - self.smoothing, dtype=float)
        return Expansion(self.unit * total(own, self.layout.comm), lambda: np.zeros_like(x))

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """Φa."""
        self.layout.partial()[...] = self._phi.apply(coefficients)
        return self.layout.summed()

    def analyse(self, part: np.ndarray) -> np.ndarray:
        """Φᵀx."""
        return self._phi.apply_transpose(self.layout.whole(part, "direction"))

    def state(self) -> dict[str, Any]:
        return {"prior": Distributed(self.atom_parts, self.coefficients)}

"""The minimisation that every solver is given."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.operators.model import ForwardModel, Linearisation
from usct_mpi.parallel.layout import Layout
from usct_mpi.priors.base import Prior


@dataclass(frozen=True)
class Problem:
    """Minimise cost(x) + weight·R(x) for `lower` ≤ x ≤ `upper`, which are parts in `layout`.

    The bounds are equal wherever x is fixed. The prior is one more term of the sum over ranks, which
    the first rank contributes; the others are spared its whole-image temporaries.
    """

    model: ForwardModel
    prior: Prior
    layout: Layout
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def bounded(
        cls,
        model: ForwardModel,
        prior: Prior,
        layout: Layout,
        low: np.ndarray | float,
        high: np.ndarray | float,
    ) -> "Problem":
        """With these bounds, which broadcast to the layout, in the prior's region, and water outside."""
        inside = layout.part(prior.domain.region)
        return cls(model, prior, layout, layout.part(low) * inside, layout.part(high) * inside)

    @property
    def holds_prior(self) -> bool:
        return self.layout.comm.rank == 0

    def clip(self, part: np.ndarray) -> np.ndarray:
        return np.clip(part, self.lower, self.upper)

    def evaluate(self, part: np.ndarray) -> "Point":
        """Collective. It ends the life of the last point's `whole`."""
        whole = self.layout.whole(part)
        data = self.model.linearise(whole)
        return Point(self, part, whole, data, self.penalty(whole))

    def penalty(self, whole: np.ndarray) -> float:
        """R, on all ranks. Collective."""
        return float(self.layout.comm.bcast(self.prior.value(whole) if self.holds_prior else None))


@dataclass(frozen=True)
class Point:
    """One value of the unknown, as this rank's `part` and as a `whole`, with both terms there."""

    problem: Problem
    part: np.ndarray
    whole: np.ndarray
    data: Linearisation
    penalty: float

    def cost(self, weight: float) -> float:
        return self.data.cost + weight * self.penalty

    def gradient(self, weight: float) -> np.ndarray:
        """This rank's part. Collective."""
        partial = self.data.gradient()
        if self.problem.holds_prior and weight:
            partial += weight * self.problem.prior.gradient(self.whole)
        return self.problem.layout.reduce(partial)

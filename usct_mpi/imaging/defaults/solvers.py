"""What the solvers of rays and of waves share."""

from typing import NamedTuple


class LinearSolve(NamedTuple):
    """CG ends once its residual has fallen to `tolerance`, or after `limit` iterations."""

    tolerance: float
    limit: int


# The unknown takes multiples of this, which is 0.00002 m/s: far below any meaning, and far above round-off.
QUANTUM = 2.0**-26

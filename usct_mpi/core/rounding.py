"""Keeping a result independent of the number of ranks."""

import numpy as np


def rounded(values: np.ndarray, bits: int = 16) -> np.ndarray:
    """`values` in fixed point, with `bits` binary digits for the largest. For use before single precision.

    Sums over ranks differ in their last digits, and now and then that flips a rounding to single precision.
    The iterations feed on such flips until the images differ visibly. On this coarser scale they are rare.
    """
    step = np.ldexp(1.0, np.frexp(max(values.max(), -values.min()))[1] - bits)
    result = np.rint(values * (1 / step))
    result *= step
    return result

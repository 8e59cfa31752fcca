"""Products of fields (sources, nodes) with a matrix (rows, nodes), all complex64.

BLAS rounds a source's result differently with the number of sources in the call, and so with the number
of ranks; iterative methods then drift apart. These kernels do not, and have nothing to repack.
"""

from typing import Any

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.waves.packs import WIDTH, get, number, pack, put, unpack, zero

# One pack of this many nodes stays in the second-level cache.
CHUNK = 2040


@kernel
def add_projections(matrix: np.ndarray, fields: np.ndarray, first: int, out: np.ndarray) -> None:
    """out += fields[:, first:] @ matrixᵀ, over as many nodes as the matrix has."""
    rows, last = len(matrix), len(matrix) - 1
    chunk, sums = np.empty((CHUNK, 2, WIDTH), np.float32), np.empty((rows + 3, 2, WIDTH), np.float32)
    for start in range(0, matrix.shape[1], CHUNK):
        count = min(CHUNK, matrix.shape[1] - start)
        for source in range(0, len(fields), WIDTH):
            pack(fields[source : source + WIDTH], first + start, chunk[:count])
            # Four rows at once keep the multipliers busy; past the end the last is repeated, and ignored.
            for row in range(0, rows, 4):
                m0, m1 = matrix[row], matrix[min(row + 1, last)]
                m2, m3 = matrix[min(row + 2, last)], matrix[min(row + 3, last)]
                s0 = s1 = s2 = s3 = zero()
                for node in range(count):
                    value, at = get(chunk, node), start + node
                    s0, s1 = _plus_product(s0, value, m0, at), _plus_product(s1, value, m1, at)
                    s2, s3 = _plus_product(s2, value, m2, at), _plus_product(s3, value, m3, at)
                for offset, total in enumerate((s0, s1, s2, s3)):
                    put(sums, row + offset, total)
            for lane in range(min(WIDTH, len(fields) - source)):
                for row in range(rows):
                    out[source + lane, row] += complex(sums[row, 0, lane], sums[row, 1, lane])


@kernel
def combine(matrix: np.ndarray, strengths: np.ndarray, first: int, fields: np.ndarray) -> None:
    """fields[:, first:] = strengths @ matrix, over as many nodes as the matrix has."""
    rows, last = len(matrix), len(matrix) - 1
    chunk, factors = np.empty((CHUNK, 2, WIDTH), np.float32), np.zeros((rows + 3, 2, WIDTH), np.float32)
    for start in range(0, matrix.shape[1], CHUNK):
        count = min(CHUNK, matrix.shape[1] - start)
        for source in range(0, len(fields), WIDTH):
            pack(strengths[source : source + WIDTH], 0, factors[:rows])
            chunk[:count] = 0
            for row in range(0, rows, 4):
                m0, m1 = matrix[row], matrix[min(row + 1, last)]
                m2, m3 = matrix[min(row + 2, last)], matrix[min(row + 3, last)]
                f0, f1, f2, f3 = (
                    get(factors, row),
                    get(factors, row + 1),
                    get(factors, row + 2),
                    get(factors, row + 3),
                )
                for node in range(count):
                    at = start + node
                    total = _plus_product(_plus_product(get(chunk, node), f0, m0, at), f1, m1, at)
                    put(chunk, node, _plus_product(_plus_product(total, f2, m2, at), f3, m3, at))
            unpack(chunk[:count], fields[source : source + WIDTH], first + start)


@inlined
def _plus_product(total: Any, value: Any, row: np.ndarray, at: int) -> Any:
    real, imaginary = number(row, at)
    return total[0] + value[0] * real - value[1] * imaginary, total[1] + value[0] * imaginary + value[
        1
    ] * real

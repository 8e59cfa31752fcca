"""The sizes beyond which a file is taken as damaged, or as something else than it was given for."""

import numpy as np

from usct_mpi.io import hdf5

LARGEST_ARRAY_BYTES = 2**33
MOST_ELEMENTS = 2**16
# A matrix of times, with the copies that importing makes, then takes some 10 GB.
MOST_PAIRS = 2**28
# The most that a list of positions has without a header: number, x, y, z.
MOST_COLUMNS = 4
# The same for a list of picks, with their qualities and the like.
MOST_LIST_COLUMNS = 8
# The same for the columns of labels beside a matrix of times.
MOST_LABELS = 4


def check_fits_memory(name: str, shape: tuple[int, ...]) -> None:
    hdf5.check_size(name, shape, np.dtype(float), LARGEST_ARRAY_BYTES)

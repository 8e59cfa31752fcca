"""The constants that shape a result when the user sets nothing, each with its reason.

Those that only steer an algorithm's inner workings, such as a line search's, stand beside that algorithm.
"""

from usct_mpi.imaging.defaults.maps import *  # noqa: F403
from usct_mpi.imaging.defaults.priors import *  # noqa: F403
from usct_mpi.imaging.defaults.rays import *  # noqa: F403
from usct_mpi.imaging.defaults.solvers import *  # noqa: F403
from usct_mpi.imaging.defaults.waves import *  # noqa: F403

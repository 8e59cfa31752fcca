"""The distorted Born iterative method, which is Gauss-Newton on the fields (Chew and Wang 1990)."""

from usct_mpi.core.image import Image
from usct_mpi.imaging import defaults
from usct_mpi.imaging.task import Task
from usct_mpi.imaging.waves.level import WaveLevel, WaveSetup
from usct_mpi.imaging.waves.setup import WaveContinuation
from usct_mpi.operators.waves.distorted import DistortedShots
from usct_mpi.solvers.gauss_newton import GaussNewton


def run(task: Task) -> Image:
    return WaveContinuation(task, _level, DistortedShots).run()


def _level(setup: WaveSetup) -> WaveLevel:
    return WaveLevel(setup, GaussNewton(setup.problem, setup.start, setup.prior.rule, *defaults.DBIM_SOLVE))

"""Full-waveform inversion: bounded quasi-Newton steps on adjoint gradients."""

from usct_mpi.core.image import Image
from usct_mpi.imaging import defaults
from usct_mpi.imaging.task import Task
from usct_mpi.imaging.waves.level import WaveLevel, WaveSetup
from usct_mpi.imaging.waves.setup import WaveContinuation
from usct_mpi.operators.waves.marching import MarchModel
from usct_mpi.operators.waves.shots import Shots
from usct_mpi.solvers import builtin
from usct_mpi.solvers.lbfgs import LimitedMemoryBFGS


def run(task: Task) -> Image:
    return WaveContinuation(task, _level, Shots).run()


def _level(setup: WaveSetup) -> WaveLevel:
    if builtin.is_asked_for():
        return WaveLevel(setup, builtin.BuiltIn(setup.problem, setup.start))
    steps = defaults.BFGS_MEMORY, defaults.BFGS_FIRST_CHANGE
    marched = isinstance(setup.model, MarchModel)
    return WaveLevel(setup, LimitedMemoryBFGS(setup.problem, setup.start, *steps, preconditioned=marched))

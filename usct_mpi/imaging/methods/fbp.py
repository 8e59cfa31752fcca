"""Filtered back-projection along straight rays: the baseline of Ali, Hsieh and Dahl 2019, Figure 1."""

import logging

import numpy as np

from usct_mpi.core.image import Image
from usct_mpi.core.scan import array_centre, elements
from usct_mpi.imaging.rays.picks import read_picks
from usct_mpi.imaging.rays.setup import RaySetup, ray_setup
from usct_mpi.imaging.task import Step, Task
from usct_mpi.kernels.radon import Views, lines_through
from usct_mpi.parallel.failure import together
from usct_mpi.solvers.problem import Point

log = logging.getLogger(__name__)

# With no path in a wider range of directions than this, the image is visibly smeared.
_WIDEST_GAP = np.radians(15)


def run(task: Task) -> Image:
    """The delay of a path behind water, as a length, is its integral of the relative slowness."""
    centre = array_centre(task.scan)
    with ray_setup(task, read_picks(task), keep_rays=False) as setup:
        problem, domain = setup.problem, setup.domain
        radius = float(np.linalg.norm(elements(task.scan) - centre, axis=1).max())
        views = Views(radius, domain.resolution / 2)
        paths, filtered = task.comm.gather(_paths(setup, centre)), None
        with together(task.comm):
            if paths is not None:
                filtered = _filtered(views, np.concatenate(paths))
        x, y = (
            problem.layout.part(along - at).ravel()
            for along, at in zip(domain.grid.mesh(), centre, strict=True)
        )
        # Bent rays through the result give a misfit and a coverage that compare with other methods'.
        slowness = views.back_project(task.comm.bcast(filtered), x, y).reshape(problem.layout.part_shape)
        point = Point(problem, problem.clip(slowness))
        image = setup.result(point.x, weight=0.0, iterations=1)
        task.monitor.step(Step(1, 1, point.data.misfit, point.data.cost, 0.0), lambda: image)
        return image


def _paths(setup: RaySetup, centre: np.ndarray) -> np.ndarray:
    """This rank's rows of θ, s, integral, weight, and a number in [0, 1) as good as random."""
    picks = setup.picks
    starts, ends = (points - centre for points in picks.paths.ends)
    weights = picks.quality.sum(axis=1)
    times = np.sum(picks.quality * picks.times, axis=1) / weights
    delays = times * setup.task.water_speed - np.linalg.norm(ends - starts, axis=1)
    return np.column_stack([lines_through(starts, ends), delays, weights, picks.noise(1)])


def _filtered(views: Views, paths: np.ndarray) -> np.ndarray:
    """What two halves of the paths disagree on is noise, or detail that the paths are too few to show."""
    _warn_of_gap(paths[:, 0])
    whole, *halves = (
        views.rebin(rows[:, :2], rows[:, 2], rows[:, 3])
        for rows in (paths, *np.array_split(paths[paths[:, 4].argsort()], 2))
    )
    return views.filter(whole, (halves[0] - halves[1]) / 2)


def _warn_of_gap(angles: np.ndarray) -> None:
    gap = np.diff(np.sort(angles), append=angles.min() + np.pi).max()
    if gap > _WIDEST_GAP:
        log.warning(
            f"no path runs in {np.degrees(gap):.0f}° of the 180° of directions, which smears fbp's image; "
            "gauss-newton copes better"
        )

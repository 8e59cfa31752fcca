"""Small scans of two smooth lumps, off the centre of an array that is off the origin."""

from functools import cache

import numpy as np

from usct_mpi import Image, Scan, travel_times
from usct_mpi.core.arrays import multi_row, ring
from usct_mpi.core.image import sample
from usct_mpi.core.settings import Settings
from usct_mpi.core.stopping import Stopped
from usct_mpi.imaging.rays.picks import read_picks
from usct_mpi.imaging.rays.setup import ray_setup
from usct_mpi.imaging.task import Monitor, Task, gathered
from usct_mpi.parallel.world import ALONE

WATER = 1500.0
CENTRE = np.array([0.004, -0.007, 0.0])


@cache
def lumps(ndim=2):
    axes = [CENTRE[0] + np.arange(-60, 61) * 7e-4, CENTRE[1] + np.arange(-50, 51) * 7e-4]
    x, y = axes[0] - CENTRE[0], axes[1][:, None] - CENTRE[1]
    fast = np.exp(-((x - 0.012) ** 2 + (y - 0.005) ** 2) / (2 * 0.007**2))
    slow = np.exp(-((x + 0.010) ** 2 / 2 + (y + 0.012) ** 2) / (2 * 0.005**2))
    change = 60 * (fast - 0.7 * slow)
    if ndim == 3:
        axes.append(np.linspace(-0.03, 0.03, 13))
        change = change * (1 + axes[2][:, None, None] / 0.05)
    return Image(WATER + change, *axes, water_speed=WATER)


@cache
def scan_of_lumps(ndim=2, count=32, noise=10e-9):
    points = ring(count, 0.05) if ndim == 2 else multi_row(count, 0.05, 3, 0.008)
    points = points - points.mean(axis=0) + CENTRE[:ndim]
    times = travel_times(lumps(ndim), Scan(points, points), spacing=None if ndim == 2 else 2.5e-3)
    times += np.random.default_rng(0).normal(0, noise, times.shape)
    return Scan(points, points, times, water_speed=WATER)


def task_for(scan, **settings):
    return Task(scan, Settings(**settings), ALONE)


def setup_for(scan, keep_rays=True, **settings):
    task = task_for(scan, **settings)
    return ray_setup(task, read_picks(task), keep_rays=keep_rays)


class Keeper(Monitor):
    """Keeps each step and state, resumes from `state`, and stops after the iterations in `stops`."""

    def __init__(self, state=None, stops=()):
        self.state, self.stops, self.offered, self.steps = state, stops, [], []

    def restore(self):
        return self.state

    def step(self, step, image, state=None):
        self.offered.append(dict(gathered(state)))
        self.steps.append(step)
        if step.iteration in self.stops:
            self.state = self.offered[-1]
            raise Stopped


def error_left(image, truth=None):
    """The RMS error, as a share of the water's."""
    known = sample(truth or lumps(), image.axes)
    return np.linalg.norm(image.sound_speed - known) / np.linalg.norm(WATER - known)

"""The cases that are hard for rays: fast skins, strong contrast and sparse arrays."""

import numpy as np
from scipy import ndimage

from usct_mpi import Image, Scan, phantom, travel_times, write_scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import plane, sample
from usct_mpi.simulation.times import Noise

SPACING = 0.3e-3
AXIS = np.arange(-266, 267) * SPACING
# Breast, thickness in m and speed in m/s.
SKINS = ((4, 1e-3, 1750), (5, 1e-3, 1570), (6, 2e-3, 1650), (5, 2e-3, 1750), (4, 4e-3, 1570), (6, 4e-3, 1750))


def skins(bench):
    """First arrivals at z = −20 mm, 100 × 211 elements on a 20 cm ring, 30 ns noise and 3% late picks"""
    cases = {f"breast {n}, {t * 1e3:g} mm of {c} m/s": with_skin(bench.volume(n), t, c) for n, t, c in SKINS}
    cases["breast 5, twice the contrast"] = with_skin(bench.volume(5), 0, 0, contrast=2)
    for label, truth in cases.items():
        write_scan(bench.folder / "scan.h5", scanned(truth))
        bench.reconstruct(label, truth, radius=0.075)
        bench.reconstruct("  with --ray-model bent", truth, "--ray-model", "bent", radius=0.075)


def sparse(bench):
    """A 40 mm phantom in a 64 mm ring, with 20 ns noise"""
    truth = phantom(diameter=0.04)
    for count in (24, 32, 48, 64, 96):
        bench.simulate(truth, "--elements", count, "--radius", "32mm", "--noise", "20ns")
        bench.reconstruct(f"{count} elements", truth)


def with_skin(volume, thickness, speed, contrast=1):
    flat = plane(volume, -0.02)
    water = flat.water_speed
    body = ndimage.gaussian_filter(1.0 * ndimage.binary_fill_holes(np.abs(flat.sound_speed - water) > 4), 1)
    inside = sample(Image(water + body, flat.x, flat.y, water_speed=water), (AXIS, AXIS)) > water + 0.5
    depth = ndimage.distance_transform_edt(inside) * SPACING
    skin = np.clip((thickness - depth) / SPACING + 0.5, 0, 1) * inside
    tissue = water + contrast * (sample(flat, (AXIS, AXIS)) - water)
    return Image(
        ndimage.gaussian_filter(tissue + skin * (speed - tissue), 0.6), AXIS, AXIS, water_speed=water
    )


def scanned(truth):
    ends = ring(100, 0.1), ring(211, 0.1)
    times = Noise(times=30e-9, late=0.03).on_times(travel_times(truth, Scan(*ends)))
    return Scan(*ends, times, water_speed=truth.water_speed)

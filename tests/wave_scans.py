"""Small scans of fields, made by the Bessel series and so by another solver than the one that inverts them.

`python wave_scans.py FILE` reconstructs one by each method, and saves the images' maps.
"""

import sys
from dataclasses import replace

import numpy as np
from series import ball_image, scattered_by_ball

import usct_mpi
from usct_mpi import Scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.image import sample
from usct_mpi.parallel.world import world

WATER, SPEED, RADIUS = 1500.0, 1560.0, 0.006
CENTRE = np.array([0.003, -0.002, 0.001])
SMALL = {"extent": 0.024, "spacing": 1e-3}


def complex_noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def ball_scan(
    transmitters=None, receivers=None, frequencies=(300e3,), speed=SPEED, attenuation=0.0, noise=0.0
):
    """A cylinder or sphere. Each source has a strength of its own, in `incident_fields` too."""
    transmitters = ring(20, 0.04) if transmitters is None else transmitters
    receivers = ring(37, 0.045) if receivers is None else receivers
    centre, total, incident = CENTRE[: transmitters.shape[1]], [], []
    for frequency in frequencies:
        k0, k1 = 2 * np.pi * frequency / WATER, 2 * np.pi * frequency / speed
        k1 += 1j * attenuation * frequency / 1e4 / 8.686
        incident.append(water_fields(*faces(Scan(transmitters, receivers)), k0))
        total.append(incident[-1] + scattered_by_ball(transmitters, receivers, centre, RADIUS, k0, k1))
    total = np.array(total)
    total += noise * np.nanmedian(abs(total)) * complex_noise(total.shape)
    strength = 1e3 * complex_noise((len(frequencies), len(transmitters), 1), seed=1)
    return Scan(
        transmitters,
        receivers,
        water_speed=WATER,
        frequencies=frequencies,
        fields=strength * total,
        incident_fields=strength * incident,
    )


def uncalibrated(scan):
    return replace(scan, incident_fields=None)


def share_of_water_error(image, speed=SPEED):
    truth = ball_image(CENTRE[: len(image.axes)], RADIUS, 24, sound_speed=speed)
    error = sample(image, truth.axes) - truth.sound_speed
    return np.linalg.norm(error) / np.linalg.norm(truth.sound_speed - WATER)


def mean_inside(image, name):
    mesh = np.meshgrid(*image.axes[::-1], indexing="ij")[::-1]
    distance = np.sqrt(sum((along - middle) ** 2 for along, middle in zip(mesh, CENTRE, strict=False)))
    return image.maps[name][distance < 0.7 * RADIUS].mean(), image.maps[name][distance > 1.4 * RADIUS].mean()


if __name__ == "__main__":
    scan, maps = ball_scan(ring(12, 0.04), frequencies=(200e3, 300e3), noise=0.02), {}
    for method, prior, iterations in (
        ("csi", "tv", 10),
        ("dbim", "tv", 2),
        ("dbim", "l1", 1),
        ("fwi", "tv", 6),
    ):
        image = usct_mpi.reconstruct(scan, method=method, prior=prior, iterations=iterations, **SMALL)
        maps[f"{method} {prior}"] = np.stack([image.sound_speed, image.attenuation])
    # One shot has so few pieces that a third rank has none at the first level.
    for shots in (1, None):
        image = usct_mpi.reconstruct(scan, wave_model="march", shots=shots, iterations=6, **SMALL)
        maps[f"march of {shots}"] = np.stack([image.sound_speed, image.attenuation])
    if world().rank == 0:
        np.savez(sys.argv[1], **maps)

"""The case that compares the travel-time methods on outside data."""

import numpy as np
from scipy.io import loadmat

from usct_mpi import Image, write_scan

CHOICES = (
    ("gauss-newton", "tv"),
    ("gauss-newton", "dictionary"),
    ("gauss-newton", "wavelet"),
    ("gauss-newton", "lowpass"),
    ("nlcg", "wavelet"),
    ("fbp", "none"),
)


def methods(bench):
    """Each travel-time method with its automatic weight, on ring128 and open-ust, on one rank"""
    for name, prepare, radius in (("ring128", ring128, 0.055), ("open-ust", open_ust, 0.06)):
        truth = prepare(bench, bench.outside_data() / name)
        for method, prior in CHOICES:
            flags = "--method", method, "--prior", prior
            bench.reconstruct(f"{name}, {method}, {prior}", truth, *flags, radius=radius)


def ring128(bench, _):
    """Write scan.h5, and return the truth."""
    truth, scan = bench.slice()
    write_scan(bench.folder / "scan.h5", scan)
    return truth


def open_ust(bench, folder):
    """Likewise."""
    files = "--times", folder / "delta_tof_phantom.mat", "--positions", folder / "ideal_element_positions.mat"
    bench.usct("import", *files, "--relative", "--water-temperature", 20, "-o", "scan.h5")
    speed = loadmat(folder / "phantom_true_sound_speed.mat")["phantom"].T
    y, x = ((np.arange(count) - (count - 1) / 2) * 0.25e-3 for count in speed.shape)
    return Image(speed, x, y, water_speed=1482.46)

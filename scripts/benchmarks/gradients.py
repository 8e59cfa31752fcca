"""The cases that time one 3D gradient: beside other solvers, and at the size of the large job."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from bench import row
from scipy.ndimage import gaussian_filter

import usct_mpi
from usct_mpi import Scan, write_scan
from usct_mpi.core.arrays import bowl, multi_row
from usct_mpi.core.scan import distances
from usct_mpi.simulation.fields import incident_fields, simulate_fields

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from series import scattered_by_ball

ROOT = Path(__file__).parents[2]
WATER = 1500.0


def gradient_3d(bench):
    """One source's 3D gradient at 375 kHz, in a bowl of 90 mm with 1,024 receivers, on one core"""
    frequency, wavelength = 375e3, WATER / 375e3
    breast = usct_mpi.phantom(3, spacing=1e-3, diameter=0.09)
    image = usct_mpi.Image(gaussian_filter(breast.sound_speed, 1, mode="nearest"), *breast.axes)
    # On a lattice of one wavelength, so that they lie on the nodes of each of Deepwave's grids.
    sources, receivers = (wavelength * np.round(bowl(count, 0.09) / wavelength) for count in (16, 1024))
    scan = Scan(sources[:8], np.unique(receivers, axis=0))
    fields = simulate_fields(image, scan, frequency, spacing=wavelength / 5)[0]
    # Pairs whose waves are turned by under 90° at the centre.
    fields[scan.transmitters @ scan.receivers.T > 0] = np.nan
    aim = ours = None
    # On a finer grid, Deepwave needs many minutes and over 8 GB.
    for name, densities in (("march", (3,)), ("full", (3, 4)), ("deepwave", (3,))):
        for density in densities:
            extras = {"frequency": frequency, "spacing": wavelength / density, "fields": fields}
            error, seconds, peak = bench.contend(
                {"deepwave": "deepwave_gradient"}.get(name, f"usct_{name}_gradient"),
                image,
                scan.transmitters,
                scan.receivers,
                **extras,
            )
            if error <= (aim or error):
                break
        aim, ours = aim or error, ours or seconds
        note = f"fields within {error:.1%}, {seconds / ours:.0f} times the march"
        row(f"{name}, {density} a wavelength", f"{seconds:.3f} s", peak, note)


def large(bench):
    """The large job: one gradient of 4 transmitters at 800 kHz on the full grid, and the plan of it all"""
    receivers, centre = multi_row(256, 0.11, 32, 3e-3), np.array([0.004, -0.003, 0.0])
    receivers -= receivers.mean(axis=0)
    # Eight on each row, turned from row to row.
    transmitters = receivers[[256 * (n // 8) + (32 * n + 11 * (n // 8)) % 256 for n in range(256)]]
    scan, frequencies = Scan(transmitters, receivers, water_speed=WATER), np.geomspace(200e3, 800e3, 9)
    few, wavenumber = replace(scan, transmitters=transmitters[::67]), 2 * np.pi * frequencies[-1] / WATER
    scattered = scattered_by_ball(few.transmitters, receivers, centre, 0.04, wavenumber, wavenumber / 1.01)
    axes = [middle + np.linspace(-0.042, 0.042, 211) for middle in centre]
    x, y, z = (along - middle for along, middle in zip(np.ix_(*axes), centre, strict=True))
    ball = np.clip((0.04 - np.sqrt(x**2 + y**2 + z**2).T) / 0.4e-3 + 0.5, 0, 1)
    error, seconds, peak = bench.contend(
        "usct_large_gradient",
        usct_mpi.Image(WATER * (1 + 0.01 * ball), *axes),
        few.transmitters,
        receivers,
        frequency=frequencies[-1],
        fields=incident_fields(few, frequencies[-1], WATER)[0] + scattered,
        extent=0.16,
    )
    row("a transmitter", f"{seconds:.2f} s", peak, f"fields within {error:.1%} of a sphere's series")
    # The plan needs only the job's shape, so water stands in for its data.
    fields = incident_fields(scan, frequencies, WATER).astype(np.complex64)
    times = distances(transmitters, receivers) / WATER
    write_scan(
        bench.folder / "large.h5", replace(scan, travel_times=times, frequencies=frequencies, fields=fields)
    )
    bench.usct("plan", "large.h5", "--config", ROOT / "jobs/large.toml", "--ranks", 1024, shown=True)

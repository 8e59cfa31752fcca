"""What the cases share: their inputs, running programs, and printing rows."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import usct_mpi
from usct_mpi import Image, Scan, read_image, write_image
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import plane, resample
from usct_mpi.core.metrics import compare
from usct_mpi.simulation.phantom import breast

# Copied before MPI starts in this process, which would confuse the children's.
ENVIRONMENT = os.environ | {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
ENVIRONMENT |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


@dataclass
class Bench:
    folder: Path
    peers: str
    data: Path | None
    scanner: Path | None = None
    keep: Path | None = None

    def slice(self):
        """An image 120 mm wide, and its scan by a ring of 128 elements."""
        if self.data:
            truth, picks = (loadmat(self.data / "ring128" / f"{name}.mat") for name in ("truth", "picks"))
            image = Image(truth["sound_speed"], truth["x"], truth["y"], water_speed=1525)
            return image, Scan(picks["positions"], picks["positions"], picks["times"], water_speed=1525)
        image = resample(breast(2, 0.2e-3, diameter=0.09), [np.linspace(-0.06, 0.06, 601)] * 2)
        points = ring(128, 0.055)
        times = usct_mpi.travel_times(image, Scan(points, points)) + np.random.default_rng(0).normal(
            0, 1e-8, (128, 128)
        )
        return image, Scan(points, points, times, water_speed=image.water_speed)

    def volume(self, number=6):
        """One of six breasts, 64×160×160 at 1 mm."""
        if self.data:
            return read_image(self.data / "breasts" / f"breast{number}.h5")
        across = (np.arange(160) - 79.5) * 1e-3
        return resample(breast(3, 1e-3, number), (across, across, np.arange(-63, 1) * 1e-3))

    def contend(self, name, image, sources, receivers, **extras):
        problem, result = self.folder / "problem.npz", self.folder / "result.npz"
        medium = {"speed": np.ascontiguousarray(image.sound_speed, float), "water_speed": image.water_speed}
        axes = dict(zip("xyz", image.axes, strict=False))
        np.savez(problem, **medium, **axes, sources=sources, receivers=receivers, **extras)
        python = sys.executable if name.startswith("usct") else self.peers
        self.run(python, Path(__file__).with_name("contenders.py"), name, problem, result)
        with np.load(result) as found:
            return found["values"], float(found["seconds"]), float(found["peak"])

    def run(self, *command, shown=False):
        start = time.perf_counter()
        output = None if shown else subprocess.DEVNULL
        subprocess.run(command, cwd=self.folder, env=ENVIRONMENT, check=True, stdout=output)
        return time.perf_counter() - start

    def usct(self, *arguments, ranks=1, shown=False):
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        return self.run(*launcher, Path(sys.executable).with_name("usct"), *map(str, arguments), shown=shown)

    def reconstruct(self, label, truth, *flags, ranks=1, radius=None, z=None):
        """Reconstruct scan.h5, print a row, and return the seconds. With `z`, one plane is scored."""
        seconds = self.usct("reconstruct", "scan.h5", "-o", "image.h5", *flags, ranks=ranks)
        image = read_image(self.folder / "image.h5")
        scores = compare(image if z is None else plane(image, z), truth, radius)
        error = f"{scores.rmse:.2f} m/s ({scores.rmse / scores.water_rmse:.2f} of water's)"
        row(label, f"{seconds:.1f} s", image.record["peak_memory"], error)
        return seconds

    def iterating(self, ranks, output="image.h5"):
        """The seconds of scan.h5's iterations, but for the first, which also loads the compiled kernels."""
        self.usct("reconstruct", "scan.h5", "-o", output, ranks=ranks)
        return read_image(self.folder / output).history["seconds"][1:].sum()

    def outside_data(self):
        return self.data or sys.exit("this case needs --data")

    def simulate(self, truth, *flags):
        write_image(self.folder / "truth.h5", truth)
        self.usct("simulate", "truth.h5", "-o", "scan.h5", *flags)


def row(label, duration, peak, note):
    print(f"  {label:<34}{duration:>18}{peak / 1e6:>8.0f} MB   {note}", flush=True)

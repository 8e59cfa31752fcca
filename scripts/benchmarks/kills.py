"""Kill a small 3D wave job at random moments, resume it on other rank counts, and compare the images.

    python scripts/benchmarks/kills.py [--kills 30] [--most-ranks 3] [--seed 0] [flags of usct reconstruct]

Each run is sent SIGKILL, on all its ranks, at a random time after it has written a few checkpoints, or none.
A job that gets to its end is compared, and a new one begins. The exit status is 1 if any sample of any image
differs by more than 0.1 m/s.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import usct_mpi

TOLERANCE = 0.1
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # There may be more ranks than cores.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
} | dict(os.environ)
USCT = [sys.executable, "-m", "usct_mpi"]
SCAN = [
    "phantom --3d --diameter 30mm --spacing 1mm -o breast.h5",
    "simulate breast.h5 --array multi-row --rows 3 --elements 16 --radius 30mm --noise 20ns"
    " --frequency 120kHz --frequency 180kHz --field-noise 2% -o scan.h5",
]


class Job:
    """The reconstruction of scan.h5 in a `folder`."""

    def __init__(self, folder: Path, flags: list[str]) -> None:
        self.folder, self.image = folder, folder / "image.h5"
        self.command = [*USCT, "reconstruct", "scan.h5", "-o", "image.h5", "--resume", *flags]

    def start(self, ranks: int) -> psutil.Popen:
        with (self.folder / "log").open("w") as log:
            return psutil.Popen(
                ["mpirun", "-n", str(ranks), *self.command],
                cwd=self.folder,
                env=ENVIRONMENT,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def finish(self, ranks: int) -> usct_mpi.Image:
        if self.start(ranks).wait():
            sys.exit((self.folder / "log").read_text())
        return self.take_image()

    def kill(self, ranks: int, checkpoints: int, delay: float) -> bool:
        """Kill a run `delay` seconds after so many new checkpoints. False if it ends well before that."""
        launcher, last = self.start(ranks), self.last_saved()
        while checkpoints and launcher.poll() is None:
            time.sleep(0.005)
            if (saved := self.last_saved()) != last:
                checkpoints, last = checkpoints - 1, saved
        time.sleep(delay)
        victims = []
        while not victims and launcher.poll() is None:
            with suppress(psutil.NoSuchProcess):
                victims = launcher.children(recursive=True)
        for process in victims:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        if launcher.wait() and not victims:
            sys.exit((self.folder / "log").read_text())
        return launcher.returncode != 0

    def last_saved(self) -> int | None:
        with suppress(FileNotFoundError):
            return (self.folder / "image.h5.checkpoint/slice-0000.h5").stat().st_mtime_ns
        return None

    def take_image(self) -> usct_mpi.Image:
        image = usct_mpi.read_image(self.image)
        self.image.unlink()
        return image


def differences(folder: Path, flags: list[str], kills: int, most_ranks: int, seed: int) -> list[float]:
    """For each job that was killed and resumed, the largest difference from an unbroken one, in m/s."""
    job, random = Job(folder, flags), np.random.default_rng(seed)
    unbroken, images, ranks, done = job.finish(1), [], 1, 0
    iteration = np.median(unbroken.history["seconds"][unbroken.history["stage"] == "waves"])
    chain, model = ", then ".join(unbroken.record["chain"]), unbroken.record["settings"]["wave_model"]
    print(f"Unbroken: {chain} ({model}), {len(unbroken.history['stage'])} iterations", flush=True)
    while True:
        ranks = random.choice([count for count in range(1, most_ranks + 1) if count != ranks])
        if done == kills:
            images.append(job.finish(ranks))
            return [float(np.abs(image.sound_speed - unbroken.sound_speed).max()) for image in images]
        # The first kill has something to lose. Later ones may also hit the start-up.
        checkpoints = random.integers(0 if done else 1, 4)
        if job.kill(ranks, checkpoints, random.uniform(0, 3 * iteration if checkpoints else 3)):
            done += 1
            progress = [line for line in (folder / "log").read_text().splitlines() if "misfit" in line]
            print(f"Kill {done}, on {ranks} rank(s): {(progress or ['no iteration shown'])[-1]}", flush=True)
        if job.image.exists():
            images.append(job.take_image())


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__, allow_abbrev=False)
    for name, default in (("--kills", 30), ("--most-ranks", 3), ("--seed", 0)):
        parser.add_argument(name, type=int, default=default)
    options, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        for line in SCAN:
            subprocess.run([*USCT, *line.split()], cwd=folder, env=ENVIRONMENT, check=True)
        found = differences(Path(folder), flags, options.kills, options.most_ranks, options.seed)
    print(f"Largest difference of each finished job, in m/s: {', '.join(f'{each:.2g}' for each in found)}")
    sys.exit(not all(each <= TOLERANCE for each in found))


if __name__ == "__main__":
    main()

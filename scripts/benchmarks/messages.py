"""Count the MPI messages and bytes of one iteration, for rays and for fwi.

    python scripts/benchmarks/messages.py [RANKS ...]

Open MPI's monitoring counts every message between two ranks, those inside collectives and PETSc included.
Each job runs for two numbers of iterations, and the difference leaves out the start and the end.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from usct_mpi import Scan, read_image, travel_times, write_scan
from usct_mpi.core.arrays import ring
from usct_mpi.simulation.fields import simulate_fields
from usct_mpi.simulation.phantom import breast

JOBS = {
    "rays": ["--method", "gauss-newton", "--spacing", "1mm"],
    "fwi": ["--method", "fwi", "--wave-model", "march", "--extent", "100mm", "--spacing", "2mm"],
}
ITERATIONS = (2, 6)
FREQUENCY, WATER_SPEED = 150e3, 1500.0


def write_phantom_scan(path: Path) -> None:
    phantom, elements = breast(2, 1e-3, 0, 0.08, WATER_SPEED), ring(64, 0.064)
    scan = Scan(elements, elements, water_speed=WATER_SPEED)
    times, fields = travel_times(phantom, scan), simulate_fields(phantom, scan, [FREQUENCY])
    write_scan(path, replace(scan, travel_times=times, frequencies=np.array([FREQUENCY]), fields=fields))


def traffic(scan: Path, flags: list[str], ranks: int, iterations: int) -> np.ndarray:
    """The iterations done, and the messages and bytes that all ranks sent."""
    with tempfile.TemporaryDirectory() as folder:
        image = Path(folder, "image.h5")
        monitoring = {
            "pml": "ob1,monitoring",
            "pml_monitoring_enable": "1",
            "pml_monitoring_enable_output": "3",
            "pml_monitoring_filename": f"{folder}/sent",
            "mpi_yield_when_idle": "1",
        }
        options = [word for name, value in monitoring.items() for word in ("--mca", name, value)]
        launch = ["mpirun", "--oversubscribe", "--bind-to", "none", "-n", str(ranks), *options]
        job = ["reconstruct", str(scan), "-o", str(image), *flags, "--iterations", str(iterations)]
        # os.environ lacks what starting MPI added to this process, which would confuse mpirun.
        command = [*launch, sys.executable, "-m", "usct_mpi", *job]
        run = subprocess.run(command, capture_output=True, text=True, env=os.environ)
        # So few iterations rightly draw a warning of a poor fit, which is no concern here.
        if run.returncode:
            sys.exit(f"{shlex.join(command)} ended with status {run.returncode}:\n{run.stderr}")
        lines = [line for file in Path(folder).glob("sent.*.prof") for line in file.read_text().splitlines()]
        # E  sender  receiver  N bytes  M msgs sent
        rows = [line.split() for line in lines if line.startswith("E\t")]
        sent = [words for words in rows if words[1] != words[2]]
        if not sent:
            sys.exit("no message was counted; this needs 2 or more ranks of an Open MPI with pml monitoring")
        done = len(read_image(image).history["iteration"])
    return np.array([done, sum(int(words[5]) for words in sent), sum(int(words[3]) for words in sent)])


def main(arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scan = Path(folder, "scan.h5")
        write_phantom_scan(scan)
        print("job   ranks  messages a rank  kB a rank  (sent in one iteration)")
        for name, flags in JOBS.items():
            for ranks in map(int, arguments or ["2", "4"]):
                short, long = (traffic(scan, flags, ranks, count) for count in ITERATIONS)
                iterations, messages, size = long - short
                each = iterations * ranks
                print(f"{name:5} {ranks:5}  {messages / each:15.0f}  {size / each / 1e3:9.0f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

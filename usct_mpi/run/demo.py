"""The whole path from a phantom to a picture, with every file kept to be played with."""

import logging
from pathlib import Path

import numpy as np

from usct_mpi.core.arrays import ring
from usct_mpi.core.metrics import Scores, compare
from usct_mpi.core.scan import Scan
from usct_mpi.core.settings import Settings
from usct_mpi.core.stopping import StopRequest
from usct_mpi.io.atomic import check_writable, write_faults
from usct_mpi.io.image_file import read_image, write_image
from usct_mpi.io.pictures.images import draw_image
from usct_mpi.io.scan_file import write_scan
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm
from usct_mpi.run.file_job import JobFiles, reconstruct_file
from usct_mpi.run.monitoring import Display
from usct_mpi.simulation.phantom import breast
from usct_mpi.simulation.times import Noise, with_fields, with_times

log = logging.getLogger(__name__)


def run_demo(folder: Path, comm: Comm, display: Display) -> tuple[Scores, Path]:
    """The image's scores, and where its picture is. Collective."""
    phantom_file, scan_file, image_file = (folder / f"{name}.h5" for name in ("phantom", "scan", "image"))
    picture = folder / "image.png"
    with together(comm), write_faults(folder):
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(picture)
    log.info(
        "Scanning a phantom with a ring of 128 elements: noisy travel times, and fields at 300 and 450 kHz."
    )
    phantom, elements = breast(2, spacing=0.4e-3, diameter=0.1), ring(128, 0.075)
    noise = Noise(times=20e-9, late=0.03, fields=0.03)
    scan = with_times(phantom, Scan(elements, elements), noise, None, "sweep", comm)
    scan = with_fields(phantom, scan, np.array([300e3, 450e3]), noise, 0.7e-3, comm)
    with together(comm):
        if comm.rank == 0:
            write_image(phantom_file, phantom)
            write_scan(scan_file, scan)
    reconstruct_file(
        JobFiles(scan_file),
        Settings.checked({}),
        image_file,
        comm,
        resume=False,
        display=display,
        stop=StopRequest(),
    )
    with together(comm):
        image = read_image(image_file)
        if comm.rank == 0:
            draw_image(picture, image, phantom)
    return compare(image, phantom), picture

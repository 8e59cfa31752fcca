"""The whole path from a phantom to a picture or a page, with every file kept for further experiments."""

import logging
from pathlib import Path

import numpy as np

from usct_mpi.core.arrays import ring
from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image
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

_DIAMETER = 0.1
_PHANTOM_RECORD = {"phantom": {"seed": 0, "diameter": _DIAMETER}}


def run_demo(folder: Path, comm: Comm, display: Display, *, traces: bool = False) -> tuple[Scores, Path]:
    """The image's scores, and where its picture is, or with `traces` a page of all its maps. Collective."""
    phantom_file, image_file = folder / "phantom.h5", folder / "image.h5"
    files = JobFiles(folder / "scan.h5", water=folder / "water.h5" if traces else None)
    result = folder / ("image.html" if traces else "image.png")
    with together(comm), write_faults(folder):
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(result)
        _check_nothing_is_lost(phantom_file, files.scan, files.water, image_file)
    phantom = breast(2, spacing=0.4e-3, diameter=_DIAMETER)
    scans = _traces(phantom, comm) if traces else [_times_and_fields(phantom, comm)]
    with together(comm):
        if comm.rank == 0:
            write_image(phantom_file, phantom)
            for path, scan in zip(filter(None, (files.scan, files.water)), scans, strict=True):
                write_scan(path, scan)
    settings = Settings.checked({"uncertainty": traces})
    reconstruct_file(files, settings, image_file, comm, resume=False, display=display, stop=StopRequest())
    with together(comm):
        image = read_image(image_file)
        if comm.rank == 0:
            draw_image(result.with_suffix(".png"), image, phantom)
            if traces:
                from usct_mpi.io.viewer.page import write_page

                write_page(result, image, title="A simulated breast")
    return compare(image, phantom), result


def _check_nothing_is_lost(phantom_file: Path, *others: Path | None) -> None:
    """The demo's files have common names, so it replaces them only beside its own phantom."""
    if phantom_file.exists() and read_image(phantom_file).record == _PHANTOM_RECORD:
        return
    for path in (phantom_file, *others):
        if path and path.exists():
            raise InputError(f"{path}: is not the demo's, and would be replaced; give -o another folder")


def _times_and_fields(phantom: Image, comm: Comm) -> Scan:
    log.info(
        "Scanning a phantom with a ring of 128 elements: noisy travel times, and fields at 300 and 450 kHz."
    )
    elements, noise = ring(128, 0.075), Noise(times=20e-9, late=0.03, fields=0.03)
    scan = with_times(phantom, Scan(elements, elements), noise, None, "sweep", comm)
    return with_fields(phantom, scan, np.array([300e3, 450e3]), noise, 0.7e-3, comm)


def _traces(phantom: Image, comm: Comm) -> list[Scan]:
    """The scan and its water shot."""
    from usct_mpi.simulation.traces import Scanner, with_traces

    log.info("Scanning a phantom, and water alone, with a ring of 192 uneven elements, of which 96 transmit.")
    elements = ring(192, 0.075)
    array = Scan(elements[::2], elements, element_size=(1.5e-3, 0))
    scanner = Scanner(centre=500e3, bandwidth=0.75, noise=0.003, spread=0.1)
    return [with_traces(phantom, array, scanner, None, comm, in_water=in_water) for in_water in (False, True)]

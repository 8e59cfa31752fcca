"""What a result was made from, so that it can be told apart from any other."""

import hashlib
import platform
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from usct_mpi.core.deferred import blocks
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, measurements, stated_faces
from usct_mpi.core.version import VERSION
from usct_mpi.io.hdf5 import h5py
from usct_mpi.parallel.failure import require_same
from usct_mpi.parallel.petsc import PETSc
from usct_mpi.parallel.world import Comm, mpi_library, my_share
from usct_mpi.run.job import Job

# They change how the work is done, not its result, so a run may resume with others.
_RESOURCES = {"memory", "groups"}
_BLOCK_BYTES = 2**18


def identity(job: Job, comm: Comm) -> dict[str, Any]:
    """The checksums of a job's inputs, and its settings. Collective."""
    if comm.size > 1:
        require_same(_sample(job.scan), "scans", comm, _agree)
        require_same(job.settings.model_dump(exclude={"memory"}), "settings", comm)
    initial = job.initial and _digest(*job.initial.axes, *job.initial.maps.values())
    return {
        "scan": scan_checksum(job.scan, comm),
        # Apart from the scan's checksum, since older checkpoints were made with these datasets ignored.
        "faces": {name: _digest(value) for name, value in stated_faces(job.scan).items()},
        "water": job.water and scan_checksum(job.water, comm),
        "initial": initial,
        "dictionary": job.dictionary and _digest(job.dictionary.atoms, job.dictionary.spacing),
        "custom_prior": None if job.custom_prior is None else type(job.custom_prior).__name__,
        **job.settings.model_dump(exclude=_RESOURCES),
    }


def scan_checksum(scan: Scan, comm: Comm) -> str:
    """SHA-256 over the scan's numbers, the same on any number of ranks; each reads its share. Collective."""
    pieces = [
        (values, block) for values in measurements(scan).values() for block in blocks(values, _BLOCK_BYTES)
    ]
    total = 0
    for number, (values, block) in list(enumerate(pieces))[my_share(len(pieces), comm)]:
        # A block that cannot be read fails its own slice later, not the whole scan now.
        with suppress(InputError):
            total += int(_digest(number, values[block]), 16)
    header = (scan.transmitters, scan.receivers, scan.slice_z, scan.frequencies, scan.water_speed)
    # Only where there is one, so that other scans keep the checksums that their checkpoints hold.
    demodulation = [scan.demodulation_frequency] if scan.demodulation_frequency else []
    traces = (scan.sample_rate, scan.start_time, *demodulation)
    return _digest(*header, *traces, scan.beam, hex(comm.allreduce(total)))


def versions() -> dict[str, str]:
    libraries = {name: import_module(name).__version__ for name in ("numpy", "scipy", "numba", "mpi4py")}
    return {
        "usct-mpi": VERSION,
        "python": platform.python_version(),
        **libraries,
        "mpi": mpi_library(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "h5py": h5py.__version__,
        "hdf5": h5py.version.hdf5_version,
    }


def _sample(scan: Scan) -> list[np.ndarray]:
    """The elements, and of each measurement its shape and its middle block."""
    arrays = [scan.transmitters, scan.receivers]
    for values in measurements(scan).values():
        pieces = list(blocks(values, _BLOCK_BYTES))
        arrays.append(np.array(values.shape))
        with suppress(InputError):
            arrays.append(np.nan_to_num(values[pieces[len(pieces) // 2]], posinf=0, neginf=0).astype(complex))
    return arrays


def _agree(ours: list[np.ndarray], theirs: list[np.ndarray]) -> bool:
    """To within rounding, since each rank may have computed its scan on another kind of processor."""
    return len(ours) == len(theirs) and all(
        a.shape == b.shape and np.abs(a - b).max(initial=0) <= 1e-5 * np.abs(b).max(initial=0)
        for a, b in zip(ours, theirs, strict=True)
    )


def _digest(*items: Any) -> str:
    digest = hashlib.sha256()
    for item in items:
        array = np.ascontiguousarray("" if item is None else item)
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()

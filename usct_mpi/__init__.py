"""Quantitative sound-speed images from ultrasound tomography scans.

The names in `__all__` are the whole public API. They load on first use, so that importing the
package starts neither MPI nor the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from usct_mpi.core.version import VERSION as __version__
from usct_mpi.parallel.launch import abort_on_uncaught_exceptions

if TYPE_CHECKING:
    from usct_mpi.core.dictionary import Dictionary
    from usct_mpi.core.errors import InputError
    from usct_mpi.core.image import Image
    from usct_mpi.core.measuring.measure import Measurements, measure
    from usct_mpi.core.scan import Scan
    from usct_mpi.io.dictionary_file import read_dictionary
    from usct_mpi.io.image_file import read_image, write_image
    from usct_mpi.io.scan_file import read_scan, write_scan
    from usct_mpi.priors.public import Denoiser, Prior
    from usct_mpi.run.pick import pick
    from usct_mpi.run.reconstruct import reconstruct
    from usct_mpi.simulation.linearise import linearise
    from usct_mpi.simulation.phantom import phantom
    from usct_mpi.simulation.simulate import simulate
    from usct_mpi.simulation.times import travel_times

_HOMES = {
    "Dictionary": "core.dictionary",
    "Denoiser": "priors.public",
    "Image": "core.image",
    "InputError": "core.errors",
    "Measurements": "core.measuring.measure",
    "Prior": "priors.public",
    "Scan": "core.scan",
    "linearise": "simulation.linearise",
    "measure": "core.measuring.measure",
    "phantom": "simulation.phantom",
    "pick": "run.pick",
    "read_dictionary": "io.dictionary_file",
    "read_image": "io.image_file",
    "read_scan": "io.scan_file",
    "reconstruct": "run.reconstruct",
    "simulate": "simulation.simulate",
    "travel_times": "simulation.times",
    "write_image": "io.image_file",
    "write_scan": "io.scan_file",
}

__all__ = [
    "Denoiser",
    "Dictionary",
    "Image",
    "InputError",
    "Measurements",
    "Prior",
    "Scan",
    "__version__",
    "linearise",
    "measure",
    "phantom",
    "pick",
    "read_dictionary",
    "read_image",
    "read_scan",
    "reconstruct",
    "simulate",
    "travel_times",
    "write_image",
    "write_scan",
]

abort_on_uncaught_exceptions()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

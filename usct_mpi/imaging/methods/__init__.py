"""Methods, one to a file. The file is named as the method, and has `run(task) -> Image`."""

from dataclasses import dataclass, replace
from importlib import import_module

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image
from usct_mpi.core.notices import kept_warnings
from usct_mpi.imaging import defaults
from usct_mpi.imaging.speed_bounds import warn_if_cut
from usct_mpi.imaging.task import Task


@dataclass(frozen=True)
class Method:
    """The measurement that a method inverts, and the priors that it takes, the default first.

    "custom" stands for a `Prior` or `Denoiser` of the user's.
    """

    data: str
    priors: tuple[str, ...]
    dimensions: tuple[int, ...] = (2, 3)


METHODS = {
    "fbp": Method("travel_times", ("none",), (2,)),
    "gauss-newton": Method(
        "travel_times",
        (
            "tv",
            "wavelet",
            "laplacian",
            "bayesian",
            "resolution-filling",
            "dictionary",
            "lowpass",
            "tikhonov",
            "none",
            "custom",
        ),
    ),
    "nlcg": Method("travel_times", ("wavelet", "tv", "laplacian", "tikhonov", "none", "custom")),
    "csi": Method("fields", ("tv", "wavelet", "laplacian", "tikhonov", "none", "custom")),
    "dbim": Method("fields", ("tv", "l1", "wavelet", "laplacian", "tikhonov", "none", "custom")),
    "fwi": Method("fields", ("tv", "dictionary", "wavelet", "laplacian", "tikhonov", "none", "custom")),
}


def settled_prior(method: str, prior: str) -> str:
    priors = METHODS[method].priors
    if prior not in ("auto", *priors):
        priors = tuple(name for name in priors if name != "custom")
        others = [name for name, other in METHODS.items() if prior in other.priors]
        raise InputError(
            f"the method {method} cannot use the prior {prior}; it takes {', '.join(priors)}, "
            f"and {prior} goes with {', '.join(others)}"
        )
    return priors[0] if prior == "auto" else prior


def run(task: Task) -> Image:
    """Collective. The image's `record` holds the values that the method chose for settings left open."""
    with kept_warnings() as warnings:
        image: Image = import_module(f"{__name__}.{task.settings.method.replace('-', '_')}").run(task)
        _warn_of_bounds(task, image)
    return replace(image, record=image.record | {"warnings": warnings})


def _warn_of_bounds(task: Task, image: Image) -> None:
    settings = task.settings
    if METHODS[settings.method].data == "fields":
        warn_if_cut(image, "wave image", image.record["min_speed"], image.record["max_speed"])
    elif settings.method != "fbp":
        slowest, fastest = (share * task.water_speed for share in defaults.RAY_SPEED_RANGE)
        warn_if_cut(image, "ray image", settings.min_speed or slowest, settings.max_speed or fastest)

"""Which methods run on a scan, in which order."""

from dataclasses import dataclass, replace

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan
from usct_mpi.core.settings import Settings
from usct_mpi.imaging.methods import METHODS, settled_prior
from usct_mpi.priors.public import Denoiser, Prior

# What `auto` tries for each kind of data: the first that takes the user's prior.
_PREFERRED = {"travel_times": ("gauss-newton",), "fields": ("fwi", "dbim", "csi")}
_STAGE_NAMES = {"travel_times": "rays", "fields": "waves"}


@dataclass(frozen=True)
class Stage:
    """One method's run, with `method` and `prior` settled."""

    name: str
    settings: Settings
    custom_prior: Prior | Denoiser | None = None

    def __str__(self) -> str:
        prior = self.settings.prior if self.custom_prior is None else type(self.custom_prior).__name__
        return f"{self.settings.method} with {prior}".replace("with none", "with no prior")


def plan_chain(
    scan: Scan, settings: Settings, has_initial: bool, custom_prior: Prior | Denoiser | None = None
) -> list[Stage]:
    """Rays, then waves from the ray image, as far as the scan and the settings allow.

    The prior, the weight, the spacing and the number of iterations are meant for the last stage.
    """
    available = [data for data in _STAGE_NAMES if getattr(scan, data) is not None or scan.traces is not None]
    if not available:
        raise InputError("holds none of travel_times, fields and traces; add one")
    if custom_prior is not None:
        if settings.prior != "auto":
            raise InputError(f"is given both a prior of your own and {settings.prior}; leave one out")
        settings = settings.model_copy(update={"prior": "custom"})
    method = _last_method(available, settings)
    data = METHODS[method].data
    if data not in available:
        usable = ", ".join(name for name, other in METHODS.items() if other.data in available)
        raise InputError(f"holds no {data}, which {method} needs; use {usable} or auto")
    if scan.ndim not in METHODS[method].dimensions:
        raise InputError(
            f"has a {scan.ndim}D array, on which {method} does not work; use gauss-newton or auto"
        )
    last = _stage(settings, method=method, prior=settled_prior(method, settings.prior))
    last = replace(last, custom_prior=custom_prior)
    # Traces are gated around their picks, and their band starts too high for a start from water.
    wants_rays = settings.method == "auto" or scan.fields is None
    if data == "travel_times" or has_initial or "travel_times" not in available or not wants_rays:
        return [last]
    first = _PREFERRED["travel_times"][0]
    automatic = dict.fromkeys(("weight", "spacing", "iterations"))
    return [_stage(settings, method=first, prior=settled_prior(first, "auto"), **automatic), last]


def _last_method(available: list[str], settings: Settings) -> str:
    if settings.method != "auto":
        if settings.stop_after == "rays" and METHODS[settings.method].data == "fields":
            raise InputError(
                f"stop_after is rays, so {settings.method} would never run; leave one of them out"
            )
        return settings.method
    kinds = ["travel_times"] if settings.stop_after == "rays" else available[::-1]
    methods = [method for data in kinds for method in _PREFERRED[data]]
    return next((name for name in methods if settings.prior in ("auto", *METHODS[name].priors)), methods[0])


def _stage(settings: Settings, method: str, **changes: object) -> Stage:
    return Stage(
        _STAGE_NAMES[METHODS[method].data], settings.model_copy(update={"method": method, **changes})
    )

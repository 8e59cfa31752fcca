"""A user's own prior, given as an object or in a Python file."""

import runpy
import sys
from pathlib import Path

from usct_mpi.core.errors import InputError, about, user_code
from usct_mpi.priors.public import Denoiser, Prior


def checked_prior(prior: object) -> Prior | Denoiser:
    if isinstance(prior, Prior | Denoiser):
        return prior
    if isinstance(prior, type) and issubclass(prior, Prior):
        raise InputError(f"prior is the class {prior.__name__}; give an object of it, as {prior.__name__}()")
    if callable(prior):
        raise InputError(
            "prior is a function; if it denoises an image, give it as usct_mpi.Denoiser(function)"
        )
    raise InputError(f"prior is {prior!r}; give a name such as 'tv', a usct_mpi.Prior or a usct_mpi.Denoiser")


def load_prior(path: Path) -> Prior | Denoiser:
    """Run the file, and take what it calls `prior`. Like a script, it can import the modules beside it."""
    with about(path):
        if not path.is_file():
            raise InputError("there is no such file; check the path")
        # Last, so that no file of the user's hides a library.
        sys.path.append(str(path.resolve().parent))
        with user_code("running it"):
            names = runpy.run_path(str(path))
        if "prior" not in names:
            raise InputError("sets no `prior`; end it with a line such as prior = MyPrior()")
        return checked_prior(names["prior"])

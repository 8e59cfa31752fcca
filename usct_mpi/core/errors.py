"""The exceptions for faults that the user can mend."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

# A warning that holds these words marks the image as untrustworthy, in its file and wherever it is shown.
DO_NOT_TRUST = "do not trust this image"


class InputError(ValueError):
    """A fault in the user's input. The message names the cause and the mend.

    Under MPI it is raised on all ranks alike, so a program may catch it and go on.

    Example:
        >>> import usct_mpi
        >>> try:
        ...     usct_mpi.read_scan("missing.h5")
        ... except usct_mpi.InputError as error:
        ...     print(error)
        missing.h5: no such file; check the name
    """


class UserCodeError(InputError):
    """A fault in the user's prior, denoiser or callback. Unlike one in a slice's data, it ends the run."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put `subject`, usually a file, in front of any `InputError` raised inside that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{subject}:"):
            raise
        raise type(error)(f"{subject}: {error}") from error.__cause__


@contextmanager
def user_code(name: str) -> Iterator[None]:
    """Turn whatever the user's function `name` raises in the block into a message that says where."""
    try:
        yield
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise UserCodeError(
            f"{name} raised {type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
        ) from error

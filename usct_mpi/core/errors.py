"""The exceptions for faults that the user can mend."""

import contextlib
import os
import runpy
import traceback
from collections.abc import Iterator
from pathlib import Path

# A warning that holds these words marks the image as untrustworthy, in its file and wherever it is shown.
DO_NOT_TRUST = "do not trust this image"


class InputError(ValueError):
    """A fault in the user's input. The message says what is wrong and how to correct it.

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


@contextlib.contextmanager
def about(subject: object) -> Iterator[None]:
    """Put `subject`, usually a file, in front of any `InputError` raised inside that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{subject}:"):
            raise
        raise type(error)(f"{subject}: {error}") from error.__cause__


@contextlib.contextmanager
def user_code(name: str) -> Iterator[None]:
    """Turn whatever the user's function `name` raises in the block into a message that says where."""
    try:
        yield
    except Exception as error:
        raise UserCodeError(f"{name} raised {type(error).__name__}: {error}{_place_of(error)}") from error


def _place_of(error: Exception) -> str:
    """The last line that ran in the user's own file, since the error may come from deep in a library."""
    ours = (str(Path(__file__).parents[1]) + os.sep, contextlib.__file__, runpy.__file__, "<frozen")
    frames = [
        each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith(ours)
    ]
    places = [
        f" ({each.filename}, line {each.lineno})" for each in frames if each.filename == frames[0].filename
    ]
    return places[-1] if places else ""

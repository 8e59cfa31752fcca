"""Checks of a public function's arguments. Each fault is an `InputError` that names the argument."""

import os
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError, about
from usct_mpi.core.units import parse_element_size, parse_quantity


def check_type(name: str, value: object, kind: type, *, optional: bool = False) -> None:
    if isinstance(value, kind) or (optional and value is None):
        return
    reader = f"read_{kind.__name__.lower()}"
    has_reader = isinstance(value, str | os.PathLike) and kind.__module__.startswith("usct_mpi.core")
    mend = f"; read a file with {reader}" if has_reader else ""
    raise InputError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}{mend}")


def check_number(name: str, value: Any) -> float:
    """`value` as a float. An array of one number counts, since MAT and HDF5 files often give those."""
    number = np.asarray(value).item() if hasattr(value, "shape") and np.prod(value.shape) == 1 else value
    if not isinstance(number, Real):
        raise InputError(f"{name} must be a number, in SI units, not of type {type(number).__name__}")
    return float(number)


def check_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the first argument must be the name of a file, not of type {type(path).__name__}")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; use one of {', '.join(choices)}")


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number, {least} or more")


def face_lengths(element_size: Any, elevation_focus: Any) -> tuple[tuple[float, float] | None, float | None]:
    """The two arguments of these names in m, each None if it is not given."""
    with about("element_size"):
        size = None if element_size is None else parse_element_size(element_size)
    return size, None if elevation_focus is None else quantity("elevation_focus", elevation_focus, "length")


def quantity(name: str, value: Any, kind: str, *, zero: bool = False, signed: bool = False) -> float:
    """The SI value of a number or of text such as `0.5mm`; above zero unless `signed`, or from `zero`."""
    with about(name):
        number = parse_quantity(value, kind)
    if not (signed or number > 0 or (zero and number == 0)):
        raise InputError(f"{name} is {value}; give a {kind} {'of zero or more' if zero else 'above zero'}")
    return number

"""Reading and writing dictionary files."""

from importlib import resources

from usct_mpi.core.arguments import check_path
from usct_mpi.core.dictionary import Dictionary
from usct_mpi.core.errors import InputError
from usct_mpi.io import hdf5
from usct_mpi.io.atomic import PathLike


def read_dictionary(path: PathLike) -> Dictionary:
    """Read a dictionary file, as `usct learn` writes. The layout is in docs/files.md.

    Example:
        >>> import importlib.resources, usct_mpi
        >>> usct_mpi.read_dictionary(importlib.resources.files("usct_mpi") / "data" / "dictionary.h5")
        <Dictionary: ... atoms of ... mm>
    """
    check_path(path)
    with hdf5.reading(path, "dictionary") as file:
        spacing = hdf5.number(file, "spacing")
        if spacing is None:
            raise InputError(
                "has no attribute spacing; add the distance between the atoms' samples, in metres"
            )
        return Dictionary(hdf5.array(file, "atoms"), spacing, hdf5.read_record(file))


def write_dictionary(path: PathLike, dictionary: Dictionary) -> None:
    """Write a dictionary file. An existing file is replaced only once the new one is complete."""
    with hdf5.writing(path, "dictionary") as file:
        file.attrs["spacing"] = dictionary.spacing
        file["atoms"] = dictionary.atoms
        hdf5.write_record(file, dictionary.record)


def built_in_dictionary() -> Dictionary:
    """The dictionary that `scripts/learn-dictionary` learns from the procedural phantoms."""
    with resources.as_file(resources.files("usct_mpi") / "data" / "dictionary.h5") as path:
        return read_dictionary(path)

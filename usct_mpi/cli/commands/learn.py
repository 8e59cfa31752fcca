"""`usct learn`."""

import logging
from pathlib import Path
from typing import Any

import click

from usct_mpi.cli.options import FILE, Count, Quantity, output_option
from usct_mpi.io.atomic import check_writable
from usct_mpi.io.dictionary_file import write_dictionary
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import world
from usct_mpi.run.learn import Training, learn

_log = logging.getLogger(__name__)


def _setting(name: str, kind: click.ParamType, meaning: str) -> Any:
    default = getattr(Training, name)
    if kind.name == "length":
        default = f"{1e3 * default:g}mm"
    return click.option(f"--{name}", type=kind, default=default, show_default=True, help=meaning)


@click.command()
@click.argument("images", nargs=-1, required=True, type=FILE)
@output_option("dictionary")
@_setting("atoms", Count(), "Number of atoms.")
@_setting("size", Count(2), "Side of an atom, in samples.")
@_setting("spacing", Quantity("length"), "Distance between an atom's samples. A picture's pixels get it too.")
@_setting("weight", Quantity("share"), "Strength of the sparsity penalty, as a share of the usual contrast.")
@_setting("iterations", Count(), "Rounds of sparse coding and atom updates.")
@_setting("tiles", Count(), "Number of training patches, each three atoms wide, to cut from the slices.")
def command(images: tuple[Path, ...], output: Path, **settings: Any) -> None:
    """Learn a dictionary from the slices of IMAGES: image files, NIfTI volumes or pictures."""
    comm = world()
    with together(comm):
        if comm.rank == 0:
            check_writable(output, *images)
    dictionary = learn(images, Training(**settings), comm)
    with together(comm):
        if comm.rank == 0:
            write_dictionary(output, dictionary)
    _log.info(f"Wrote {output}: {dictionary}")

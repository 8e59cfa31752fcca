"""The `usct` command: it finds the subcommand, and turns errors into a message and an exit status."""

import difflib
import gc
import os
import re
import sys
import traceback
from collections.abc import Callable
from importlib import import_module
from typing import NoReturn

import click

from usct_mpi.cli.commands import COMMANDS
from usct_mpi.cli.messages import show_notices
from usct_mpi.cli.streams import print_in_any_locale, with_units_decoded
from usct_mpi.core.errors import InputError
from usct_mpi.core.version import VERSION
from usct_mpi.parallel.launch import delay_mpi, go_without_mpi, launched_rank, launched_ranks


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        module = "import_" if name == "import" else name
        command: click.Command = import_module(f"usct_mpi.cli.commands.{module}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and (near := difflib.get_close_matches(args[0], COMMANDS, 1)):
            ctx.fail(f"No such command {args[0]!r}. Did you mean {near[0]!r}?")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, entry.summary) for name, entry in COMMANDS.items()])


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(VERSION, prog_name="usct-mpi")
def usct() -> None:
    """Images of sound speed, attenuation and reflectivity from ultrasound tomography scans.

    Research software, not a medical device.
    """


def main() -> NoReturn:
    print_in_any_locale()
    arguments = with_units_decoded(sys.argv[1:]) or ["--help"]
    # Ranks are the parallelism; a library that also starts a thread a core only fights them.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    entry = COMMANDS.get(arguments[0])
    only_asks = bool({"-h", "--help", "--version"} & set(arguments))
    if only_asks and launched_rank() > 0:
        sys.exit(0)
    # Any other command is run by each launched process for itself, since their arguments may differ.
    parallel = entry is not None and entry.parallel and not only_asks
    show_notices(launched_rank() == 0 or not parallel)
    status, message = _ending(lambda: _start(arguments, parallel))
    _complain(message)
    # Python would otherwise search the compiler's objects for garbage on its way out, for 0.3 s.
    gc.freeze()
    sys.exit(status)


def _start(arguments: list[str], parallel: bool) -> int:
    if parallel:
        delay_mpi()
    else:
        go_without_mpi()
    if not parallel or (launched_ranks() or 1) == 1:
        return _run(arguments)
    from usct_mpi.parallel.failure import require_same, run_on_all_ranks
    from usct_mpi.parallel.world import world

    def run_together() -> int:
        require_same(arguments, "arguments", world())
        return _run(arguments)

    return run_on_all_ranks(lambda: _ending(run_together), _complain)


def _run(arguments: list[str]) -> int:
    return usct.main(arguments, "usct", standalone_mode=False) or 0


def _ending(program: Callable[[], int]) -> tuple[int, str]:
    """The exit status, and the message that goes with it."""
    try:
        return program(), ""
    except ImportError as error:
        if not _is_of_the_stack(error):
            raise
        return 2, f"error: MPI, PETSc or HDF5 does not load ({error}); `usct doctor` says what to do"
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "usct"
        return 2, f"error: {_usage_fault(error)} See `{command} --help`."
    except InputError as error:
        return 2, f"error: {error}"
    except click.ClickException as error:
        return error.exit_code, error.format_message()
    except click.Abort:
        return 130, "interrupted"


def _is_of_the_stack(error: ImportError) -> bool:
    """Whether one of the bindings is missing, or misses its library, as when a module is not loaded."""
    places = [
        error.name,
        error.path,
        *(frame.filename for frame in traceback.extract_tb(error.__traceback__)),
    ]
    return any(re.search(r"\b(mpi4py|petsc4py|h5py)\b", place or "") for place in places)


def _usage_fault(error: click.UsageError) -> str:
    text = error.format_message()
    if text.startswith("Got unexpected extra argument"):
        return f"{text}. An output follows -o, and a unit follows its number with no space, as in 0.5mm."
    return text if text.rstrip(")").endswith((".", "?")) else f"{text}."


def _complain(message: str) -> None:
    if message:
        print(f"usct: {message}", file=sys.stderr, flush=True)

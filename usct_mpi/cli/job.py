"""A job as the user gives it: flags, a job file, and PETSc's own options."""

import logging
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic import Field

from usct_mpi.cli.options import FILE, hdf5_name
from usct_mpi.core.errors import InputError, about
from usct_mpi.core.settings import Settings
from usct_mpi.io.text import path_in_any_locale, read_text

log = logging.getLogger(__name__)

_PATHS = ("scan", "output", "initial", "water", "dictionary", "prior_file")
# One dash, then a word with an underscore, as in -ksp_rtol; none of our own flags looks like that.
_PETSC_OPTION = re.compile(r"-[a-z][a-z0-9]+_\w+")
_METAVARS = {
    "spacing": "LENGTH",
    "extent": "LENGTH",
    "memory": "SIZE",
    "fraction": "SHARE",
    "min_speed": "SPEED",
    "max_speed": "SPEED",
    "max_frequency": "FREQUENCY",
    "element_size": "WIDTH,HEIGHT",
    "elevation_focus": "LENGTH",
}


class JobSettings(Settings):
    """Everything that a job file may hold. Each field but `scan` and `petsc` is also a flag."""

    scan: Path | None = None
    output: Path | None = Field(None, description="The image file to write.")
    initial: Path | None = Field(None, description="An image to start from. Only the last stage then runs.")
    water: Path | None = Field(None, description="A scan of water alone, to calibrate a scan of traces.")
    dictionary: Path | None = Field(None, description="A dictionary from `usct learn`.")
    prior_file: Path | None = Field(
        None, description="A Python file that sets `prior` to a Prior or a Denoiser of your own."
    )
    resume: bool = Field(
        False,
        description="Continue from the output's checkpoint, if there is one. `usct submit` always does.",
    )
    petsc: dict[str, str | int | float | bool] = Field(default_factory=dict)


@dataclass(frozen=True)
class JobRequest:
    """`paths` holds the input files that were given, the scan among them."""

    settings: Settings
    paths: dict[str, Path]
    output: Path | None
    resume: bool
    petsc: dict[str, str]


class JobCommand(click.Command):
    """A command that takes PETSc options among its own, and passes them on as `petsc`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ours, petsc = [], {}
        pending = list(args)
        while pending:
            word = pending.pop(0)
            if not _PETSC_OPTION.fullmatch(word):
                ours.append(word)
            elif word[1:] in JobSettings.model_fields:
                # PETSc would take it, and ignore it.
                raise click.UsageError(f"Write {word} as --{word[1:].replace('_', '-')}.", ctx)
            elif pending and not re.match(r"--?[a-zA-Z]", pending[0]) and not Path(pending[0]).is_file():
                petsc[word[1:]] = pending.pop(0)
            else:
                petsc[word[1:]] = ""
        rest = super().parse_args(ctx, ours)
        ctx.params["petsc"] = petsc
        return rest


def job_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add SCAN, --config and a flag for each setting. Pass what they give to `load_job`."""
    for name, field in reversed(JobSettings.model_fields.items()):
        if field.description:
            function = _option(name, field)(function)
    config = click.option(
        "--config", type=FILE, help="A TOML job file with any of these settings. Flags override it."
    )
    return click.argument("scan", type=FILE, required=False)(config(function))


def load_job(flags: Mapping[str, Any], *, needs_output: bool = True) -> JobRequest:
    stored = _read_job_file(_located(flags["config"])) if flags["config"] else {}
    given = {name: value for name, value in flags.items() if value is not None and name != "config"}
    job = JobSettings.checked(stored | given | {"petsc": stored.get("petsc", {}) | given.get("petsc", {})})
    if job.scan is None:
        raise InputError("no scan is given; name its file, on the command line or as `scan` in the job file")
    if job.output is None and needs_output:
        raise InputError("no output is given; add -o IMAGE, or `output` in the job file")
    return JobRequest(
        Settings.checked(job.model_dump(include=set(Settings.model_fields))),
        {name: getattr(job, name) for name in _PATHS if name != "output" and getattr(job, name)},
        hdf5_name(job.output),
        job.resume,
        {name.lstrip("-"): _petsc_text(value) for name, value in job.petsc.items()},
    )


def flag_words(name: str, value: Any) -> list[str]:
    """The flag that gives a setting this value, and unless it is a switch, the value as text."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    return [f"--{flag}", ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)]


def petsc_words(options: Mapping[str, str]) -> list[str]:
    """PETSc's options as they stand on a command line."""
    return [word for name, value in options.items() for word in (f"-{name}", value) if word]


def _petsc_text(value: str | int | float | bool) -> str:
    return "" if value is True else "false" if value is False else str(value)


def _option(name: str, field: Any) -> Callable[[Any], Any]:
    flag = f"--{name.replace('_', '-')}"
    if field.annotation is bool:
        text = f"{field.description}  [default: {'on' if field.default else 'off'}]"
        return click.option(f"{flag}/--no-{flag[2:]}", default=None, help=text)
    if name in _PATHS:
        return click.option(*(["-o"] if name == "output" else []), flag, type=FILE, help=field.description)
    if get_origin(field.annotation) is Literal:
        choices = get_args(field.annotation)
        text = f"{field.description} Choices: {', '.join(choices)}.  [default: {field.default}]"
        return click.option(flag, metavar="NAME", help=text)
    default = "automatic" if field.default is None else field.default
    metavar = _METAVARS.get(name, "NAME" if field.annotation is str else "NUMBER")
    return click.option(flag, metavar=metavar, help=f"{field.description}  [default: {default}]")


def _located(path: Path) -> Path:
    """The manual's job files, such as jobs/slice.toml, come with the package, and so work in any folder."""
    packaged = Path(__file__).parents[1] / "data" / path.name
    if path.exists() or path != Path("jobs", f"{path.stem}.toml") or not packaged.exists():
        return path
    log.warning(f"this folder has no {path}, so the example of that name is used: {packaged}")
    return packaged


def _read_job_file(path: Path) -> dict[str, Any]:
    """The file's checked settings, with its paths taken from its own folder."""
    with about(path):
        text = read_text(path)
        try:
            content = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"is no valid TOML: {error}; write name = value, with text and units in straight quotes, "
                "and paths with / or in single quotes"
            ) from None
        settings = {name.replace("-", "_"): value for name, value in content.items()}
        checked = JobSettings.checked(settings)
        for name in set(_PATHS) & set(settings):
            settings[name] = path.parent / _named_path(name, str(getattr(checked, name)))
    return settings


def _named_path(name: str, text: str) -> Path:
    if "\0" in text:
        raise InputError(f"{name} holds a NUL character, which no path can; remove it")
    try:
        return path_in_any_locale(text).expanduser()
    except RuntimeError:
        raise InputError(
            f"{name} starts in the home of an unknown user: {text}; write the path out"
        ) from None

"""The manual builds as a site, its commands are real, and its examples and its notebook run."""

import os
import re
import shlex
import sys
from pathlib import Path

import click
import matplotlib
import nbformat
import pytest
from support import ENVIRONMENT, ROOT, run

import usct_mpi
from usct_mpi.cli.job import JobCommand, JobSettings
from usct_mpi.cli.main import usct
from usct_mpi.core.metrics import compare

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
OWN_METHODS = ROOT / "docs/own-methods.md"
BLOCK = re.compile(r"^(<!-- run -->\n)?```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# `usct` as the command of a line, alone or behind a launcher.
CALL = re.compile(r"^(?:(?:mpirun|mpiexec|srun|scripts/local-slurm)\s.*?\s|\w+=\S*\s+)?(?:\S*/)?usct (.*)")


def text_of(page):
    return page.read_text(encoding="utf-8")


def commands_in(text):
    """The arguments of each call of `usct` in the text's shell blocks."""
    for _, language, code in BLOCK.findall(text):
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            for part in re.split(r" (?:&&|\|\|?|;) ", line):
                if call := CALL.match(part.strip()):
                    yield shlex.split(re.split(r" \d?> | &$", call[1])[0], comments=True)


def check_arguments(arguments):
    try:
        context = usct.make_context("usct", list(arguments))
        name, command, rest = usct.resolve_command(context, arguments)
        flags = command.make_context(name, rest, context).params
    except click.exceptions.Exit:  # After --help.
        return
    if isinstance(command, JobCommand):
        JobSettings.checked(
            {key: flags[key] for key in JobSettings.model_fields if flags.get(key) is not None}
        )


def run_page(page, folder):
    """Run the page's marked blocks in the current folder, and give the names that its Python defined."""
    programs, names = folder / ".bin", {}
    programs.mkdir()
    (programs / "usct").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m usct_mpi "$@"\n')
    (programs / "usct").chmod(0o755)
    path = os.pathsep.join([str(programs), str(Path(sys.executable).parent), ENVIRONMENT["PATH"]])
    for marked, language, code in BLOCK.findall(text_of(page)):
        if marked and language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif marked:
            run("bash", "-eo", "pipefail", "-c", code, cwd=folder, env={"PATH": path})
    return names


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_site_builds_with_every_public_name(tmp_path):
    run(sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path, cwd=ROOT)
    reference = text_of(tmp_path / "api.html")
    names = [name for name in usct_mpi.__all__ if name != "__version__"]
    assert [name for name in names if f'id="usct_mpi.{name}"' not in reference] == []
    # An example that is not recognised as code turns into nested quotations.
    assert "<blockquote>" not in reference


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_are_real(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = text_of(page)
    for arguments in commands_in(text):
        check_arguments(arguments)
    # In a sentence a command is often incomplete, so only its name and its flags are checked.
    for name, rest in re.findall(r"`usct ([a-z]+)\b([^`]*)`", text):
        command = usct.get_command(None, name)
        assert command, f"there is no `usct {name}`"
        flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert set(re.findall(r"(?<!\S)--[\w-]+", rest)) <= flags | {"--help"}, f"usct {name}{rest}"


def test_a_wrong_command_would_be_caught():
    page = "```sh\nmpirun -n 2 usct reconstruct a.h5 \\\n  -o b.h5 --spacing 1kHz > log  # no length\n```"
    (arguments,) = commands_in(page)
    with pytest.raises(usct_mpi.InputError, match="is no length"):
        check_arguments(arguments)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != OWN_METHODS and re.search("(?m)^<!-- run -->", text_of(page))],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, folder):
    text = text_of(page)
    marked = [language for mark, language, _ in BLOCK.findall(text) if mark]
    assert len(marked) == len(re.findall("(?m)^<!-- run -->", text)), "a mark is not directly above a block"
    run_page(page, folder)


def test_own_methods_reach_the_stated_errors(folder):
    names = run_page(OWN_METHODS, folder)
    images = [usct_mpi.reconstruct(names["scan"], prior=prior) for prior in ("none", "tv")]
    images += [names[name] for name in ("denoised", "sharp", "own")]
    errors = [(scores := compare(image, names["truth"])).rmse / scores.water_rmse for image in images]
    print(*(f"{error:.2f}" for error in errors))
    stated = re.findall(r"(?:\| |error is )(0\.\d\d)", text_of(OWN_METHODS))
    assert errors == pytest.approx(list(map(float, stated)), abs=0.02)


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_notebook_runs(folder):
    notebook, names = nbformat.read(ROOT / "docs/own-prior.ipynb", 4), {}
    nbformat.validate(notebook)
    matplotlib.use("agg")
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(compile(cell.source, cell.id, "exec"), names)
    for arguments in commands_in("\n".join(cell.source for cell in notebook.cells)):
        check_arguments(arguments)
    print(names["errors"])
    assert 0 < names["errors"]["own"] < 0.85 and names["errors"]["own"] != names["errors"]["tv"]
    assert usct_mpi.read_image("own.h5").record["chain"][-1].endswith("with MostlyWater")

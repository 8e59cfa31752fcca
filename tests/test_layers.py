"""Imports point one way, and the lower layers know nothing of what the architecture keeps from them."""

import ast
from graphlib import TopologicalSorter

import pytest
from support import ROOT

PACKAGE = ROOT / "usct_mpi"
LAYERS = [
    *("cli", "run", "io", "imaging", "signals", "simulation"),
    *("solvers", "priors", "operators", "parallel", "kernels", "core"),
]
STRANGERS = {
    "cli": {"numba", "scipy", "petsc4py"},
    "run": {"click", "petsc4py"},
    "io": {f"usct_mpi.{name}" for name in ("imaging", "solvers", "priors", "operators")}
    | {"click", "petsc4py"},
    "parallel": {"usct_mpi.kernels", "h5py"},
    "priors": {"usct_mpi.operators", "usct_mpi.core.scan", "usct_mpi.core.settings", "h5py", "click"},
    "operators": {"usct_mpi.core.settings", "h5py", "click"},
    "kernels": {"mpi4py", "petsc4py", "h5py"},
    "core": {"mpi4py", "petsc4py", "h5py", "numba"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_of_code_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    forbidden = STRANGERS.get(layer, {"h5py", "click"}) | {
        f"usct_mpi.{above}" for above in LAYERS[: LAYERS.index(layer)]
    }
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in (PACKAGE / layer).rglob("*.py")
        for name in imports(path)
        if any(f"{name}.".startswith(f"{other}.") for other in forbidden)
    ]
    assert wrong == []


def test_solvers_know_no_acoustics_and_no_prior_by_name():
    allowed = ("solvers.", "parallel.", "core.errors.", "operators.model.", "priors.penalty.")
    used = {name for path in (PACKAGE / "solvers").glob("*.py") for name in imports(path)}
    ours = {name.removeprefix("usct_mpi.") for name in used if name.startswith("usct_mpi.")}
    assert {name for name in ours if not name.startswith(allowed)} == set()


def test_imports_form_no_circle():
    """Also those inside functions. The package's own `__init__` loads its names only on use."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.glob("*/**/*.py")
    }
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)} & paths.keys()
        for module, path in paths.items()
    }
    TopologicalSorter(graph).prepare()

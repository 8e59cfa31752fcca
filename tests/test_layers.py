"""Imports point one way, and the lower layers know nothing of what the architecture keeps from them."""

import ast

import pytest
from support import ROOT

PACKAGE = ROOT / "usct_mpi"
LAYERS = ["cli", "workflow", "io", "inverse", "parallel", "physics", "core"]
STRANGERS = {
    "cli": {"numba", "scipy", "petsc4py"},
    "workflow": {"click", "petsc4py"},
    "io": {"usct_mpi.operators", "click", "petsc4py"},
    "inverse": {"h5py", "click"},
    "parallel": {"usct_mpi.kernels", "h5py"},
    "physics": {"mpi4py", "petsc4py", "h5py"},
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
    forbidden = STRANGERS[layer] | {f"usct_mpi.{above}" for above in LAYERS[: LAYERS.index(layer)]}
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in (PACKAGE / layer).rglob("*.py")
        for name in imports(path)
        if any(f"{name}.".startswith(f"{other}.") for other in forbidden)
    ]
    assert wrong == []

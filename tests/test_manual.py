"""The manual's page on priors of one's own runs as it is written, and reaches the errors that it states."""

import re

import pytest
from support import ROOT

import usct_mpi
from usct_mpi.core.metrics import compare


def test_own_methods():
    page, names = (ROOT / "docs/own-methods.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    images = [usct_mpi.reconstruct(names["scan"], prior=prior) for prior in ("none", "tv")]
    images += [names[name] for name in ("denoised", "sharp", "own")]
    errors = [(scores := compare(image, names["truth"])).rmse / scores.water_rmse for image in images]
    print(*(f"{error:.2f}" for error in errors))
    stated = re.findall(r"(?:\| |reaches )(0\.\d\d)", page)
    assert errors == pytest.approx(list(map(float, stated)), abs=0.02)

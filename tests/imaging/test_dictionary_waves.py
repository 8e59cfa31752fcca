"""The dictionary prior in the wave stage."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from lumps import Keeper
from support import run

import usct_mpi
from usct_mpi import Dictionary
from usct_mpi.core.domain import Domain
from usct_mpi.core.grid import Grid
from usct_mpi.core.metrics import compare
from usct_mpi.core.settings import Settings
from usct_mpi.imaging import methods
from usct_mpi.imaging.task import Task
from usct_mpi.io.dictionary_file import built_in_dictionary
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import ALONE, world
from usct_mpi.priors.sparse_fit import Blend, SparseFit
from usct_mpi.priors.tv import TotalVariation


def settled(layout, whole, calls):
    """The penalty near the image `whole`, after so many `calls` there."""
    shape, random = layout.shape, np.random.default_rng(0)
    domain = Domain(Grid((0,) * len(shape), (1e-3,) * len(shape), shape), np.ones(shape, bool), 0.02, 2e-3)
    dictionary, x = Dictionary(random.normal(size=(3, 3, 4)), 1e-3), layout.part(whole)
    penalty = SparseFit(TotalVariation(layout, domain, 1e-3, 1e-3), dictionary, Blend(1.5, 0.3, 5e-3), x)
    return [penalty.at(x) for _ in range(calls)][-1]


def image_of_noise(shape, seed=1):
    return 0.01 * np.random.default_rng(seed).normal(size=(2, *shape))


@pytest.mark.parametrize("shape", [(9, 13), (4, 6, 7)])
def test_the_gradient_is_the_slope_of_the_settled_value(shape):
    x = image_of_noise(shape)
    direction = x + image_of_noise(shape, seed=2)
    with Layout(shape, ALONE, channels=2) as layout:
        behind, here, ahead = (settled(layout, x + step * direction, 40) for step in (-0.01, 0, 0.01))
        slope = np.vdot(here.gradient(), direction)
    assert (ahead.value - behind.value) / 0.02 == pytest.approx(slope, rel=0.005)


def test_ranks_agree_even_where_some_have_no_plane():
    run(sys.executable, __file__, ranks=3, env={"PYTHONPATH": ":".join(sys.path)})


@pytest.fixture(scope="module")
def truth():
    return usct_mpi.phantom(diameter="50mm", seed=2)


@pytest.fixture(scope="module")
def scan(truth):
    return usct_mpi.simulate(
        truth, elements=32, radius="35mm", times=False, frequency=[250e3, 375e3], field_noise="5%"
    )


def test_it_beats_total_variation_on_a_breast_that_it_has_not_learned(scan, truth):
    plain, learned = (usct_mpi.reconstruct(scan, prior=prior) for prior in ("tv", "dictionary"))
    assert learned.record["chain"] == ["fwi with dictionary"]
    assert compare(learned, truth).rmse < 0.99 * compare(plain, truth).rmse


def test_a_resumed_run_codes_the_image_anew_and_ends_nearly_alike(scan, truth):
    settings = Settings(method="fwi", prior="dictionary", wave_model="march", iterations=6)
    task = Task(scan, settings, ALONE, Keeper(), dictionary=built_in_dictionary())
    whole = methods.run(task)
    resumed = methods.run(replace(task, monitor=Keeper(task.monitor.offered[8])))
    assert compare(resumed, whole).rmse < 0.1 * compare(whole, truth).rmse


def test_a_grid_too_coarse_for_the_atoms_gives_total_variation_and_says_so(scan, caplog):
    tiny, settings = Dictionary(built_in_dictionary().atoms, 1e-5), {"wave_model": "march", "iterations": 1}
    with caplog.at_level("INFO"):
        image = usct_mpi.reconstruct(scan, prior="dictionary", dictionary=tiny, **settings)
    assert "so this level uses tv" in caplog.text
    assert compare(image, usct_mpi.reconstruct(scan, **settings)).rmse == 0


if __name__ == "__main__":
    for shape in [(13, 9), (2, 14, 7)]:
        results = []
        for comm in (ALONE, world()):
            with Layout(shape, comm, channels=2) as layout:
                near = settled(layout, image_of_noise(shape), 2)
                results.append([near.value, layout.on_all(near.gradient()), near.spectrum(np.arange(3e3))])
        for alone, shared in zip(*results, strict=True):
            np.testing.assert_allclose(shared, alone, rtol=1e-10, atol=1e-15)

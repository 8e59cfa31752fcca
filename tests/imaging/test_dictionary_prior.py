"""The `dictionary` and `lowpass` priors, with travel times."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.fft
from lumps import Keeper
from support import refusal, usct

import usct_mpi
from usct_mpi import Dictionary, Scan
from usct_mpi.core.arrays import multi_row, ring
from usct_mpi.core.domain import Domain
from usct_mpi.core.grid import Grid
from usct_mpi.core.metrics import compare
from usct_mpi.core.settings import Settings
from usct_mpi.imaging import methods
from usct_mpi.imaging.task import Task
from usct_mpi.io.dictionary_file import built_in_dictionary, write_dictionary
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import ALONE
from usct_mpi.priors.dictionary import SparseSynthesis
from usct_mpi.priors.sparse.coding import SparseCode
from usct_mpi.priors.sparse.convolution import Convolution, padded_shape
from usct_mpi.simulation.phantom import breast
from usct_mpi.simulation.times import Noise
from usct_mpi.solvers.gauss_newton import GaussNewton
from usct_mpi.solvers.problem import Problem
from usct_mpi.solvers.reweighting import ReweightedStep

TRUTH = breast(2, 0.5e-3, seed=2, diameter=0.07)


def scan_of(truth, positions, **layout):
    scan = Scan(positions, positions, water_speed=1500.0, **layout)
    return replace(scan, travel_times=Noise(times=10e-9).on_times(usct_mpi.travel_times(truth, scan)))


@pytest.fixture(scope="module")
def scan():
    return scan_of(TRUTH, ring(64, 0.04))


@pytest.fixture(scope="module")
def image(scan):
    return usct_mpi.reconstruct(scan, prior="dictionary", spacing="1mm")


@dataclass
class Denoising:
    """The data term ½‖x − noisy‖², as a model and as its own linearisation."""

    noisy: np.ndarray
    cost: float = 0.0
    residual: np.ndarray | None = None

    def linearise(self, x):
        return Denoising(self.noisy, 0.5 * np.sum((x - self.noisy) ** 2), x - self.noisy)

    def accept(self):
        pass

    def gradient(self):
        return self.residual.copy()

    def curvature(self, direction):
        return direction.copy()


def test_reweighting_reaches_the_minimum_that_splitting_finds():
    random, grid = np.random.default_rng(0), Grid((0, 0), (1e-3, 1e-3), (15, 19))
    dictionary, noisy = Dictionary(random.normal(size=(3, 4, 5)), 1e-3), random.normal(size=grid.shape)
    phi = Convolution(dictionary.atoms_at(1e-3), padded_shape(grid.shape, (4, 5)))
    code = SparseCode(noisy, phi, 0.8, 0.3)
    code.improve(phi, 500)
    with Layout(grid.shape, ALONE) as layout:
        penalty = SparseSynthesis(
            layout, Domain(grid, np.ones(grid.shape, bool), 0.02, 2e-3), dictionary, 1e-4
        )
        problem = Problem(Denoising(noisy), penalty, -99, 99)
        solver = GaussNewton(problem, np.zeros(grid.shape), ReweightedStep(penalty), 0.1, 10)
        for _ in range(60):
            solver.weight, solver.length = 0.8 * 0.02 / 1e-3, 1.0
            solver.step()
        difference = solver.point.x - code.approximation(phi)
    assert np.linalg.norm(difference) < 0.02 * np.linalg.norm(code.approximation(phi))


def test_the_built_in_dictionary_beats_both_baselines(scan, image):
    scores = compare(image, TRUTH, 0.04)
    assert scores.rmse < 0.6 * scores.water_rmse
    for prior in ("wavelet", "lowpass"):
        baseline = usct_mpi.reconstruct(scan, prior=prior, wavelet="db5", spacing="1mm")
        assert scores.psnr > compare(baseline, TRUTH, 0.04).psnr + 0.5


def test_a_weight_means_the_same_on_another_grid(scan, image):
    weight = 30 * image.record["settings"]["weight"]
    coarse, fine, stronger = (
        usct_mpi.reconstruct(scan, prior="dictionary", weight=factor * weight, spacing=spacing, iterations=5)
        for factor, spacing in ((1, "2mm"), (1, "0.8mm"), (2, "2mm"))
    )
    assert compare(fine, coarse).rmse < compare(stronger, coarse).rmse


def test_an_initial_image_is_kept_as_the_start(scan, image):
    settings = {"prior": "dictionary", "spacing": "1mm", "weight": image.record["settings"]["weight"]}
    warm, cold = (
        usct_mpi.reconstruct(scan, initial=start, iterations=1, **settings) for start in (image, None)
    )
    assert compare(warm, image).rmse < 0.3 * compare(cold, image).rmse
    assert warm.history["misfit"][0] < 2 * image.history["misfit"][-1]


def test_a_run_resumes_from_its_saved_coefficients(scan):
    settings = Settings(method="gauss-newton", prior="dictionary", spacing=2e-3, iterations=4)
    task = Task(scan, settings, ALONE, Keeper(), dictionary=built_in_dictionary())
    whole = methods.run(task)
    resumed = methods.run(replace(task, monitor=(second := Keeper(task.monitor.offered[1]))))
    assert [step.iteration for step in second.steps] == [3, 4]
    assert compare(resumed, whole).rmse < 0.01


def test_ranks_share_the_atoms_and_agree(scan, tmp_path):
    """With two atoms, one of three ranks has none."""
    usct_mpi.write_scan(tmp_path / "scan.h5", scan)
    write_dictionary(tmp_path / "atoms.h5", Dictionary(built_in_dictionary().atoms[:2], 1e-3))
    flags = ["--prior", "dictionary", "--dictionary", "atoms.h5", "--spacing", "2mm", "--iterations", 4]
    usct("reconstruct", "scan.h5", "-o", "image.h5", *flags, cwd=tmp_path, ranks=3)
    alone = usct_mpi.reconstruct(
        scan, prior="dictionary", dictionary=tmp_path / "atoms.h5", spacing="2mm", iterations=4
    )
    assert compare(usct_mpi.read_image(tmp_path / "image.h5"), alone).rmse < 0.05
    assert "usct-dictionary file is needed" in refusal(
        "reconstruct", "scan.h5", "-o", "no.h5", *flags[:3], "image.h5", cwd=tmp_path
    )


@pytest.mark.parametrize(
    ("positions", "layout"),
    [(ring(48, 0.04), {"slice_z": [-0.02, -0.01]}), (multi_row(32, 0.04, 3, 3e-3) - [0, 0, 0.015], {})],
    ids=["stack", "3D"],
)
def test_volumes_are_reconstructed(positions, layout):
    truth = breast(3, 2e-3, seed=2, diameter=0.07)
    volume = usct_mpi.reconstruct(
        scan_of(truth, positions, **layout), prior="dictionary", spacing="2mm", iterations=6
    )
    scores = compare(volume, truth, 0.04, z=layout.get("slice_z", [-0.015])[0])
    assert scores.rmse < 0.7 * scores.water_rmse


@pytest.mark.parametrize(("weight", "fraction"), [(8, 1.0), (32, 1.0), (8, 0.25)])
def test_lowpass_has_one_mode_for_each_weight_of_paths(scan, weight, fraction):
    image = usct_mpi.reconstruct(
        scan, prior="lowpass", weight=weight, fraction=fraction, spacing="1mm", iterations=3
    )
    power = scipy.fft.dctn(image.sound_speed - 1500, norm="ortho") ** 2
    # A disc of radius R holds (kR)²/4 modes below the wavenumber k.
    cutoff = np.sqrt(4 * fraction * 2016 / weight) / 0.04
    wavenumber = np.pi * np.hypot(*np.indices(power.shape)) / np.ptp(image.x) / cutoff
    inside, outside = (power[(wavenumber > low) & (wavenumber < low + 0.3)].mean() for low in (0.6, 1.2))
    assert outside < 0.05 * inside


def test_lowpass_does_not_count_paths_that_miss_the_region(scan):
    """Neither do they change the image, so it is the same without them."""
    chords = np.linalg.norm(scan.transmitters[:, None] - scan.receivers, axis=2)
    central = replace(scan, travel_times=np.where(chords > 0.8 * chords.max(), scan.travel_times, np.nan))
    settings = {"prior": "lowpass", "loss": "squares", "spacing": "2mm", "extent": "30mm", "iterations": 1}
    every, fewer = (usct_mpi.reconstruct(each, **settings).sound_speed for each in (scan, central))
    assert np.linalg.norm(every - fewer) < 0.05 * np.linalg.norm(every - 1500)

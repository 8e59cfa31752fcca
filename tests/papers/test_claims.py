"""A small form of each paper's claim, through the functions of its job in jobs/papers."""

import importlib
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

import usct_mpi
from usct_mpi.io.dictionary_file import built_in_dictionary
from usct_mpi.io.pictures.canvas import draw
from usct_mpi.simulation.phantom import breast


@pytest.fixture
def job(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "jobs" / "papers")
    return importlib.import_module


@pytest.mark.parametrize(("elements", "most"), [(30, 0.05), (15, 0.119)])
def test_tran_l1_finds_the_discs_from_few_measurements(job, elements, most):
    """0.119 is the paper's own figure."""
    setting = job("tran").SETTINGS["paper"]
    assert setting.run(setting.noisy_scan(elements), "l1").errors[-1] < most


def test_tran_14_elements_suffice_where_opposite_beams_differ(job):
    """At 1500 m/s opposite transmitters make nearly the same standing wave, which halves the data."""
    setting = replace(job("tran").SETTINGS["paper"], water_speed=1503.0)
    assert setting.run(setting.noisy_scan(14), "l1").errors[-1] < 0.3


def test_lin_the_weight_reaches_the_balance_and_beats_the_fixed_one_sooner(job):
    lin, common = job("lin"), job("common")
    truth = common.like_an_mri(breast(2, 1e-3, diameter=0.06))
    scan = lin.noisy_scan(truth, 5, lin.NOISE["paper"])
    automatic, fixed = (
        common.scored_run("", scan, truth, np.inf, method="csi", weight=weight, iterations=40)
        for weight in (None, 2e-4)
    )
    assert automatic.image.record["balance"] == pytest.approx(1, abs=0.1)
    assert automatic.errors[59] < fixed.errors[-1]
    assert lin.sharpness(automatic.image, truth) > lin.sharpness(fixed.image, truth)


def test_hormati_wavelets_help_without_noise_and_prevent_overfitting_with_it(job):
    experiment = job("hormati").Experiment(elements=48, nodes=46, iterations=30, wavelet="db2")
    exact, noisy = experiment.runs(experiment.as_in_paper(breast(2, 1e-3)), refinement=1).values()
    assert exact[1].errors[-1] < 0.98 * exact[0].errors[-1]
    plain, wavelet = noisy
    assert plain.errors[-1] > 1.15 * min(plain.errors)
    assert wavelet.errors[-1] < 1.03 * min(plain.errors)


def test_the_papers_setting_has_no_error_of_the_ray_solver(job):
    """Its times must be those of the reconstruction's own model, down to the end that each is solved from."""
    common, hormati = job("common"), job("hormati")
    experiment = hormati.Experiment(elements=32, nodes=40, iterations=1, wavelet="db2")
    truth = experiment.as_in_paper(breast(2, 2e-3))
    scan = usct_mpi.simulate(truth, elements=32, radius=hormati.RADIUS)
    scan.travel_times[...] = common.measured_once(scan.travel_times)
    settings = {"method": "nlcg", "prior": "none", "spacing": experiment.spacing, "iterations": 1}
    assert usct_mpi.reconstruct(scan, initial=truth, **settings).history["misfit"][0] < 5e-9


@pytest.mark.parametrize(("rays", "least_gain"), [("exact", 1.5), ("estimated", 0.2)])
def test_tosic_the_dictionary_beats_wavelets(job, rays, least_gain):
    """On so coarse a grid the built-in atoms keep little detail, so the gains are below the paper's."""
    trials = job("tosic_trials")
    setting = trials.SETTINGS["paper"]
    tuning, truth = (trials.framed(setting.view(breast(2, 1e-3, seed)), 4e-3) for seed in (0, 1))
    tomography = trials.Tomography(setting, built_in_dictionary(), 48, 4e-3, 2, rays)
    dictionary, wavelet = (
        trials.psnr(tomography.tuned_on(tuning, prior)(truth, 1.0), truth)
        for prior in ("dictionary", "wavelet")
    )
    assert dictionary > wavelet + least_gain


def test_the_learned_priors_job_draws_a_volume_that_is_wider_than_tall(job, tmp_path):
    across, heights = np.arange(12) * 1e-3, np.arange(4) * 1e-3
    speed = np.random.default_rng(0).normal(1500, 10, (4, 12, 12))
    rows = job("learned_prior").picture_rows({}, usct_mpi.Image(speed, across, across, heights))
    draw(tmp_path / "planes.png", rows, "planes")
    assert len(rows) == 3
    assert (tmp_path / "planes.png").stat().st_size > 10_000

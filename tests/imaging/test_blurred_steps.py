"""Ali's Bayesian and resolution-filling updates, against dense algebra."""

from contextlib import contextmanager

import numpy as np
import pytest
from lumps import scan_of_lumps, setup_for

from usct_mpi.imaging.rays.domain import element_pitch
from usct_mpi.solvers import smooth_steps
from usct_mpi.solvers.newton_system import NewtonSystem
from usct_mpi.solvers.tao import Solver


@contextmanager
def first_system(prior, weight):
    with setup_for(scan_of_lumps(count=16), prior=prior, spacing=2.5e-3) as setup:
        yield NewtonSystem(Solver(setup.problem, setup.start).point, weight, 0.1, 10)


def dense_rays(system):
    data = system.point.data
    rows = [data.model.back_project(row).ravel() for row in np.eye(len(data.weights))]
    return np.array(rows) * system.free.ravel()


def blur_of(system):
    return lambda flat, sigma: smooth_steps.blurred(system, flat.reshape(system.free.shape), sigma).ravel()


def test_the_pitch_is_the_ring_s():
    with first_system("bayesian", 1.0) as system:
        pitch = element_pitch(system.problem.penalty.domain, scan_of_lumps(count=16))
    assert pitch == pytest.approx(2 * np.pi * 0.05 / 16, rel=0.05)


def test_the_blur_is_symmetric_and_as_wide_as_asked():
    with first_system("bayesian", 1.0) as system:
        blur, grid = blur_of(system), system.problem.penalty.domain.grid
        a, b = np.random.default_rng(0).normal(size=(2, grid.size))
        assert a @ blur(b, 0.006) == pytest.approx(b @ blur(a, 0.006), rel=1e-4)
        spike = np.zeros(grid.shape)
        spike[20, 24] = 1
        kernel = blur(spike.ravel(), 0.006).reshape(grid.shape)
    x, y = grid.mesh()
    moments = [kernel.sum(), np.sum(kernel * (x - x[0, 24]) ** 2), np.sum(kernel * (y - y[20, 0]) ** 2)]
    np.testing.assert_allclose(moments, [1, 0.006**2, 0.006**2], rtol=1e-3)


def test_the_bayesian_step_is_the_posterior_mean(monkeypatch):
    monkeypatch.setattr(smooth_steps, "_DUAL_TOLERANCE", 1e-6)
    with first_system("bayesian", 1e-4) as system:
        prior, data, rays = system.problem.penalty, system.point.data, dense_rays(system)
        step = smooth_steps.GaussianStep(0.01).direction(system).ravel()
    x, y = (np.broadcast_to(along, prior.domain.grid.shape).ravel() for along in prior.domain.grid.mesh())
    covariance = np.exp(-((x - x[:, None]) ** 2 + (y - y[:, None]) ** 2) / (2 * 0.01**2))
    xi = np.linalg.solve(rays @ covariance @ rays.T + np.diag(1e-4 / data.weights), data.target)
    expected = covariance @ rays.T @ xi * system.free.ravel()
    assert np.linalg.norm(step - expected) < 0.03 * np.linalg.norm(expected)


def test_resolution_filling_is_the_best_fit_among_its_blurred_gradients():
    count = 4
    with first_system("resolution-filling", 0.2**4) as system:
        prior, data, blur = system.problem.penalty, system.point.data, blur_of(system)
        rays, target = (
            np.sqrt(data.weights)[:, None] * dense_rays(system),
            np.sqrt(data.weights) * data.target,
        )
        step, expected, gradients = (
            smooth_steps.SharpeningStep(0, count).direction(system).ravel(),
            np.zeros(rays.shape[1]),
            [],
        )
        for k in range(count):
            sigma = 0.2 * prior.domain.width * np.exp(-2 * k / count)
            gradients.append(blur(rays.T @ (target - rays @ expected), sigma))
            basis = np.transpose(gradients)
            expected = basis @ np.linalg.lstsq(rays @ basis, target, rcond=None)[0]
    assert np.linalg.norm(step - expected) < 1e-3 * np.linalg.norm(expected)

from dataclasses import replace

import numpy as np
import pytest
from lumps import WATER, lumps, scan_of_lumps, setup_for, task_for

from usct_mpi.core.image import sample
from usct_mpi.imaging.defaults import ROBUST_KNEES
from usct_mpi.imaging.rays.picks import read_picks
from usct_mpi.operators.rays.loss import Loss
from usct_mpi.parallel.world import ALONE


def truth_on(setup):
    return WATER / sample(lumps(setup.domain.grid.ndim), setup.domain.grid.axes) - 1


@pytest.mark.parametrize("prior", ["tv", "laplacian", "tikhonov"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_priors_gradient_leaves_a_second_order_remainder(prior, ndim):
    with setup_for(scan_of_lumps(ndim), prior=prior, spacing=4e-3) as setup:
        penalty, x = setup.problem.penalty, truth_on(setup)
        direction, other = np.random.default_rng(0).normal(0, 1e-4, (2, *x.shape))
        here = penalty.at(x)
        slope = np.vdot(here.gradient(), direction)
        remainders = [abs(penalty.at(x + t * direction).value - here.value - t * slope) for t in (0.1, 0.01)]
        assert np.log10(remainders[0] / remainders[1]) == pytest.approx(2, abs=0.05)
        assert np.vdot(other, here.curvature(direction)) == pytest.approx(
            np.vdot(direction, here.curvature(other)), rel=1e-6, abs=0
        )


@pytest.mark.parametrize("prior", ["tv", "laplacian", "tikhonov"])
def test_a_penalty_keeps_its_value_on_another_grid(prior):
    def value(spacing):
        with setup_for(scan_of_lumps(), prior=prior, spacing=spacing) as setup:
            x, y = setup.domain.grid.mesh()
            return setup.problem.penalty.at(0.03 * np.exp(-((x - 0.01) ** 2 + y**2) / 0.012**2)).value

    assert value(1e-3) == pytest.approx(value(2e-3), rel=0.03)


def test_the_gradient_is_the_slope_of_the_robust_cost():
    with setup_for(scan_of_lumps(), prior="tv", spacing=1e-3) as setup:
        x = 0.5 * truth_on(setup) * setup.domain.region
        data = setup.model.linearise(x)
        data.accept()
        direction = np.roll(x, 4, axis=1) * setup.domain.region
        slope = np.vdot(data.gradient(), direction)
        ahead, behind = (setup.model.linearise(x + t * direction).cost for t in (0.05, -0.05))
    assert (ahead - behind) / 0.1 == pytest.approx(slope, rel=0.02)


def test_each_path_is_traced_once_and_the_work_is_even():
    scan = scan_of_lumps()
    upper = replace(scan, travel_times=np.where(np.triu(np.ones((32, 32)), 1), scan.travel_times, np.nan))
    for given, picks_a_path in ((scan, 2), (upper, 1)):
        picks = read_picks(task_for(given))
        assert (
            len({frozenset(pair) for pair in zip(picks.paths.transmitter, picks.paths.receiver, strict=True)})
            == 496
        )
        assert ((picks.quality > 0).sum(axis=1) == picks_a_path).all()
        assert np.ptp(np.bincount(picks.paths.transmitter)) <= 1


def test_the_loss_finds_the_noise_among_outliers_and_turns_against_late_ones():
    random = np.random.default_rng(0)
    clean = 1e-4 * random.normal(size=(20_000, 1))
    late = clean + (random.random(clean.shape) < 0.05) * random.uniform(1e-3, 1e-2, clean.shape)
    weights = {}
    for name, residual in (("clean", clean), ("late", late)):
        loss = Loss(ROBUST_KNEES, 1e-6, ALONE)
        for _ in range(12):
            loss.adapt(residual, np.full(clean.shape, 1 / clean.size), np.ones(len(clean)))
        assert loss.scale == pytest.approx(1e-4, rel=0.12)
        weights[name] = loss.weights(np.array([-3e-4, 3e-4]))
    assert weights["clean"][1] == pytest.approx(weights["clean"][0], rel=0.1)
    assert weights["late"][1] < 0.4 * weights["late"][0]

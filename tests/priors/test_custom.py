"""A user's prior, denoiser and callback, with every method and on several ranks."""

import sys
import textwrap

import numpy as np
import pytest
from lumps import error_left, lumps, scan_of_lumps
from own_priors import SMOOTHING, Smooth
from support import ROOT, refusal, run, usct
from wave_scans import SMALL, ball_scan, share_of_water_error

from usct_mpi import Denoiser, InputError, Prior, read_image, reconstruct, write_scan
from usct_mpi.core.image import plane

PRIORS = pytest.mark.parametrize("prior", [Smooth(), SMOOTHING], ids=["prior", "denoiser"])
WITH_TESTS = {"env": {"PYTHONPATH": str(ROOT / "tests")}}


@PRIORS
def test_with_rays_it_beats_no_prior(prior):
    own, none = (error_left(reconstruct(scan_of_lumps(), prior=each)) for each in (prior, "none"))
    assert own < 0.5 * none


@PRIORS
def test_with_conjugate_gradients(prior):
    assert error_left(reconstruct(scan_of_lumps(count=64), method="nlcg", prior=prior, spacing=3e-3)) < 0.35


@PRIORS
def test_with_rays_in_3d(prior):
    image = reconstruct(scan_of_lumps(3, 24), prior=prior, spacing=5e-3, iterations=5)
    assert error_left(plane(image, 0.004), plane(lumps(3), 0.004)) < 0.5


@PRIORS
@pytest.mark.parametrize(("method", "iterations"), [("fwi", 10), ("dbim", 3), ("csi", 20)])
def test_with_waves(prior, method, iterations):
    image = reconstruct(ball_scan(noise=0.01), method=method, prior=prior, iterations=iterations, **SMALL)
    assert share_of_water_error(image) < 0.4


def test_the_scale_of_a_prior_does_not_matter_and_its_value_may_be_one_number():
    class Huge(Smooth):
        halo = None

        def value(self, x, spacing):
            return 1e9 * super().value(x, spacing).sum() + 5

        def gradient(self, x, spacing):
            return 1e9 * super().gradient(x, spacing)

    plain, huge = (reconstruct(scan_of_lumps(), prior=each, iterations=3) for each in (Smooth(), Huge()))
    np.testing.assert_allclose(huge.sound_speed, plain.sound_speed, atol=0.01)


def test_a_prior_that_is_blind_along_x_still_gets_a_weight():
    class AlongY(Smooth):
        def slopes(self, x):
            return super().slopes(x)[:1]

    image = reconstruct(ball_scan(noise=0.05), prior=AlongY(), iterations=5, **SMALL)
    assert image.record["settings"]["weight"] > 0


def test_a_prior_may_draw_toward_another_image():
    class Toward(Prior):
        def value(self, x, spacing):
            return (x + 0.02) ** 2 / 2

        def gradient(self, x, spacing):
            return x + 0.02

    image = reconstruct(ball_scan(), prior=Toward(), weight=1e3, iterations=3, **SMALL)
    assert np.median(image.sound_speed) == pytest.approx(image.water_speed / 0.98, abs=1)


def test_a_denoiser_may_scale_by_the_range():
    def denoise(speed):
        return speed.min() + np.ptp(speed) * SMOOTHING.function((speed - speed.min()) / np.ptp(speed))

    scaled, plain = (
        reconstruct(scan_of_lumps(), prior=p, iterations=2) for p in (Denoiser(denoise), SMOOTHING)
    )
    np.testing.assert_allclose(scaled.sound_speed, plain.sound_speed, atol=0.01)


def changed(**methods):
    return type("Mine", (Smooth,), methods)()


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (
            changed(gradient=lambda *_: 1 / 0),
            r"Mine.gradient raised ZeroDivisionError: .*test_custom.py, line",
        ),
        (changed(curvature=lambda self, x, v, _: v * np.nan), "Mine.curvature returned NaN"),
        (changed(gradient=lambda self, x, _: x[1:]), r"Mine.gradient returned the shape \("),
        (changed(value=lambda *_: 1.0), r"Mine.value returned the shape \(\)"),
        (changed(value=lambda *_: None), "Mine.value returned nothing"),
        (changed(value=lambda self, x, _: -(x**2)), "check its sign"),
        (changed(gradient=lambda self, x, steps: -Smooth().gradient(x, steps)), "is not the derivative"),
        (changed(value=lambda self, x, _: np.maximum(abs(x) - 0.05, 0) ** 2), "give a weight"),
        (changed(halo=-1), "halo is -1"),
        (Prior(), "must define value"),
        (Smooth, r"give an object of it, as Smooth\(\)"),
        (np.copy, r"usct_mpi.Denoiser\(function\)"),
        (Denoiser(lambda speed: speed / speed.max()), "it must return m/s"),
    ],
)
def test_a_fault_is_named(prior, message):
    with pytest.raises(InputError, match=message):
        reconstruct(scan_of_lumps(count=16), prior=prior)


def test_the_callback_gets_the_misfit_if_it_asks_and_its_exception_comes_back():
    seen = []
    image = reconstruct(
        scan_of_lumps(count=16), iterations=2, callback=lambda a, b, c, misfit: seen.append(misfit)
    )
    assert seen == image.history["misfit"].tolist()
    with pytest.raises(StopIteration):
        reconstruct(scan_of_lumps(count=16), callback=lambda stage, iteration, image: next(iter(())))


def test_ranks_agree_and_a_fault_on_one_stops_all(tmp_path):
    code = """
        from dataclasses import replace
        import numpy as np, pytest, usct_mpi
        from lumps import scan_of_lumps
        from mpi4py import MPI
        from own_priors import SMOOTHING, Smooth
        from wave_scans import SMALL, ball_scan

        rank, rays, solid = MPI.COMM_WORLD.rank, scan_of_lumps(count=24), scan_of_lumps(3, 24)
        whole = usct_mpi.Denoiser(lambda speed: SMOOTHING.function(speed) + (1500 - speed.mean()) / 9)
        for scan, settings in ((rays, {}), (solid, {"spacing": 6e-3}), (ball_scan(noise=0.01), SMALL)):
            priors, settings = (Smooth(), SMOOTHING, whole), settings | {"iterations": 2}
            together = [usct_mpi.reconstruct(scan, prior=prior, **settings).sound_speed for prior in priors]
            alone = usct_mpi.reconstruct(scan, prior=priors[rank], comm=MPI.COMM_SELF, **settings).sound_speed
            assert np.ptp(alone) > 10
            np.testing.assert_allclose(together[rank], alone, atol=0.02)

        class Late(Smooth):
            def curvature(self, x, direction, spacing):
                return direction * (np.nan if rank == 1 and x.any() else 1)

        stack = replace(rays, travel_times=np.stack([rays.travel_times] * 3), slice_z=np.arange(3) * 1e-3)
        for scan in (rays, stack):
            with pytest.raises(usct_mpi.InputError, match="Late.curvature returned NaN"):
                usct_mpi.reconstruct(scan, prior=Late())
        with pytest.raises(ZeroDivisionError if rank == 1 else usct_mpi.InputError, match="division by zero"):
            usct_mpi.reconstruct(rays, callback=(lambda *_: 1 / 0) if rank == 1 else None)
    """
    run(sys.executable, "-m", "mpi4py", "-c", textwrap.dedent(code), ranks=3, **WITH_TESTS)


def test_a_prior_from_a_file_that_fails_on_one_rank_leaves_a_checkpoint_that_resumes(tmp_path):
    write_scan(tmp_path / "scan.h5", scan := scan_of_lumps())
    source = """
        import usct_mpi
        from mpi4py import MPI
        from own_priors import SMOOTHING
        calls = []
        def denoise(speed):
            calls.append(1)
            if len(calls) == 4 and MPI.COMM_WORLD.rank == 1:
                raise MemoryError("the network is too large")
            return SMOOTHING.function(speed)
        prior = usct_mpi.Denoiser(denoise)
    """
    (tmp_path / "mine.py").write_text(textwrap.dedent(source))
    job = "reconstruct", "scan.h5", "-o", "image.h5", "--prior-file", "mine.py", "--iterations", 5, "--resume"
    assert "raised MemoryError: the network is too large" in refusal(
        *job, ranks=2, cwd=tmp_path, **WITH_TESTS
    )
    (tmp_path / "mine.py").write_text(textwrap.dedent(source).replace("== 4", "< 0"))
    assert "rays   1:" not in usct(*job, cwd=tmp_path, **WITH_TESTS).stdout
    assert "mine.py has changed" in read_image(tmp_path / "image.h5").record["warnings"][0]
    unbroken = reconstruct(scan, prior=SMOOTHING, iterations=5)
    np.testing.assert_allclose(read_image(tmp_path / "image.h5").sound_speed, unbroken.sound_speed, atol=0.02)

"""A stack from tall elements, inverted as one volume."""

from dataclasses import replace

import numpy as np
import pytest

from usct_mpi import Image, InputError, Scan, read_image, reconstruct, simulate, travel_times, write_scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.elements import Faces, faces, water_fields
from usct_mpi.core.image import sample
from usct_mpi.core.scan import one_slice
from usct_mpi.core.settings import Settings
from usct_mpi.core.stopping import Stopped, StopRequest
from usct_mpi.io import hdf5
from usct_mpi.parallel.world import ALONE
from usct_mpi.run.file_job import JobFiles, reconstruct_file
from usct_mpi.run.monitoring import Display

WATER, FREQUENCIES, HEIGHTS = 1500.0, [1.5e5, 2e5], np.array([-6e-3, 0, 6e-3])
AXIS = np.linspace(-0.016, 0.016, 33)
X, Y, Z = AXIS - 0.003, AXIS[:, None] + 0.002, AXIS[:, None, None] - 0.004
BALL = Image(WATER + 40 * np.exp(-((X**2 + Y**2 + Z**2) ** 2) / 0.007**4), AXIS, AXIS, AXIS)


@pytest.fixture(scope="module")
def stack():
    """The fields are in Rytov's approximation, which suits so faint a ball."""
    scan = Scan(
        ring(6, 0.03), ring(24, 0.03), element_size=(0, 0.012), elevation_focus=0.025, slice_z=HEIGHTS
    )
    contrast = (WATER / BALL.sound_speed) ** 2 - 1
    inside = abs(contrast) > 1e-4
    nodes = AXIS[np.argwhere(inside)[:, ::-1]]
    fields = np.empty((3, 2, 6, 24), complex)
    for level, index in np.ndindex(3, 2):
        k, points = (
            2 * np.pi * FREQUENCIES[index] / WATER,
            Faces(nodes - [0, 0, HEIGHTS[level]], 0 * nodes + [1, 0, 0]),
        )
        sent, heard = (water_fields(side, points, k) for side in faces(scan))
        water, born = water_fields(*faces(scan), k), k**2 * 1e-9 * (sent * contrast[inside]) @ heard.T
        with np.errstate(invalid="ignore"):
            fields[level, index] = water * np.exp(born / water)
    return replace(
        scan, travel_times=travel_times(BALL, scan), frequencies=FREQUENCIES, fields=fields, water_speed=WATER
    )


def error_share(image):
    axes = AXIS, AXIS, AXIS[abs(AXIS) <= 6e-3]
    return np.linalg.norm(sample(image, axes) - sample(BALL, axes)) / np.linalg.norm(
        sample(BALL, axes) - WATER
    )


class StopInWaves(Display):
    def __init__(self, stop):
        self.stop = stop

    def step(self, stage, step, image, comm):
        self.stop.received = stage == "waves" and step.iteration == 2


def test_the_volume_is_chosen_beats_its_slices_and_resumes(stack, tmp_path, caplog):
    with caplog.at_level("INFO", "usct_mpi"):
        volume = reconstruct(stack, iterations=3, wave_model="march")
    assert "inverted as one volume" in caplog.text and volume.record["settings"]["stack"] == "volume"
    assert volume.z[0] < HEIGHTS[0] - 0.006 and volume.z[-1] > HEIGHTS[-1] + 0.006
    assert volume.stages["rays"].z == pytest.approx(HEIGHTS)
    slices = reconstruct(stack, iterations=3, stack="slices")
    assert slices.z == pytest.approx(HEIGHTS)
    assert error_share(volume) < 0.8 * error_share(slices)

    write_scan(tmp_path / "scan.h5", stack)
    job = (
        JobFiles(tmp_path / "scan.h5"),
        Settings(iterations=3, wave_model="march"),
        tmp_path / "image.h5",
        ALONE,
    )
    stop = StopRequest()
    with pytest.raises(Stopped):
        reconstruct_file(*job, resume=False, display=StopInWaves(stop), stop=stop)
    assert len(list(tmp_path.glob("image.h5.checkpoint/slice-*.h5"))) == 4
    reconstruct_file(*job, resume=True, display=Display(), stop=StopRequest())
    resumed = read_image(tmp_path / "image.h5")
    assert resumed.sound_speed == pytest.approx(volume.sound_speed, abs=1e-6)
    assert resumed.history["stage"].tolist() == volume.history["stage"].tolist()


def test_a_checkpoint_from_before_the_setting_goes_on_slice_by_slice(stack, tmp_path):
    write_scan(tmp_path / "scan.h5", stack)
    files, output, stop = JobFiles(tmp_path / "scan.h5"), tmp_path / "image.h5", StopRequest()
    with pytest.raises(Stopped):
        settings = Settings(iterations=2, stack="slices")
        reconstruct_file(files, settings, output, ALONE, resume=False, display=StopInWaves(stop), stop=stop)
    with hdf5.h5py.File(tmp_path / "image.h5.checkpoint/slice-0000.h5", "r+") as file:
        record = hdf5.read_record(file)
        del record["stack"], file["record"], file.attrs["checksum"]
        hdf5.write_record(file, record)
    going_on = {"resume": True, "display": Display(), "stop": StopRequest()}
    assert reconstruct_file(files, Settings(iterations=2), output, ALONE, **going_on).z == pytest.approx(
        HEIGHTS
    )


def test_simulate_gives_the_fields_of_a_tall_ring(stack):
    few = replace(one_slice(stack, 2), slice_z=HEIGHTS[2:], fields=None, travel_times=None)
    simulated = simulate(BALL, geometry=few, every=3, frequency=FREQUENCIES[0], spacing="1.8mm", times=False)
    expected = stack.fields[2, 0, ::3, ::3]
    scattered = expected - water_fields(*faces(simulated), 2 * np.pi * FREQUENCIES[0] / WATER)
    across = np.s_[:, 1::2]
    assert np.linalg.norm((simulated.fields[0, 0] - expected)[across]) < 0.1 * np.linalg.norm(
        scattered[across]
    )
    with pytest.raises(InputError, match="waves in 3D"):
        simulate(BALL, geometry=one_slice(few, 0), z=0, frequency=FREQUENCIES[0], times=False)


def test_slices_that_lie_far_apart_stay_slices(stack):
    assert len(reconstruct(replace(stack, slice_z=3 * HEIGHTS), iterations=1).z) == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"element_size": "0,0"}, "have no height"), ({"stop_after": "rays"}, "only the waves of a stack")],
)
def test_a_volume_that_cannot_be_is_refused(stack, settings, message):
    with pytest.raises(InputError, match=message):
        reconstruct(stack, stack="volume", **settings)

import logging

import numpy as np
import pytest

import usct_mpi
from usct_mpi import Image
from usct_mpi.core.errors import DO_NOT_TRUST
from usct_mpi.core.image import warnings_of
from usct_mpi.run.verdict import chain_result, warn_of_poor_rays


def stage(speed, **record):
    return Image(np.full((3, 3), speed), np.arange(3.0), np.arange(3.0), water_speed=1500, record=record)


@pytest.mark.parametrize(("end", "speed", "stages"), [(0.1, 1520, ["rays"]), (0.7, 1510, ["rays", "waves"])])
def test_waves_that_predict_the_held_out_pairs_worse_are_not_the_result(end, speed, stages, caplog):
    waves = stage(1520.0, held_out={"pairs": 500, "start": 0.5, "end": end})
    with caplog.at_level(logging.WARNING, "usct_mpi"):
        result = chain_result({"rays": stage(1510.0), "waves": waves})
    assert (result.sound_speed[0, 0], list(result.stages)) == (speed, stages)
    assert ("the result is the image of the rays" in caplog.text) == (len(stages) == 2)


@pytest.mark.parametrize(
    "record", [{"poor_fit": "too few"}, {"slices": {"0": {}, "1": {"poor_fit": "too few"}}}]
)
@pytest.mark.parametrize(("end", "is_marked"), [(0.1, False), (0.7, True)])
def test_a_poor_ray_image_is_marked_only_if_it_is_the_result(record, end, is_marked, caplog):
    waves = stage(1520.0, held_out={"pairs": 500, "start": 0.5, "end": end})
    with caplog.at_level(logging.WARNING, "usct_mpi"):
        warn_of_poor_rays(chain_result({"rays": stage(1510.0, **record), "waves": waves}))
    assert "too few" in caplog.text
    assert (DO_NOT_TRUST in caplog.text) == is_marked


def test_a_bound_that_cuts_the_image_is_named_and_the_warning_is_stored(tmp_path):
    axis = np.linspace(-0.04, 0.04, 41)
    disc = Image(np.where(np.hypot(axis, axis[:, None]) < 0.02, 1620.0, 1500), axis, axis, water_speed=1500)
    scan = usct_mpi.simulate(disc, elements=64, noise=10e-9)
    assert not warnings_of(usct_mpi.reconstruct(scan))
    usct_mpi.write_image(tmp_path / "cut.h5", usct_mpi.reconstruct(scan, max_speed=1560))
    assert any("--max-speed" in text for text in warnings_of(usct_mpi.read_image(tmp_path / "cut.h5")))

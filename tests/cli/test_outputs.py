"""`measure`, and what the commands that read an image say of its stages and warnings."""

import csv
import json
from dataclasses import replace

import click
import nibabel
import numpy as np
import pytest
from matplotlib.image import imread
from support import usct

from usct_mpi import Image, InputError, Scan, phantom, read_image, write_image, write_scan
from usct_mpi.cli.main import usct as commands
from usct_mpi.cli.progress import summarise
from usct_mpi.core.delays import recording_delays
from usct_mpi.core.errors import DO_NOT_TRUST
from usct_mpi.core.image import plane
from usct_mpi.run.verdict import chain_result

DOUBT = f"the waves skipped a cycle; {DO_NOT_TRUST}"


def chain(truth, waves_end):
    """A result whose rays are 10 m/s too fast, and whose waves are 1 m/s too fast."""
    rays = Image(truth.sound_speed + 10, *truth.axes)
    waves = replace(
        truth,
        sound_speed=truth.sound_speed + 1,
        attenuation=0.75 * truth.attenuation,
        reflectivity=np.abs(np.gradient(truth.density, axis=-1)),
        uncertainty=np.full(truth.sound_speed.shape, 3.0),
        record={"held_out": {"pairs": 120, "start": 0.4, "end": waves_end}},
    )
    result = chain_result({"rays": rays, "waves": waves})
    history = {"stage": np.array(["rays", "waves"]), "misfit": np.array([3e-8, 0.05]), "weight": np.ones(2)}
    record = {"warnings": ["3 elements are dead", DOUBT], "seconds": 1.0, "peak_memory": 1e8}
    return replace(result, history=history, record=result.record | record)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, truth = tmp_path_factory.mktemp("outputs"), phantom(3, spacing="2mm", diameter="7cm")
    write_image(folder / "truth.h5", truth)
    write_image(folder / "plane, é.h5", plane(truth, -0.014))
    write_image(folder / "image.h5", chain(truth, waves_end=0.06))
    write_image(folder / "fallen.h5", chain(truth, waves_end=0.5))
    return folder


@pytest.fixture
def output_of(folder, monkeypatch, capsys):
    """Runs a command in this process, which spares its start."""
    monkeypatch.chdir(folder)

    def run(line):
        commands.main(line.split(), standalone_mode=False)
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("arguments", "error"),
    [("image.h5", 1), ("image.h5 --stage rays", 10), ("fallen.h5", 10), ("fallen.h5 --stage waves", 1)],
)
def test_compare_scores_the_chosen_stage(output_of, arguments, error):
    assert json.loads(output_of(f"compare {arguments} truth.h5 --json"))["rmse"] == pytest.approx(error, 1e-3)


def test_compare_scores_attenuation_against_zeros(output_of):
    assert "0.25 of" in output_of("compare image.h5 truth.h5 --map attenuation")


def test_export_writes_the_chosen_stage_and_map(output_of, folder):
    output_of("export image.h5 --stage rays -o rays.nii")
    output_of("export image.h5 --map uncertainty -o sigma.nii")
    truth = read_image(folder / "truth.h5").sound_speed.T
    np.testing.assert_allclose(nibabel.load("rays.nii").get_fdata(), truth + 10, atol=1e-3)
    assert (nibabel.load("sigma.nii").get_fdata() == 3).all()


def test_each_plane_of_a_picture_can_be_chosen(output_of):
    output_of("show image.h5 --view reflectivity --x 10mm --y 0 --z -10mm -o a.png")
    output_of("show image.h5 --view reflectivity --x 20mm --y 0 --z -10mm -o b.png")
    changed = (imread("a.png") != imread("b.png")).any((0, 2))
    assert changed.any() and not changed[: 2 * len(changed) // 3].any()


def test_info_leads_with_the_doubt_and_names_the_result(output_of):
    text = output_of("info image.h5")
    assert DOUBT in text.splitlines()[1]
    for fact in ("3 elements are dead", "6.00% on 120 held-out pairs", "waves (the result)", "uncertainty"):
        assert fact in text
    assert "rays (the result)" in output_of("info fallen.h5")


def test_a_stack_pools_the_held_out_misfits_of_the_slices_that_kept_the_stage(output_of, folder):
    slices = {
        "0": {"held_out": {"pairs": 300, "start": 0.5, "end": 0.01}},
        "1": {"held_out": {"pairs": 100, "start": 0.5, "end": 0.05}},
        "2": {"held_out": {"pairs": 900, "start": 1e-6, "end": 4e-8}, "result": "rays"},
    }
    write_image("stack.h5", replace(read_image(folder / "image.h5"), record={"slices": slices}))
    assert "2.65% on 400 held-out pairs, from 50.00%" in output_of("info stack.h5")


def test_a_run_ends_with_its_doubt(folder, monkeypatch):
    lines = []
    for level in ("info", "warning"):
        monkeypatch.setattr(f"usct_mpi.cli.progress.log.{level}", lines.append)
    summarise(read_image(folder / "fallen.h5"), "fallen.h5")
    assert lines[-1] == f"fallen.h5: {DOUBT}"
    assert "misfit 30.0 ns" in lines[1] and "50.00% on 120 held-out pairs" in lines[2]


def test_a_study_keeps_its_good_rows_when_one_file_is_bad(folder):
    files = ["truth.h5", "absent.h5", "plane, é.h5", "image.h5"]
    result = usct("measure", *files, "--csv", cwd=folder, status=2)
    truth, absent, flat, image = rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [row["file"] for row in rows] == files
    assert "no such file" in absent["error"] and "no such file" in result.stderr
    assert float(image["mean_speed_m_s"]) - float(truth["mean_speed_m_s"]) == pytest.approx(1, abs=0.5)
    assert 20 < float(flat["area_cm2"]) < 38.5 and not flat["volume_ml"]
    assert (truth["warnings"], image["warnings"]) == ("", DOUBT)
    assert f"warning: image.h5: {DOUBT}" in result.stderr


@pytest.mark.parametrize("name", ["outline.nii.gz", "outline.npy"])
def test_the_outline_comes_back_as_a_mask(output_of, name):
    text = output_of(f"measure truth.h5 --outline {name}")
    (row,) = json.loads(output_of(f"measure truth.h5 --mask {name} --json"))
    assert row["region_volume_ml"] == row["volume_ml"] > 50
    assert row["region_sound_speed_mean"] == row["mean_speed_m_s"]
    assert f"{row['volume_ml']:.4g} mL" in text


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_a_mask_on_another_grid_is_placed_by_its_coordinates(output_of, kind):
    """One voxel of 2 mm, in a file whose first axis runs down z and whose last runs back along x."""
    affine = np.array([[0, 0, -2, 14], [0, 2, 0, -10], [-2, 0, 0, -4], [0, 0, 0, 1.0]])
    values = np.zeros((6, 4, 3), np.uint8)
    values[5, 1, 2] = 1
    nibabel.save(kind(values, affine), "spot.nii")
    by_mask = output_of("measure truth.h5 --mask spot.nii --json")
    assert by_mask == output_of("measure truth.h5 --sphere 10mm,-8mm,-14mm,0.5mm --json")


def test_a_record_of_the_users_own_does_not_stop_measure_or_the_viewer(output_of, folder):
    record = {"array_z": "top", "failed_slices": {"2": None}, "warnings": ["one"]}
    write_image("odd.h5", replace(read_image(folder / "truth.h5"), record=record))
    assert " mL" in output_of("measure odd.h5")
    assert "Wrote" in output_of("show odd.h5 -o odd.html")


def test_a_scans_surface_is_counted_and_a_calibration_of_the_users_own_is_passed_over(output_of):
    record = {"surface": [[0.1, 0.0, 0.04]] * 3, "calibration": {"date": "May"}}
    write_scan("picks.h5", scan := Scan([[0, 0]], [[0.15, 0]], [[1e-4]], record=record))
    assert "at 3 points" in output_of("info picks.h5")
    assert not recording_delays(scan).any()


def test_the_tissues_are_drawn(output_of):
    output_of("measure truth.h5 --outline tissues.png")
    assert imread("tissues.png")[..., :3].std() > 0.1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("show image.h5 --stage ray", "choose one of rays, waves"),
        ("show image.h5 --x 1", "choose a --x in that range"),
        ("show image.h5 --view slices -o a.html", "end the name with .png"),
        ("compare image.h5 truth.h5 --stage rays --map attenuation", "holds no attenuation"),
        ("measure truth.h5 --mask truth.h5", "must end with"),
        ("measure truth.h5 --mask cut.nii", "cannot be read as a mask"),
        ("measure truth.h5 --mask colours.nii", "cannot be read as a mask"),
        ("measure a.h5 b.h5 c.h5", "a.h5: no such file.* failed too: b.h5, c.h5"),
        ("demo -o .", "image.h5: is not the demo's"),
        ("simulate truth.h5 --geometry image.h5:x -o image.h5", "is also an input"),
        ("simulate truth.h5 --elements 2 -o scan.h5", "must be 3 or more"),
        ("measure truth.h5 image.h5 --outline a.nii", "one image at a time"),
    ],
)
def test_bad_input_is_named(output_of, folder, line, message):
    (folder / "cut.nii").write_bytes(b"\x5c\x01\0\0")
    nibabel.save(
        nibabel.Nifti1Image(np.ones((2, 2, 2), [(c, "u1") for c in "RGB"]), np.eye(4)), "colours.nii"
    )
    with pytest.raises((InputError, click.UsageError), match=message):
        output_of(line)

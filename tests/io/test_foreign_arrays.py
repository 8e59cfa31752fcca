"""Times and positions in MAT, NumPy and HDF5 files: variables, units, order and stacks."""

import contextlib
import itertools
import pickle

import h5py
import numpy as np
import pytest
from bath import WATER, WRITERS, imported, inferred, picks, ring, save_mat5, saved
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from matlab import SAVERS, cells, structs
from scipy.io import savemat
from scipy.sparse import csc_matrix

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import distances, loaded
from usct_mpi.io.foreign import Options, import_scan, read_positions

RING, OTHER = ring(24), ring(24, 0.12, turn=0.7)
TIMES = picks(RING, RING)
DELAYS = TIMES - distances(RING, RING) / WATER
RELATIVE = {"relative": True, "water_speed": WATER}


def from_file(path, variable="", **flags):
    return loaded(import_scan([f"{path}{variable}"], Options(positions=str(path), **flags), times=True))


def assert_times(scan, expected=TIMES):
    np.testing.assert_allclose(scan.travel_times, expected, rtol=1e-12)


@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_gives_the_same_scan_whatever_the_files_name(tmp_path, writer):
    path = tmp_path / "scan 1:2.dat"
    WRITERS[writer](path, {"a": TIMES, "b": RING.T, "gain": np.ones(24), "rate": np.array(5.0)})
    scan = from_file(path)
    np.testing.assert_array_equal(scan.travel_times, TIMES)
    np.testing.assert_array_equal(scan.receivers, RING)
    assert scan.water_speed == pytest.approx(WATER, abs=0.5)


@pytest.mark.parametrize("writer", WRITERS)
def test_vectors_are_joined_by_their_names(tmp_path, writer):
    tx, rx = np.nonzero(np.isfinite(TIMES))
    WRITERS[writer](
        tmp_path / "f", {"rx": rx + 1, "tx": tx + 1, "tof": TIMES[tx, rx], "y": RING[:, 1], "x": RING[:, 0]}
    )
    assert_times(from_file(tmp_path / "f"))
    np.testing.assert_array_equal(read_positions(f"{tmp_path / 'f'}:x,y"), RING)


def test_a_doubtful_or_absent_variable_lists_the_choices(tmp_path):
    save_mat5(tmp_path / "f", {"run": {"early": TIMES, "late": TIMES + 1e-8, "note": "text"}, "xy": RING})
    with pytest.raises(InputError, match=r"run.early \(24×24\), run.late .* FILE:VAR"):
        from_file(tmp_path / "f")
    with pytest.raises(InputError, match=r"named 'lat'.*run\.late"):
        from_file(tmp_path / "f", ":lat")
    assert_times(from_file(tmp_path / "f", ":run.late"), TIMES + 1e-8)


def test_records_and_sparse_matrices(tmp_path):
    tx, rx = np.nonzero(np.isfinite(TIMES))
    assert_times(imported(tmp_path, np.rec.fromarrays([TIMES[tx, rx], tx, rx], names="time,tx,rx"), RING))
    save_mat5(tmp_path / "f", {"t": csc_matrix(np.triu(DELAYS, 3)), "xy": RING})
    assert_times(from_file(tmp_path / "f", **RELATIVE), np.where(np.tri(24, k=2), np.nan, TIMES))


def test_a_struct_array_of_transducer_heads_is_joined_in_order(tmp_path):
    heads = np.random.default_rng(0).uniform(-0.1, 0.1, (5, 18, 3))
    elements = structs([{"transducerPositions": head, "transducerNormals": -head} for head in heads])
    SAVERS["5"](tmp_path / "v5", {"TASElements": elements})
    SAVERS["7.3"](tmp_path / "v73", {"TASElements": elements})
    for source in ("v5", "v5:TASElements", "v73"):
        np.testing.assert_array_equal(read_positions(f"{tmp_path}/{source}"), np.vstack(heads))


@pytest.mark.parametrize("form", ["slices", "rows", "numbers"])
def test_a_cell_array_holds_slices_rows_or_numbers(tmp_path, form):
    expected = np.stack([TIMES, TIMES + 1e-8]) if form == "slices" else TIMES
    array = cells(TIMES.ravel(), TIMES.shape) if form == "numbers" else cells(expected, (1, -1))
    for save in SAVERS.values():
        save(tmp_path / "f", {"run": {"tof": array, "notes": cells(["a", "b"])}, "xy": RING})
        assert_times(from_file(tmp_path / "f"), expected)


def test_a_struct_array_of_slices_is_a_stack(tmp_path):
    stack = np.stack([TIMES, TIMES + 1e-8])
    struct = np.empty((1, 2), [("tof", object), ("z", object)])
    struct[0] = list(zip(stack, [0, 2], strict=True))
    save_mat5(tmp_path / "f", {"slices": struct, "xy": RING})
    assert_times(from_file(tmp_path / "f"), stack)


@pytest.mark.parametrize(
    "positions",
    [
        {"tx_xy_mm": RING * 1e3, "rxCoords": OTHER * 1e3},
        {"tx_x": RING[:, 0], "tx_y": RING[:, 1], "rx_x": OTHER[:, 0], "rx_y": OTHER[:, 1]},
        {"sources": np.c_[np.arange(24), RING, np.zeros(24)], "receivers": np.c_[OTHER, np.zeros(24)]},
    ],
)
def test_usual_names_tell_the_variables_apart(tmp_path, positions):
    times, path = picks(RING, OTHER), str(tmp_path / "f")
    save_mat5(path, {"tof_us": times * 1e6, "amplitude": np.ones((24, 24)), **positions})
    assert_times(import_scan([path], Options(transmitters=path, receivers=path), times=True), times)


def test_marks_of_a_dead_element_are_no_measurements(tmp_path):
    dead = np.add.outer(*[np.arange(24) == 3] * 2)
    expected = np.where(dead, np.nan, TIMES)
    assert_times(imported(tmp_path, np.where(dead, 9999, TIMES * 1e6), RING), expected)
    assert_times(imported(tmp_path, np.where(dead, 0, DELAYS), RING, **RELATIVE), expected)
    assert np.isfinite(imported(tmp_path, 0 * DELAYS, RING, **RELATIVE).travel_times).sum() == 24 * 23


@pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
@pytest.mark.parametrize("per_metre", [1, 1e2, 1e3, 1e6])
def test_the_speed_of_sound_settles_both_units(tmp_path, per_second, per_metre):
    scan = imported(tmp_path, TIMES * per_second, RING * per_metre)
    assert_times(scan)
    np.testing.assert_allclose(scan.transmitters, RING, rtol=1e-12)
    assert ("times are in" in inferred(scan)) == (per_second != 1)
    assert ("positions are in" in inferred(scan)) == (per_metre != 1)


@pytest.mark.parametrize("per_second", [1, 1e6, 1e9])
def test_delays_of_any_sign_are_added_to_water(tmp_path, per_second):
    delays = np.where(np.abs(DELAYS) < 1e-8, 0, DELAYS)
    scan = imported(tmp_path, delays * per_second, RING * 1e3, relative=True, water_speed=WATER / 1e3)
    assert_times(scan, distances(RING, RING) / WATER + delays)
    assert scan.water_speed == pytest.approx(WATER)


def test_what_was_not_measured_is_nan_and_nothing_is_mirrored(tmp_path):
    times, expected = np.triu(TIMES, 1), np.where(np.tri(24), np.nan, TIMES)
    assert_times(imported(tmp_path, np.triu(DELAYS, 1), RING, **RELATIVE), expected)
    times[2, 5:9], expected[2, 5:9] = [-1, np.inf, -np.inf, np.nan], np.nan
    times[3, 9] = expected[3, 9] = TIMES[3, 9] + 9e-6
    assert_times(imported(tmp_path, times, RING), expected)


@pytest.mark.parametrize(
    ("times", "positions", "flags", "cause"),
    [
        (DELAYS, RING, {}, "give --relative"),
        (DELAYS, RING, {"relative": True}, "--water-temperature"),
        (TIMES * 1e6, RING, RELATIVE, "drop --relative"),
        (np.round(TIMES / 80e-9), RING, {}, "--time-unit"),
        (np.round(TIMES / 100e-9), RING * 1e3, {}, "--time-unit"),
        (np.round(DELAYS / 200e-9), RING, RELATIVE, "--time-unit"),
        (DELAYS, RING * 100, RELATIVE, "cm or mm; give --length-unit"),
        (TIMES, RING[np.arange(24) * 7 % 24], {}, "times' order"),
        (TIMES, RING[:23], {}, "24×24, but .* 23"),
        (TIMES, 0 * RING, {}, "one point"),
        (TIMES * np.nan, RING, {}, "no measured time"),
        (TIMES * 1j, RING, {}, "complex"),
        (TIMES, RING, {"water_speed": 20.0}, "--water-temperature"),
        (TIMES, RING, {"slice_spacing": 1e-3}, "one slice"),
        (TIMES, RING, {"axes": ("tx", "tx")}, "--axes"),
        (np.stack([TIMES] * 2), RING, {"slice_z": (0.0,)}, "1 heights for 2"),
        (np.stack([TIMES] * 2), RING, {"slice_spacing": 2.0}, "2 m apart"),
    ],
)
def test_faults_name_their_cause_or_flag(tmp_path, times, positions, flags, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, times, positions, **flags)


def test_flags_settle_units(tmp_path):
    assert_times(
        imported(tmp_path, DELAYS / 80e-9, RING / 0.0254, time_unit=80e-9, length_unit=0.0254, **RELATIVE)
    )


def test_a_system_delay_and_a_contradicted_water_speed_are_reported(tmp_path):
    elements = ring(64)
    times = picks(elements, elements)
    assert "system delay of 1.5" in inferred(imported(tmp_path, times + 1.52e-6, elements))
    assert "and not 1530" in inferred(imported(tmp_path, times, elements, water_speed=1530.0))
    assert inferred(imported(tmp_path, times, elements, water_speed=WATER)) == ""


def test_a_constant_height_is_dropped_and_a_varying_one_kept(tmp_path):
    assert imported(tmp_path, TIMES, np.column_stack([RING, np.full(24, 0.03)])).ndim == 2
    helix = np.column_stack([RING, np.linspace(0, 0.03, 24)])
    np.testing.assert_array_equal(imported(tmp_path, picks(helix, helix), helix).receivers, helix)


@pytest.mark.parametrize("receivers", [OTHER, OTHER[:17], ring(24, turn=0.1 + np.pi / 24)])
@pytest.mark.parametrize("transposed", [False, True])
def test_shape_or_physics_tells_transmitters_from_receivers(tmp_path, receivers, transposed):
    times = picks(RING, receivers)
    assert_times(imported(tmp_path, times.T if transposed else times, (RING, receivers)), times)


def test_an_order_that_nothing_tells_needs_a_flag(tmp_path):
    times = picks(RING, OTHER)
    delays = (times - distances(RING, OTHER) / WATER).T
    with pytest.raises(InputError, match="--axes tx,rx or --axes rx,tx"):
        imported(tmp_path, delays, (RING, OTHER), **RELATIVE)
    assert_times(imported(tmp_path, delays, (RING, OTHER), axes=("rx", "tx"), **RELATIVE), times)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_stack_is_ordered_even_with_three_equal_axes(tmp_path, order):
    stack = np.stack([picks(RING, OTHER, seed) for seed in range(24)])
    scan = imported(tmp_path, stack.transpose(order), (RING, OTHER), slice_spacing=-2e-3)
    assert_times(scan, stack)
    np.testing.assert_allclose(scan.slice_z, -2e-3 * np.arange(24))


def test_files_are_stacked_by_their_numbers_and_an_empty_one_loses_nothing(tmp_path):
    stack = np.stack([picks(RING, RING, seed) for seed in range(11)])
    stack[3] = np.nan
    files = sorted(saved(tmp_path, f"slice{n}.npy", times * 1e6) for n, times in enumerate(stack))
    options = Options(positions=saved(tmp_path, "p.npy", RING))
    scan = loaded(import_scan(files, options, times=True))
    assert_times(scan, stack)
    assert "slice3.npy holds no measured time" in inferred(scan) and "--slice-spacing" in inferred(scan)
    with pytest.raises(InputError, match="twice"):
        import_scan(files[:1] * 2, options, times=True)


@pytest.mark.parametrize("heights", [["-10", "-5", "0", "5", "10"], ["2.25", "2.5", "10.0"]])
def test_files_named_by_their_heights_are_stacked_in_that_order(tmp_path, heights):
    stack = np.stack([picks(RING, RING, seed) for seed in range(len(heights))])
    files = sorted(saved(tmp_path, f"z{z}mm.npy", times) for z, times in zip(heights, stack, strict=True))
    options = Options(positions=saved(tmp_path, "p.npy", RING))
    assert_times(loaded(import_scan(files, options, times=True)), stack)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    WRITERS["npz"](tmp_path / "c", {"positions": np.array([trap])})
    for source in (
        saved(tmp_path, "a", np.array([trap])),
        saved(tmp_path, "b", pickle.dumps(trap)),
        str(tmp_path / "c"),
    ):
        with pytest.raises(InputError, match=r"pickle,|pickled|no arrays of numbers"):
            read_positions(source)
    assert not trap.path.exists()


def test_a_file_that_claims_too_much_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("positions", (10**12, 2), float, chunks=(8, 2))
    with (tmp_path / "b").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}
        )
    for name in "ab":
        with pytest.raises(InputError, match="over the limit"):
            read_positions(str(tmp_path / name))


@pytest.mark.parametrize(("byte", "value"), [(145, 8), (176, 0), (176, 14), (177, 99), (183, 1)])
def test_a_damaged_tag_that_would_crash_scipy_is_refused(tmp_path, byte, value):
    savemat(tmp_path / "f.mat", {"xy": RING, "t": TIMES})
    data = bytearray((tmp_path / "f.mat").read_bytes())
    data[byte] = value
    with pytest.raises(InputError, match=r"at byte .* damaged"):
        read_positions(saved(tmp_path, "f.mat", bytes(data)))


@settings(
    max_examples=60, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(st.sampled_from(list(WRITERS)), st.floats(0, 1))
def test_a_partly_copied_file_is_refused_or_right(tmp_path, writer, share):
    path = tmp_path / "f"
    WRITERS[writer](path, {"positions": RING, "times": TIMES})
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with contextlib.suppress(InputError):
        assert_times(from_file(path))

"""Published layouts, on files written here and on the original ones."""

import tracemalloc

import h5py
import numpy as np
import pytest
from bath import WATER, WRITERS, picks, ring, save_mat5, saved
from scipy.io import loadmat
from support import outside_data

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import distances, loaded
from usct_mpi.io.foreign import Options, import_scan, read_positions
from usct_mpi.io.scan_file import write_scan

RING = ring(8)
MATLAB = pytest.mark.parametrize("writer", ["mat5", "mat73"])


def layout(*paths, **flags):
    return import_scan([str(path) for path in paths], Options(**flags))


def channel_data(samples=40, seed=0, elements=RING):
    """The traces as (tx, rx, samples), and the layout's variables."""
    traces = np.random.default_rng(seed).integers(
        -2000, 2000, (len(elements), len(elements), samples), np.int16
    )
    time = 2e-5 + 4e-6 * np.arange(samples)
    return traces, {"full_dataset": traces.T, "time": time[None], "transducerPositionsXY": elements.T}


@MATLAB
@pytest.mark.parametrize("samples", [8, 40])
def test_channel_data_keeps_its_order_type_and_clock(tmp_path, writer, samples):
    traces, variables = channel_data(samples)
    WRITERS[writer](tmp_path / "f", variables)
    scan = layout(tmp_path / "f")
    for index in (..., 3, (slice(1, 4), 2), (..., slice(2, 7))):
        np.testing.assert_array_equal(scan.traces[index], traces[index], strict=True)
    np.testing.assert_array_equal(scan.transmitters, RING)
    assert (scan.sample_rate, scan.start_time) == pytest.approx((2.5e5, 2e-5))


def test_channel_data_in_other_units_and_orders(tmp_path):
    traces, variables = channel_data()
    variables |= {"time": variables["time"] * 1e6, "transducerPositionsXY": RING * 1e3}
    save_mat5(tmp_path / "reversed", variables | {"full_dataset": traces})
    save_mat5(tmp_path / "mixed", variables | {"full_dataset": traces.transpose(2, 0, 1)})
    for scan in (layout(tmp_path / "reversed"), layout(tmp_path / "mixed", axes=("sample", "tx", "rx"))):
        np.testing.assert_array_equal(scan.traces[...], traces)
        np.testing.assert_allclose(scan.transmitters, RING)
        assert scan.sample_rate == pytest.approx(2.5e5)


@MATLAB
def test_a_stack_is_written_with_one_file_in_memory(tmp_path, writer):
    slices = [channel_data(500, seed, ring(24)) for seed in range(12)]
    for n, (_, variables) in enumerate(slices):
        WRITERS[writer](tmp_path / f"s{n}", variables)
    scan = layout(*(tmp_path / f"s{n}" for n in range(12)), slice_spacing=3e-3)
    tracemalloc.start()
    for n, (traces, _) in enumerate(slices):
        assert np.array_equal(scan.traces[n], traces)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * traces.nbytes
    write_scan(tmp_path / "stack.h5", scan)
    with h5py.File(tmp_path / "stack.h5") as file:
        np.testing.assert_array_equal(file["traces"], [traces for traces, _ in slices])
        np.testing.assert_allclose(file["slice_z"], 3e-3 * np.arange(12))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time": 4e-6 * np.arange(40)}, "other times"),
        ({"time": 1e-7 * np.arange(40) ** 2}, "evenly"),
        ({"time": np.arange(40)}, "--time-unit"),
        ({"transducerPositionsXY": RING.T + 1e-3}, "differs from"),
        ({"full_dataset": np.ones((40, 8, 7))}, r"\(sample, rx, tx\) is \(40, 8, 8\)"),
        ({"full_dataset": np.ones((40, 8, 8)) * 1j}, "complex"),
        ({"time": "none"}, "lacks the array time"),
    ],
)
def test_a_slice_that_does_not_belong_is_named(tmp_path, change, cause):
    save_mat5(tmp_path / "a", channel_data()[1])
    save_mat5(tmp_path / "b", channel_data()[1] | change)
    with pytest.raises(InputError, match=cause) as fault:
        loaded(layout(tmp_path / "a", tmp_path / "b"))
    assert str(fault.value).startswith(str(tmp_path / "b"))


@MATLAB
def test_fields_become_outgoing_waves_at_the_positions_given(tmp_path, writer):
    strength = np.arange(1, 9)[:, None]
    outgoing = strength * np.exp(2j * np.pi * 3.5e5 * distances(RING, RING) / WATER)
    outgoing[2, 5] = np.nan
    variables = {"REC_DATA": outgoing.conj(), "f": 3.5e5, "x_circ": RING[:, 0], "y_circ": RING[:, 1]}
    WRITERS[writer](tmp_path / "f", variables)
    scan = layout(tmp_path / "f")
    np.testing.assert_array_equal(scan.fields, [outgoing])
    np.testing.assert_array_equal(scan.receivers, RING)
    assert scan.frequencies == [3.5e5] and scan.water_speed is None
    exact = layout(tmp_path / "f", positions=saved(tmp_path, "exact.npy", RING + 1e-4))
    np.testing.assert_array_equal(exact.receivers, RING + 1e-4)


def test_delays_and_positions_may_come_in_either_order(tmp_path):
    times = picks(RING, RING)
    save_mat5(tmp_path / "a", {"delta_tof": times - distances(RING, RING) / WATER})
    save_mat5(tmp_path / "b", {"element_positions": RING, "distance_matrix": distances(RING, RING)})
    for names in ("ab", "ba"):
        np.testing.assert_allclose(
            layout(*(tmp_path / n for n in names), water_speed=WATER).travel_times, times
        )
    with pytest.raises(InputError, match="--positions"):
        layout(tmp_path / "a", water_speed=WATER)


def test_an_unknown_layout_says_what_the_file_holds(tmp_path):
    WRITERS["mat73"](tmp_path / "f", {"stuff": np.ones((3, 5))})
    with pytest.raises(InputError, match=r"stuff \(3×5\).*--times"):
        layout(tmp_path / "f")


def test_the_original_ring_times():
    path = outside_data("ring128/picks.mat")
    scan = layout(path)
    apart = ~np.eye(128, dtype=bool)
    np.testing.assert_array_equal(scan.travel_times[apart], loadmat(path)["times"][apart])
    assert scan.water_speed == pytest.approx(1525, abs=0.5)


def test_the_original_open_ust_files():
    files = [
        outside_data(f"open-ust/{name}.mat") for name in ("delta_tof_phantom", "ideal_element_positions")
    ]
    scan = layout(*files, water_speed=1482.4)
    delays = scan.travel_times - distances(scan.transmitters, scan.receivers) / 1482.4
    np.testing.assert_allclose(delays, loadmat(files[0])["delta_tof"], atol=1e-18)


def test_the_original_fields_gain_phase_with_distance():
    scan = layout(outside_data("ring-fd/RecordedData.mat"))
    through_water = np.s_[0, 12:32]
    phase = np.unwrap(
        np.angle(scan.fields[0][through_water])
        - 2 * np.pi * 3.5e5 / 1500 * distances(scan.transmitters, scan.receivers)[through_water]
    )
    assert np.ptp(phase) < 1


def test_the_original_channel_data():
    path = outside_data("traces/object.mat")
    scan = layout(path)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(scan.traces[5], file["full_dataset"][5], strict=True)
    assert scan.sample_rate == pytest.approx(6.25e6)


def test_the_original_kit_geometry():
    positions = read_positions(str(outside_data("kit/usct3_geometry.mat")))
    assert positions.shape == (2304, 3)
    assert (positions[:, 2].min(), positions[:, 2].max()) == pytest.approx((-0.217, -0.015), abs=1e-3)

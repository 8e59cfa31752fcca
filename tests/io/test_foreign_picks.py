"""Picks with positions of their own, repeated pairs, shots in a file each, and labels among the times."""

import json

import numpy as np
import pytest
from bath import WATER, WRITERS, assert_same_picks, csv, from_files, imported, inferred, picks, ring, saved
from matlab import SAVERS, cells, structs

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import distances

N = 12
RING, OTHER = ring(N), ring(N, 0.12, turn=0.7)
TIMES, CROSS = picks(RING, RING), picks(RING, OTHER)
DELAYS = TIMES - distances(RING, RING) / WATER
RELATIVE = {"relative": True, "water_speed": WATER}
TX, RX = np.nonzero(np.isfinite(TIMES))
LISTED = TIMES[TX, RX]
PLACED = np.c_[RING[TX], RING[RX], LISTED]
STACK = np.stack([TIMES, TIMES + 1e-6 * (DELAYS < -1e-7)])


def assert_times(scan, expected=TIMES):
    np.testing.assert_allclose(scan.travel_times, expected, rtol=1e-12)


def rotated_fan(views=10, receivers=9):
    """A transmitter that faces a line of receivers: (views, 2), (views, receivers, 2), (views, receivers)."""
    turns = np.exp(2j * np.pi * np.arange(views) / views + 0.2j)
    sending, hearing = -0.1 * turns, np.outer(turns, 0.09 + 1j * np.linspace(-0.1, 0.13, receivers))
    sending, hearing = (np.stack([z.real, z.imag], axis=-1) for z in (sending, hearing))
    times = np.vstack([picks(sending[[n]], hearing[n], n) for n in range(views)])
    return sending, hearing, times


@pytest.mark.parametrize(
    "header",
    [
        "tx_x,tx_y,rx_x,rx_y,time",
        "sx,sy,rx,ry,t",
        "tx,ty,rx,ry,tof",
        "x1,y1,x2,y2,arrival",
        "xs,ys,xr,yr,measured",
        "Source X (m),Source Y (m),Receiver X (m),Receiver Y (m),Time (s)",
        None,
    ],
)
def test_a_list_with_positions_needs_no_other_flag(tmp_path, header):
    scan = from_files(saved(tmp_path, "f.csv", csv(PLACED, header)))
    assert_times(scan)
    np.testing.assert_array_equal([scan.transmitters, scan.receivers], [RING, RING])


def test_the_columns_of_a_list_with_positions_may_be_named_or_found(tmp_path):
    path = saved(tmp_path, "f.csv", csv(np.c_[np.arange(len(TX))[::-1], PLACED], "n,a,b,c,d,e"))
    assert_times(from_files(f"{path}:e", transmitters=f"{path}:a,b", receivers=f"{path}:4-5"))
    path = saved(tmp_path, "g.csv", csv(np.c_[TX + 1, RX + 1, PLACED], "tx,rx,tx_x,tx_y,rx_x,rx_y,time"))
    for flags in ({}, {"positions": path}, {"transmitters": path, "receivers": path}):
        assert_times(from_files(path, **flags))
        assert_times(from_files(f"{path}:time", **flags))
    scan = from_files(saved(tmp_path, "h.npy", PLACED[:, [4, 0, 2, 1, 3]] * [1e6, 1e3, 1e3, 1e3, 1e3]))
    assert_times(scan)
    assert "time, tx_x, rx_x, tx_y, rx_y" in inferred(scan)
    path = saved(tmp_path, "d.csv", csv(np.c_[PLACED[:, :4], DELAYS[TX, RX] * 1e9], "sx,sy,gx,gy,dt_ns"))
    assert_times(from_files(path, **RELATIVE))


@pytest.mark.parametrize("writer", WRITERS)
def test_arrays_may_have_a_position_for_each_pick(tmp_path, writer):
    path = tmp_path / "f"
    WRITERS[writer](path, {"tx": RING[TX], "rx": RING[RX].T, "tof": LISTED, "snr": np.ones(len(TX))})
    assert_times(from_files(path))
    WRITERS[writer](path, {"picks": PLACED, "gain": np.ones(1)})
    assert_times(from_files(path))
    assert_times(
        from_files(f"{path}:picks:5", transmitters=f"{path}:picks:1,2", receivers=f"{path}:picks:3,4")
    )
    WRITERS[writer](path, dict(zip(["src_x", "src_y", "rec_x", "rec_y", "t"], PLACED.T, strict=True)))
    assert_times(from_files(path))


def test_positions_that_differ_by_round_off_are_one_element(tmp_path):
    jitter = np.random.default_rng(0).uniform(-3e-7, 3e-7, PLACED.shape) * [1, 1, 1, 1, 0]
    assert_times(from_files(saved(tmp_path, "f.npy", PLACED + jitter)))


def test_level_pairs_at_several_heights_are_a_stack_and_others_a_3d_array(tmp_path):
    rows = [
        [*RING[i] * 1e3, z, *RING[j] * 1e3, z, STACK[n, i, j]]
        for n, z in enumerate([-2, 3])
        for i, j in zip(TX, RX, strict=True)
    ]
    scan = from_files(saved(tmp_path, "f.csv", csv(rows[::-1], "sx,sy,sz,rx,ry,rz,t")))
    np.testing.assert_allclose(scan.slice_z, [-2e-3, 3e-3])
    assert_same_picks(scan, RING, RING, STACK)
    helix = np.c_[RING, np.linspace(0, 0.03, N)]
    times = picks(helix, helix)
    assert_times(from_files(saved(tmp_path, "g.npy", np.c_[helix[TX], helix[RX], times[TX, RX]])), times)


@pytest.mark.parametrize("form", ["list", "arrays", "transposed", "structs", "groups", "files"])
def test_a_rotated_fan_keeps_each_pick_with_its_positions(tmp_path, form):
    sending, hearing, times = rotated_fan()
    rows = np.c_[np.repeat(sending, 9, axis=0), hearing.reshape(-1, 2), times.ravel()]
    paths = [tmp_path / "f"]
    shots = [{"tx_pos": a, "rx_pos": b, "tof": t} for a, b, t in zip(sending, hearing, times, strict=True)]
    if form == "list":
        saved(tmp_path, "f", csv(rows, "tx_x,tx_y,rx_x,rx_y,time"))
    elif form in ("arrays", "transposed"):
        arrays = {"sources": sending, "receivers": hearing, "times": times}
        WRITERS["mat5"](paths[0], {name: a if form == "arrays" else a.T for name, a in arrays.items()})
    elif form == "structs":
        SAVERS["7.3"](paths[0], {"shots": structs(shots)})
    elif form == "groups":
        WRITERS["hdf5"](
            paths[0], {f"shot{n}/{k}": v for n, shot in enumerate(shots) for k, v in shot.items()}
        )
    else:
        paths = [
            saved(tmp_path, f"{n}.csv", csv(part, "sx,sy,rx,ry,t"))
            for n, part in enumerate(np.split(rows, 10))
        ]
    scan = from_files(*paths, water_speed=WATER)
    expected = np.full((10, 90), np.nan)
    expected[np.repeat(np.arange(10), 9), np.arange(90)] = times.ravel()
    assert_same_picks(scan, sending, hearing.reshape(-1, 2), expected)


def test_files_with_positions_of_their_own_are_slices_or_views(tmp_path):
    for n in range(2):
        WRITERS["npz"](
            tmp_path / f"z{n}", {"times": STACK[n], "positions": np.c_[RING, np.full(N, 0.004 * n)]}
        )
        WRITERS["npz"](
            tmp_path / f"v{n}", {"times": picks(*[(RING, OTHER)[n]] * 2), "positions": (RING, OTHER)[n]}
        )
    scan = from_files(tmp_path / "z0", tmp_path / "z1")
    assert_times(scan, STACK)
    np.testing.assert_allclose(scan.slice_z, [0, 0.004])
    np.testing.assert_allclose(
        from_files(tmp_path / "v0", tmp_path / "v1").travel_times[N:, N:], picks(OTHER, OTHER)
    )


def test_repeated_pairs_get_their_median_and_marks_do_not_count(tmp_path):
    times = [LISTED + 4e-8, LISTED, LISTED - 1e-8, 0 * LISTED - 1, 0 * LISTED + 9999]
    scan = imported(tmp_path, np.vstack([np.c_[TX, RX, t] for t in times]), RING)
    assert_times(scan)
    assert "median" in inferred(scan) and "--repeats" in inferred(scan)
    twice = np.vstack([np.c_[PLACED[:, :4], LISTED + error] for error in (2e-8, -2e-8)])
    assert_times(from_files(saved(tmp_path, "f.npy", twice)))


def test_repeats_that_disagree_are_left_out_if_few_and_else_need_a_flag(tmp_path):
    scan = imported(tmp_path, np.r_[np.c_[TX, RX, LISTED], [[1, 2, 1e-4]]], RING)
    assert np.isnan(scan.travel_times[1, 2]) and np.isfinite(scan.travel_times).sum() == len(TX) - 1
    late = np.vstack([np.c_[TX, RX, LISTED + 2e-6], np.c_[TX, RX, LISTED], np.c_[TX, RX, LISTED + 1e-6]])
    with pytest.raises(InputError, match="µs apart; give --repeats"):
        imported(tmp_path, late, RING)
    delays = {"earliest": 0, "last": 1e-6, "median": 1e-6, "slices": np.reshape([2e-6, 0, 1e-6], (3, 1, 1))}
    for choice, delay in delays.items():
        assert_times(imported(tmp_path, late, RING, repeats=choice, water_speed=WATER), TIMES + delay)


def test_a_bare_column_that_may_be_the_slice_needs_a_flag(tmp_path):
    rows = np.vstack([np.c_[0 * TX + n, TX, RX, LISTED + 1e-8 * n] for n in range(2)])
    with pytest.raises(InputError, match="--repeats slices"):
        imported(tmp_path, rows, RING)
    assert_times(imported(tmp_path, rows, RING, repeats="slices"), [TIMES, TIMES + 1e-8])


def test_a_column_of_heights_makes_a_stack(tmp_path):
    rows = np.vstack([np.c_[TX, RX, 0 * TX + z, STACK[n, TX, RX]] for n, z in enumerate([-1.5, 1])])
    scan = imported(tmp_path, csv(rows, "tx,rx,z (mm),time"), RING)
    assert_times(scan, STACK)
    np.testing.assert_allclose(scan.slice_z, [-1.5e-3, 1e-3])


SHUFFLED = np.random.default_rng(1).permutation(N)
SHOTS = {
    "column": lambda n, t: csv(t[:, None]),
    "row": lambda n, t: csv([t]),
    "headed column": lambda n, t: csv(t[:, None] * 1e6, "time (µs)"),
    "headed row": lambda n, t: csv([t], ",".join(f"rx{j + 1}" for j in range(N))),
    "decimal commas": lambda n, t: csv(t[:, None] * 1e6).replace(".", ","),
    "row with its number": lambda n, t: csv([[n + 1, *t]]),
    "array": lambda n, t: t,
    "without itself": lambda n, t: np.delete(t, n),
    "numbered": lambda n, t: csv([j + 1, t[j]] for j in SHUFFLED if j != n),
    "numbered last": lambda n, t: np.c_[t, np.arange(N)][SHUFFLED],
    "named": lambda n, t: csv([t[j], f"R{j}"] for j in SHUFFLED),
    "headed": lambda n, t: csv(([0.3 + j, j, t[j]] for j in SHUFFLED), "amplitude,channel,tof"),
    "headed in two ways": lambda n, t: (
        csv(enumerate(t * 1e6), "rx,time (µs)") if n % 2 else csv(np.c_[t * 1e9, :N], "TOF [ns],RX")
    ),
    "with amplitudes": lambda n, t: csv([0.3 + j, t[j]] for j in range(N)),
    "whole list": lambda n, t: csv([n + 1, j + 1, t[j]] for j in SHUFFLED if j != n),
    "with its own number": lambda n, t: csv(([n, time] for time in t), "tx,time"),
}


@pytest.mark.parametrize("form", SHOTS)
def test_a_file_for_each_shot_makes_one_matrix(tmp_path, form):
    files = sorted(saved(tmp_path, f"shot{n + 1}.dat", SHOTS[form](n, TIMES[n])) for n in range(N))
    assert_times(from_files(*files, positions=saved(tmp_path, "p", RING)))


@pytest.mark.parametrize("form", ["column", "numbered", "whole list"])
def test_shots_may_be_missing_or_dead_or_of_several_slices(tmp_path, form):
    positions = saved(tmp_path, "p", RING)
    files = [saved(tmp_path, f"a{n + 1}", SHOTS[form](n, TIMES[n])) for n in range(N) if n != 3]
    saved(tmp_path, "a7", "NaN\n" * N)
    expected = TIMES.copy()
    expected[[3, 6]] = np.nan
    assert_times(from_files(*files, positions=positions), expected)
    files = [saved(tmp_path, f"b{n}_{k}", SHOTS[form](n, STACK[k, n])) for n in range(N) for k in range(2)]
    assert_times(from_files(*files, positions=positions), STACK)


def test_shots_of_two_sets_of_elements_or_of_delays(tmp_path):
    sets = {"transmitters": saved(tmp_path, "tx", RING), "receivers": saved(tmp_path, "rx", OTHER)}
    for times in (CROSS, CROSS.T):
        assert_times(from_files(*(saved(tmp_path, f"s{n}", times[n]) for n in range(N)), **sets), CROSS)
    delays = CROSS - distances(RING, OTHER) / WATER
    assert_times(
        from_files(*(saved(tmp_path, f"s{n}", delays[n]) for n in range(N)), **sets, **RELATIVE), CROSS
    )
    halves = [saved(tmp_path, f"half{n}", half) for n, half in enumerate(np.split(CROSS, 2))]
    assert_times(from_files(*halves, **sets), CROSS)


def test_shots_that_do_not_add_up_are_named(tmp_path):
    positions = saved(tmp_path, "p", RING)
    files = [saved(tmp_path, f"angle{30 * n}", TIMES[n]) for n in range(N)]
    with pytest.raises(InputError, match=r"11 shots are given, but .* 12 transmitters"):
        from_files(*files[1:], positions=positions)
    saved(tmp_path, "angle60", TIMES[2, 1:])
    with pytest.raises(InputError, match="angle60 has 11 times"):
        from_files(*files, positions=positions)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_shots_in_one_mat_file(tmp_path, version):
    others = [np.delete(SHUFFLED, np.flatnonzero(n == SHUFFLED)) for n in range(N)]
    forms = {
        ":shots.tof": {"shots": structs([{"tof": row[:, None], "gain": 2.0} for row in TIMES])},
        ":shots": {"shots": structs([{"tx": n + 1, "tof": TIMES[n]} for n in SHUFFLED])},
        ":run.t": {"run": structs([{"rx": rx + 1, "t": TIMES[n, rx]} for n, rx in enumerate(others)])},
        ":lists": {"lists": cells([np.c_[rx, TIMES[n, rx]] for n, rx in enumerate(others)])},
        "": {f"shot_{n + 1}": row for n, row in enumerate(TIMES)},
    }
    for name, variables in forms.items():
        SAVERS[version](tmp_path / "f", variables | {"xy": RING})
        assert_times(from_files(f"{tmp_path / 'f'}{name}"))


NUMBERS, NAMES = np.arange(1, N + 1), [f"rx{j + 1}" for j in range(N)]
LETTERS = [f"{'AB'[n % 2]}{n // 2}" for n in range(N)]
LABELLED = {
    "numbers last": csv(np.c_[TIMES, NUMBERS][SHUFFLED]),
    "numbers in the middle": np.insert(TIMES, 5, NUMBERS, axis=1)[SHUFFLED],
    "words last": csv([*TIMES[n], f"tx{n}"] for n in SHUFFLED),
    "words on both sides": csv(["run A", *TIMES[n], f"tx{n}", "ok"] for n in SHUFFLED),
    "a numbered frame": np.block([[0, NUMBERS], [NUMBERS[:, None], TIMES]]),
    "headed labels": csv(([0.5, *TIMES[n], n + 1] for n in SHUFFLED), ",".join(["gain", *NAMES, "tx"])),
    "numbered header": csv(([*TIMES[n], n + 1] for n in SHUFFLED), ",".join([*map(str, NUMBERS), "tx"])),
    "angles and a temperature": csv(np.c_[30 * NUMBERS, TIMES * 1e6, np.full(N, 21.5)]),
    "angles": csv(np.c_[22.5 * NUMBERS, TIMES]),
    "positions first": np.c_[RING, TIMES],
    "numbers below": csv([*TIMES, NUMBERS]),
    "distances beside a list": np.c_[TX, RX, distances(RING, RING)[TX, RX] / WATER, LISTED],
    "one long vector": TIMES.ravel(),
    "no diagonal": LISTED.reshape(N, N - 1),
    "time first": csv(np.c_[LISTED, TX, RX]),
    "a row count and a quality": csv(np.c_[np.arange(len(TX)), TX + 1, RX + 1, np.cos(TX + RX) + 2, LISTED]),
    "words among a list": csv([f"T{i}", "good", t, f"R{j}"] for i, j, t in zip(TX, RX, LISTED, strict=True)),
    "unusual header": csv(np.c_[TX, RX, np.cos(TX) + 2, LISTED], "i,j,w,value"),
    "records in JSON": json.dumps([{"rx": j, "tx": i, "t": t} for i, j, t in np.c_[TX, RX, LISTED].tolist()]),
    "a matrix in JSON": json.dumps(TIMES.tolist()).replace("NaN", "null"),
}


@pytest.mark.parametrize("form", LABELLED)
def test_labels_may_stand_anywhere_among_the_times(tmp_path, form):
    assert_times(imported(tmp_path, LABELLED[form], RING))


def test_two_columns_of_plausible_times_need_a_choice(tmp_path):
    path = saved(tmp_path, "f.npy", np.c_[TX, RX, LISTED - DELAYS[TX, RX] + 1e-8 * np.cos(RX), LISTED])
    with pytest.raises(InputError, match=r"any of the columns 3, 4; .* FILE:TX,RX,TIME"):
        from_files(path, positions=saved(tmp_path, "p", RING))
    assert_times(from_files(f"{path}:1,2,4", positions=saved(tmp_path, "p", RING)))


@pytest.mark.parametrize("kept", [slice(1, None), slice(-1)])
def test_the_times_of_a_receiver_with_no_position_are_not_taken_for_labels(tmp_path, kept):
    with pytest.raises(InputError, match="12×12, but"):
        imported(tmp_path, CROSS, (RING, OTHER[kept]))


def test_matrices_below_one_another_are_a_stack(tmp_path):
    assert_times(imported(tmp_path, csv(np.vstack(STACK)), RING), STACK)
    rows = [[n + 1, *STACK[k, n], k] for n in SHUFFLED for k in range(2)]
    assert_times(imported(tmp_path, csv(rows, ",".join(["tx", *NAMES, "slice"])), RING), STACK)


@pytest.mark.parametrize(
    "times", [TIMES[:, 1:], TIMES[:, :-1], [np.roll(TIMES[n], -n)[1:] for n in range(N)]]
)
def test_a_matrix_that_lacks_a_column_is_not_taken_to_lack_its_diagonal(tmp_path, times):
    with pytest.raises(InputError, match="12×11"):
        imported(tmp_path, np.array(times), RING)


@pytest.mark.parametrize(
    "positions",
    [
        np.c_[RING, NUMBERS][SHUFFLED],
        np.c_[RING * 1e3, NUMBERS - 1],
        np.insert(RING, 1, NUMBERS, axis=1)[SHUFFLED],
        csv([*([f"E{n}", *RING[n]] for n in range(N)), ["Total", *RING.sum(axis=0)]]),
        csv([*RING[n], f"E{n}"] for n in SHUFFLED),
        csv([RING[n, 0], f"head{n // 4}", RING[n, 1]] for n in range(N)),
    ],
)
def test_labels_may_stand_anywhere_among_the_positions(tmp_path, positions):
    np.testing.assert_allclose(imported(tmp_path, TIMES, positions).transmitters, RING)


def test_physics_tells_the_heights_of_a_helix_from_the_elements_numbers(tmp_path):
    helix = np.c_[ring(48, 0.05), 1e-3 * np.arange(48)]
    scan = imported(tmp_path, picks(helix, helix), np.round(helix * 1e3, 9))
    np.testing.assert_allclose(scan.transmitters, helix, atol=1e-12)


@pytest.mark.parametrize("names", [LETTERS, 500 + 7 * SHUFFLED])
def test_elements_may_have_names_or_serial_numbers(tmp_path, names):
    listed = csv(([names[i], names[j], TIMES[i, j]] for i, j in zip(TX, RX, strict=True)), "tx,rx,t")
    assert_times(imported(tmp_path, listed, csv(([*RING[n], names[n]] for n in range(N)), "x,y,id")))
    with pytest.raises(InputError, match=r"names a tx|tx runs from 500"):
        imported(tmp_path, listed, RING)


def test_one_table_may_list_transmitters_and_receivers(tmp_path):
    rows = [["TX", *xy] for xy in RING] + [["RX", *xy] for xy in OTHER]
    scan = imported(tmp_path, CROSS, csv(rows, "kind,x,y"))
    np.testing.assert_array_equal([scan.transmitters, scan.receivers], [RING, OTHER])

"""The imported scan, and so its image, does not depend on the units or the layout of its files."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from bath import WATER, WRITERS, assert_same_picks, csv, from_files, picks, ring, save_xlsx, saved
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from matlab import SAVERS, structs, table

import usct_mpi
from usct_mpi.core.scan import distances


def as_matrix(folder, sending, hearing, times, draw):
    writer = draw(st.sampled_from(list(WRITERS)))
    is_transposed = sending is not hearing and draw(st.booleans())
    arrays = {"tof": times.T if is_transposed else times, "tx": sending.T, "rx": hearing}
    WRITERS[writer](folder / "f", arrays)
    return [folder / "f"], {"transmitters": f"{folder / 'f'}:tx", "receivers": f"{folder / 'f'}:rx"}


def as_list(folder, sending, hearing, times, draw):
    tx, rx = shuffled_pairs(times, draw)
    first = draw(st.integers(0, 1))
    columns = {"tx": tx + first, "rx": rx + first, "time": times[tx, rx], "snr": 20.5 + tx}
    return [save_table(folder, columns, draw)], positions_apart(folder, sending, hearing)


def as_list_with_positions(folder, sending, hearing, times, draw):
    tx, rx = shuffled_pairs(times, draw)
    columns = {f"tx_{axis}": column for axis, column in zip("xyz", sending[tx].T, strict=False)}
    columns |= {f"rx_{axis}": column for axis, column in zip("xyz", hearing[rx].T, strict=False)}
    return [save_table(folder, columns | {"time": times[tx, rx]}, draw)], {}


def as_files_of_shots(folder, sending, hearing, times, draw):
    form = draw(st.sampled_from([np.array, lambda row: csv(row[:, None]), lambda row: csv(enumerate(row))]))
    files = sorted(saved(folder, f"shot{n + 1}", form(row)) for n, row in enumerate(times))
    return files, positions_apart(folder, sending, hearing)


def as_struct_of_shots(folder, sending, hearing, times, draw):
    shots = structs([{"tx": n + 1, "tof": times[n]} for n in draw(st.permutations(range(len(times))))])
    SAVERS[draw(st.sampled_from(list(SAVERS)))](folder / "f", {"shots": shots})
    return [folder / "f"], positions_apart(folder, sending, hearing)


LAYOUTS = [as_matrix, as_list, as_list_with_positions, as_files_of_shots, as_struct_of_shots]


def shuffled_pairs(times, draw):
    return np.random.default_rng(draw(st.integers(0, 99))).permutation(np.argwhere(np.isfinite(times))).T


def positions_apart(folder, sending, hearing):
    return {"transmitters": saved(folder, "tx", sending), "receivers": saved(folder, "rx", csv(hearing))}


def save_table(folder, columns, draw):
    names = draw(st.permutations(list(columns)))
    rows, path = np.column_stack([columns[name] for name in names]).tolist(), folder / "f"
    form = draw(st.sampled_from(["csv", "semicolons", "json", "xlsx", *SAVERS]))
    if form in SAVERS:
        SAVERS[form](path, {"picks": table({name: columns[name] for name in names})})
    elif form == "xlsx":
        save_xlsx(path, {"Sheet1": [names, *rows]})
    elif form == "json":
        path.write_text(json.dumps([dict(zip(names, row, strict=True)) for row in rows]))
    else:
        text = csv([names, *rows])
        path.write_text(text if form == "csv" else text.replace(",", ";").replace(".", ","))
    return path


@st.composite
def arrays(draw):
    """A ring, a ring of which every other element transmits, two rings, or a helix."""
    elements = ring(draw(st.integers(10, 14)), draw(st.floats(0.06, 0.13)), draw(st.floats(0, 6)))
    helix = np.c_[elements, np.linspace(-0.01, 0.02, len(elements))]
    other = ring(len(elements), 0.14, turn=0.9)
    return draw(
        st.sampled_from([(elements, elements), (elements[::2], elements), (elements, other), (helix, helix)])
    )


def imported_in_any_form(layout, sending, hearing, times, draw):
    per_metre, per_second = (
        draw(st.sampled_from([1, 1e2, 1e3, 1e6])),
        draw(st.sampled_from([1, 1e3, 1e6, 1e9])),
    )
    scaled = sending * per_metre
    scaled = (scaled, scaled if hearing is sending else hearing * per_metre)
    with tempfile.TemporaryDirectory() as folder:
        sources, flags = layout(Path(folder), *scaled, times * per_second, draw)
        return from_files(*sources, water_speed=WATER, **flags)


def seeded(examples):
    checks = list(HealthCheck)
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, suppress_health_check=checks
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@seeded(12)
@given(arrays(), st.data())
def test_the_scan_is_the_same_in_any_units_and_layout(layout, array, data):
    times = picks(*array)
    times[data.draw(st.integers(0, 4)), data.draw(st.integers(0, 9))] = np.nan
    assert_same_picks(imported_in_any_form(layout, *array, times, data.draw), *array, times)


@pytest.mark.parametrize("layout", LAYOUTS)
@seeded(6)
@given(st.sampled_from([1, 1e3]), st.sampled_from([1, 1e6, 1e9]), st.data())
def test_delays_give_the_same_scan_as_absolute_times(layout, per_metre, per_second, data):
    elements = ring(12)
    times, scaled = picks(elements, elements), elements * per_metre
    delays = (times - distances(elements, elements) / WATER) * per_second
    with tempfile.TemporaryDirectory() as folder:
        sources, flags = layout(Path(folder), scaled, scaled, delays, data.draw)
        scan = from_files(*sources, relative=True, water_speed=WATER, **flags)
    assert_same_picks(scan, elements, elements, times)


@pytest.fixture(scope="module")
def clean():
    elements = ring(24)
    times = picks(elements, elements)
    return elements, times, image_of(usct_mpi.Scan(elements, elements, times, water_speed=WATER))


def image_of(scan):
    return usct_mpi.reconstruct(scan, spacing=8e-3, iterations=3).sound_speed


@seeded(5)
@given(st.sampled_from([as_matrix, as_list, as_files_of_shots]), st.data())
def test_the_image_is_the_same_in_any_units_and_layout(clean, layout, data):
    elements, times, image = clean
    assert np.ptp(image) > 20
    scan = imported_in_any_form(layout, elements, elements, times, data.draw)
    np.testing.assert_allclose(image_of(scan), image, atol=0.01)

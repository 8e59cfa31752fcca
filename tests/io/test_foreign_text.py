"""Text tables, as people and spreadsheets save them, give the clean file's result or name the cause."""

import contextlib

import numpy as np
import pytest
from bath import WATER, csv, imported, inferred, picks, ring, saved
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import distances
from usct_mpi.io.foreign import Options, import_scan, read_positions

RING = np.round(ring(9), 6)
TIMES = np.round(picks(RING, RING), 10)
PAIRS = [(i, j) for i in range(9) for j in range(9) if i != j]
seeded = settings(
    max_examples=80, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)


def listed(first=0, scale=1.0, pairs=PAIRS):
    return [[i + first, j + first, f"{TIMES[i, j] * scale:.10g}"] for i, j in pairs]


def assert_times(scan, expected=TIMES):
    np.testing.assert_allclose(scan.travel_times, expected, rtol=1e-14)


@st.composite
def habits(draw):
    """A function that saves rows of cells as some program would."""
    separator = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]))
    decimal, quoted = draw(st.sampled_from(".,")), draw(st.booleans())
    quoted |= decimal in separator
    missing = draw(
        st.sampled_from(["NaN", "nan", "NA", "#N/A", "Inf", *([""] if separator.strip(" ") else [])])
    )
    titles = draw(
        st.lists(st.sampled_from(["Scan 12 of 2024-05-01", "# Größe: 9", "", "Operator;Zoë"]), max_size=3)
    )
    line_end = draw(st.sampled_from(["", separator])) + draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850", "mac-roman"])
    )
    gap, ending = draw(st.integers(2, 200)), draw(st.sampled_from(["", "\n\n", "End of data\n"]))

    def cell(value):
        text = (
            value
            if isinstance(value, str)
            else missing
            if np.isnan(value)
            else f"{value:.12g}".replace(".", decimal)
        )
        return f'"{text}"' if quoted else text

    def save(rows):
        lines = [separator.join(map(cell, row)) + line_end for row in rows]
        lines.insert(gap, "\n")
        return ("".join(title + "\n" for title in titles) + "".join(lines) + ending).encode(encoding)

    return save


@st.composite
def measured(draw):
    """Times with a dead element, or only one triangle."""
    times = TIMES.copy()
    if (dead := draw(st.none() | st.integers(0, 8))) is not None:
        times[dead], times[:, dead] = np.nan, np.nan
    elif draw(st.booleans()):
        times[draw(st.sampled_from([np.tril_indices(9), np.triu_indices(9)]))] = np.nan
    return times


UNITS = st.sampled_from([("s", 1), ("ms", 1e3), ("µs", 1e6), ("us", 1e6), ("ns", 1e9)])


@seeded
@given(
    habits(),
    measured(),
    UNITS,
    st.sampled_from([None, "{}", "rx{}"]),
    st.sampled_from([None, "{}", "tx{}"]),
    st.integers(0, 1),
)
def test_any_matrix_gives_the_clean_result(tmp_path, save, times, unit, heads, names, first):
    rows = [[*([names.format(i + first)] if names else []), *row] for i, row in enumerate(times * unit[1])]
    header = [[*(["tx/rx"] if names else []), *(heads.format(j + first) for j in range(9))]] if heads else []
    assert_times(imported(tmp_path, save(header + rows), RING), times)


@seeded
@given(
    habits(),
    measured(),
    UNITS,
    st.none() | st.permutations(range(3)),
    st.integers(0, 1),
    st.permutations(PAIRS),
)
def test_any_list_gives_the_clean_result(tmp_path, save, times, unit, order, first, pairs):
    rows = [[i + first, j + first, times[i, j] * unit[1]] for i, j in pairs]
    if order:
        rows = [[row[k] for k in order] for row in [["Transmitter", "RX", f"ToF [{unit[0]}]"], *rows]]
    assert_times(imported(tmp_path, save(rows), RING), times)


@seeded
@given(
    habits(),
    st.sampled_from([("m", 1), ("mm", 1e3)]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, 0, 1]),
    st.permutations(range(9)),
)
def test_any_positions_give_the_clean_result(tmp_path, save, unit, headed, transposed, first, order):
    rows = [[f"x_{unit[0]}", f"y_{unit[0]}"]] * headed + (RING * unit[1]).tolist()
    if first is not None:
        rows = [["element", *rows[0]]] * headed + [[n + first, *rows[n + headed]] for n in order]
    elif transposed:
        rows = list(zip(*rows, strict=True))
    np.testing.assert_allclose(read_positions(saved(tmp_path, "p.csv", save(rows))), RING, rtol=1e-14)


@seeded
@given(
    st.sampled_from([csv(listed()), csv(TIMES), "tx;rx;t\n" + csv(listed(), separator=";")]),
    st.lists(
        st.tuples(
            st.integers(0, 2000), st.integers(0, 400), st.text('0123456789,;.-e"# \t\nxµ', max_size=12)
        ),
        max_size=4,
    ),
)
def test_a_garbled_table_is_refused_or_read_as_a_valid_scan(tmp_path, text, edits):
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    with contextlib.suppress(InputError):
        times = imported(tmp_path, text, RING).travel_times
        assert times.shape == (9, 9) and np.nanmin(times) > 0


def grouped(mark, decimals=""):
    return [[i, j, f"{TIMES[i, j] * 1e9:,.0f}".replace(",", mark) + decimals] for i, j in PAIRS]


SPELLINGS = {
    "thousands by commas": csv(grouped(",", ".0"), separator=";"),
    "thousands by points": csv(grouped(".", ",0"), separator=";"),
    "thousands by spaces": csv(grouped("\u202f"), separator=";"),
    "thousands alone": csv(grouped(","), separator="\t"),
    "Fortran": "72\n"
    + csv([[i, j, f"{TIMES[i, j]:.6E}".replace("E", "D")] for i, j in PAIRS], separator="  "),
    "units in cells": csv([[i, j, f"{t} µs"] for i, j, t in listed(scale=1e6)]),
    "a row of units": "tx,rx,time\n-,-,ns\n" + csv(listed(scale=1e9)),
    "a header over two lines": 'tx,rx,"time\n(µs)"\n' + csv(listed(scale=1e6)),
    "a repeated header": "tx,rx,t\n" + csv(listed()[:30]) + "tx,rx,t\n" + csv(listed()[30:]),
    "further columns": ",source,receiver,snr,tof,note\n"
    + csv([[n, i, j, 30.5, t, "ok"] for n, (i, j, t) in enumerate(listed())]),
    "named elements": csv([[f"T{i}", f"R{j}", t] for i, j, t in listed(1)]),
    "a spreadsheet's margins": "Times,,,,\n,,,,\n" + csv([["", *row, ""] for row in listed()]) + ",,,,\n",
    "an empty row in a matrix": csv(TIMES[:4]) + ",,,,,,,,\n" + csv(TIMES[4:]),
    "R's row names": csv(
        [[f"V{j + 1}" for j in range(9)], *([i + 1, *row] for i, row in enumerate(TIMES))], separator=" "
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings(tmp_path, spelling):
    np.testing.assert_allclose(
        imported(tmp_path, SPELLINGS[spelling], RING).travel_times, TIMES, atol=5.1e-10
    )


@pytest.mark.parametrize("kept", [np.tri(9), np.tri(9).T, np.tri(9, k=-1), np.tri(9, k=-1).T])
def test_a_triangle_may_have_short_rows(tmp_path, kept):
    text = csv([row[chosen] for row, chosen in zip(TIMES, kept > 0, strict=True)], separator=" ")
    assert_times(imported(tmp_path, text, RING), np.where(kept, TIMES, np.nan))


def test_polar_positions_are_not_taken_for_x_and_y(tmp_path):
    with pytest.raises(InputError, match="need both x and y"):
        imported(tmp_path, TIMES, "r_mm,theta_deg\n" + csv([110, 40 * n] for n in range(9)))


def test_a_pivot_table_may_omit_a_dead_element(tmp_path):
    alive = [0, 1, 2, 4, 5, 6, 7, 8]
    text = csv([["tx", *alive], *([i, *TIMES[i, alive]] for i in alive)])
    expected = TIMES.copy()
    expected[3], expected[:, 3] = np.nan, np.nan
    assert_times(imported(tmp_path, text, RING), expected)


@pytest.mark.parametrize("step", [1, 10])
def test_a_list_with_a_slice_column_is_a_stack(tmp_path, step):
    rows = [[step * (k + 1), i, j, TIMES[i, j] + k * 1e-8] for k in range(2) for i, j in PAIRS]
    scan = imported(tmp_path, "slice,tx,rx,time\n" + csv(rows), RING, slice_spacing=2e-3)
    assert_times(scan, [TIMES, TIMES + 1e-8])


def test_skipped_words_are_announced(tmp_path):
    scan = imported(tmp_path, csv([*row, "ok"] for row in listed()) + "End of data\n", RING)
    assert_times(scan)
    assert "column 4 holds words" in inferred(scan) and "from line 73" in inferred(scan)


def test_columns_can_be_chosen(tmp_path):
    path = saved(tmp_path, "t.csv", "a,b,raw (s),clean (s)\n" + csv([[i, j, 1, t] for i, j, t in listed()]))
    options = Options(positions=saved(tmp_path, "p.npy", RING))
    for columns in ("a,b,clean", "1,2,4"):
        assert_times(import_scan([f"{path}:{columns}"], options, times=True))


def test_doubtful_numbering_needs_a_flag_or_numbered_positions(tmp_path):
    inner = [(i, j) for i, j in PAIRS if {i, j}.isdisjoint({0, 8})]
    text, expected = csv(listed(1, pairs=inner)), np.pad(TIMES[1:-1, 1:-1], 1, constant_values=np.nan)
    with pytest.raises(InputError, match="--first-number"):
        imported(tmp_path, text, RING)
    assert_times(imported(tmp_path, text, RING, first_number=1), expected)
    scan = imported(tmp_path, text, csv([n + 1, *xy] for n, xy in enumerate(RING)))
    assert_times(scan, expected)
    assert "numbered from 1" in inferred(scan)


def test_a_doubtful_decimal_mark_needs_a_flag(tmp_path):
    water = distances(RING, RING) / WATER
    delays = np.round((TIMES - water) * 1e9)
    text = "tx;rx;dt (ns)\n" + csv([[i, j, f"{delays[i, j] + 0:,.0f}"] for i, j in PAIRS], separator=";")
    flags = {"relative": True, "water_speed": WATER}
    with pytest.raises(InputError, match="--decimal"):
        imported(tmp_path, text, RING, **flags)
    assert_times(imported(tmp_path, text, RING, decimal=".", **flags), water + delays * 1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no table of numbers"),
        ("tx,rx,time\n", "no table of numbers"),
        (csv(listed()[:5]) + "1,2,l2.5\n" + csv(listed()[5:]), "line 6: 'l2.5'"),
        (csv(listed()) + "1,2,oops\n", "line 73: 'oops'"),
        (csv(listed()) + "1,12,1e-4\n", "rx runs from 0 to 12"),
        ("tx,rx,t\n" + csv(listed()) + "1.5,2,1e-4\n", "whole number"),
        ("tx,rx,time (ns)\n" + csv(listed(scale=1e6)), "--time-unit"),
        ("tx,rx,time a,time b\n" + csv([*row, 1] for row in listed()), "FILE:COLUMN"),
        (csv(TIMES[:8]), "8×9"),
        (csv(row[i % 2 :] for i, row in enumerate(TIMES)), "line 2 has 8 cells"),
        (csv(TIMES)[:-40], "line 9 has"),
    ],
)
def test_a_faulty_table_of_times_names_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as fault:
        imported(tmp_path, text, RING)
    assert str(fault.value).startswith(str(tmp_path / "times"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("about " + csv(RING), "line 1: 'about"),
        (csv(RING) + "0.1,\n", "row 10"),
        ("element,x\n" + csv(enumerate(RING[:, 0])), "both x and y"),
        (csv(np.hstack([RING, RING])), "FILE:COLUMN"),
        (csv(RING * 100), "cm or mm"),
        ("x (m),y (m)\n" + csv(RING * 1e3), "m wide"),
    ],
)
def test_a_faulty_table_of_positions_names_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_positions(saved(tmp_path, "p.csv", text))


def test_each_column_of_positions_has_its_own_name_and_unit(tmp_path):
    text = "Y [cm],gain,X (millimetres)\n" + csv([y * 100, 1.5, x * 1000] for x, y in RING)
    np.testing.assert_allclose(read_positions(saved(tmp_path, "p.csv", text)), RING)

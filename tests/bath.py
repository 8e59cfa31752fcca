"""Small scans with closed-form times, and writers of other people's formats."""

import h5py
import numpy as np
import openpyxl
import xlwt
from matlab import save_version_73
from scipy.io import savemat

from usct_mpi.core.scan import distances, loaded
from usct_mpi.io.foreign import Options, import_scan

WATER = 1490.0


def ring(count, radius=0.11, turn=0.1):
    """Off-centre and not quite round, so that no symmetry hides a swap."""
    angle = turn + 2 * np.pi * np.arange(count) / count
    return np.column_stack([0.01 + radius * np.cos(angle), 0.95 * radius * np.sin(angle) - 0.004])


def ball_times(transmitters, receivers, radius=0.04, speed=1530.0, centre=0.008):
    """Straight rays through a disc or a ball in water."""
    distance = distances(transmitters, receivers)
    direction = (receivers - transmitters[:, None]) / np.maximum(distance, 1e-12)[..., None]
    offset = (centre - transmitters)[:, None]
    miss = (offset**2).sum(-1) - (offset * direction).sum(-1) ** 2
    return distance / WATER + 2 * np.sqrt(np.maximum(radius**2 - miss, 0)) * (1 / speed - 1 / WATER)


def picks(transmitters, receivers, seed=0):
    """Noisy, so that the matrix differs from its transpose, and NaN from an element to itself."""
    times = ball_times(transmitters, receivers)
    return np.where(times > 0, times + np.random.default_rng(seed).normal(0, 2e-8, times.shape), np.nan)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


def save_mat5(path, variables):
    savemat(str(path), variables, appendmat=False, do_compression=True)


def save_xlsx(path, sheets):
    """Each sheet is a list of rows. None and NaN are empty cells."""
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([cell if cell == cell else None for cell in row])
    book.save(path)


def save_xls(path, sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell if cell == cell else None)
    book.save(path)


WRITERS = {"mat5": save_mat5, "mat73": save_version_73, "hdf5": save_hdf5, "npz": save_npz}


def saved(folder, name, content):
    """The path, as text, of a new file with this text or array."""
    path = folder / name
    if isinstance(content, np.ndarray):
        with path.open("wb") as file:
            np.save(file, content)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def imported(folder, times, positions, **flags):
    """The scan from times and positions, each given as an array or as a file's content."""
    if isinstance(positions, tuple):
        flags |= {
            "transmitters": saved(folder, "tx", positions[0]),
            "receivers": saved(folder, "rx", positions[1]),
        }
    else:
        flags["positions"] = saved(folder, "positions", positions)
    return loaded(import_scan([saved(folder, "times", times)], Options(**flags), times=True))


def from_files(*sources, traces=False, **flags):
    """The scan from these sources of times, or of traces."""
    return loaded(import_scan([*map(str, sources)], Options(**flags), times=not traces, traces=traces))


def csv(rows, header=None, separator=","):
    lines = [separator.join(map(str, row)) for row in rows]
    return "".join(line + "\n" for line in ([header] if header else []) + lines)


def assert_same_picks(scan, transmitters, receivers, times, rtol=1e-12):
    """Whatever the order of the scan's elements."""
    rows = distances(transmitters, scan.transmitters).argmin(axis=1)
    columns = distances(receivers, scan.receivers).argmin(axis=1)
    assert scan.travel_times.shape == np.shape(times)
    np.testing.assert_allclose(scan.transmitters[rows], transmitters, rtol=rtol, atol=1e-15)
    np.testing.assert_allclose(scan.receivers[columns], receivers, rtol=rtol, atol=1e-15)
    np.testing.assert_allclose(scan.travel_times[..., rows, :][..., columns], times, rtol=rtol)


def inferred(scan):
    return "\n".join(scan.record["import"]["inferred"])

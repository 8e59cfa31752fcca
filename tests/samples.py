"""A small, valid file of each kind that the product reads, with the way that it is read."""

import json
import re
import shutil
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
from bath import WRITERS, csv, picks, ring, save_xls, save_xlsx, saved
from matlab import SAVERS, cells, structs, table
from scipy.sparse import csc_matrix, save_npz

import usct_mpi
from usct_mpi.cli.job import load_job
from usct_mpi.cli.main import usct
from usct_mpi.core.scan import distances
from usct_mpi.io import hdf5
from usct_mpi.io.checkpoint import Checkpoints, saved_identity
from usct_mpi.io.checksum import write_checksum

VERSION_1 = Path(__file__).parent / "compatibility" / "version-1"
CHECKPOINT = "image.h5.checkpoint/slice-0000.h5"
RING = ring(8)
TIMES = picks(RING, RING)
TX, RX = np.nonzero(np.isfinite(TIMES))
LIST = {"tx": TX + 1.0, "rx": RX + 1.0, "tof": TIMES[TX, RX]}


class Sample(NamedTuple):
    """`read` runs in a copy of `folder`, in which the file `damaged` has been changed."""

    folder: Path
    damaged: str
    read: Callable[[], object]
    is_slow: bool = False


def command(words):
    usct.main(words.split(), "usct", standalone_mode=False)


def write_samples(root):
    samples = {}
    for name, (write, flags) in _foreign_files().items():
        (folder := root / name).mkdir()
        saved(folder, "p", RING)
        write(folder / "f")
        _remove_dates(folder / "f")
        samples[name] = Sample(folder, "f", partial(command, f"import {flags} -o scan.h5"))
    for name, (files, read) in _own_files().items():
        for file in files:
            (root / name / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(VERSION_1 / file, root / name / file)
        if name.startswith("resume"):
            with hdf5.h5py.File(root / name / files[0], "r+") as checkpoint:
                write_checksum(checkpoint)
        samples[name] = Sample(root / name, files[0], read, is_slow=name.startswith("resume"))
    _with_todays_record(root / "image" / "volume.h5")
    return samples


def _remove_dates(path):
    """Damage falls where a file's bytes suggest, so they must be the same in every run."""
    if (data := path.read_bytes()).startswith(b"MATLAB 5.0"):
        path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(116) + data[116:])
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            members = [(info, archive.read(info)) for info in archive.infolist()]
        with zipfile.ZipFile(path, "w") as archive:
            for info, content in members:
                undated = re.sub(rb"\d{4}-\d\d-\d\dT[\d:]{8}Z", b"2000-01-01T00:00:00Z", content)
                archive.writestr(zipfile.ZipInfo(info.filename), undated, info.compress_type)


def _text(content):
    return lambda path: saved(path.parent, path.name, content)


def _shots(path):
    for n, row in enumerate(TIMES):
        saved(path.parent, f"f{n or ''}", csv(enumerate(row), "rx,time"))


def _foreign_files():
    """How to write each, and the flags that import it."""
    rows = np.column_stack([*LIST.values()])
    sheets = {"Times": [list(LIST), *rows.tolist()], "Elements": [["x", "y"], *RING.tolist()]}
    nested = {
        "shots": structs([{"rx": np.arange(8), "tof": row} for row in TIMES]),
        "notes": cells(["a", 1.0]),
    }
    objects = {"picks": table(LIST), "xy": RING}
    sparse = {"times": csc_matrix(np.nan_to_num(TIMES)), "positions": RING}
    time = 4e-6 * np.arange(48)
    delay = distances(RING, RING)[..., None] / 1490 + 2e-5
    iq = np.exp(-(((time - delay) / 8e-6) ** 2) - 2j * np.pi * 2e5 * delay)
    channels = {"full_dataset": np.abs(iq).T, "time": time, "transducerPositionsXY": RING.T}
    fields = {"REC_DATA": iq[..., 20], "f": 3e5, "x_circ": RING[:, 0], "y_circ": RING[:, 1]}
    with_positions, alone = "--times f --positions p", "--times f"
    binary = {
        "mat4": (partial(scipy.io.savemat, appendmat=False, format="4"), sparse, "f"),
        "mat7": (WRITERS["mat5"], sparse | nested, "f"),
        "npz": (WRITERS["npz"], LIST | {"xy": RING}, alone),
        "hdf5": (WRITERS["hdf5"], {"run/tof": np.stack([TIMES] * 2), "run/xy": RING}, alone),
        "xlsx": (save_xlsx, sheets, alone),
        "xls": (save_xls, sheets, alone),
        "channels": (SAVERS["7.3"], channels, "f"),
        "fields": (SAVERS["5"], fields, "f"),
        "baseband": (
            WRITERS["hdf5"],
            {"iq": iq, "fs": 2.5e5, "t0": 0.0, "fc": 2e5, "xy": RING},
            "--traces f",
        ),
    }
    for version, save in SAVERS.items():
        binary |= {f"sparse{version}": (save, sparse, "f"), f"table{version}": (save, objects, alone)}
        binary[f"structs{version}"] = (save, nested, with_positions)
    return {
        **{name: (lambda path, row=row: row[0](path, row[1]), row[2]) for name, row in binary.items()},
        "matrix": (_text("In µs\n" + csv(np.c_[1:9, TIMES * 1e6], "tx,1,2,3,4,5,6,7,8")), with_positions),
        "list": (_text(csv(rows, "tx;rx;t (s)", ";").replace(".", ",")), with_positions),
        "bare-list": (_text(csv(np.c_[rows, rows[:, 0] / 3], None, " ")), with_positions),
        "delays": (_text(csv(np.sin(TIMES * 1e6))), f"{with_positions} --relative --water-speed 1490"),
        "placed": (_text(csv(np.c_[RING[TX], RING[RX], LIST["tof"]], "sx,sy,rx,ry,t")), alone),
        "positions": (
            lambda path: (_text(csv(np.c_[1:9, RING], "id,x,y"))(path), saved(path.parent, "t", TIMES)),
            "--times t --positions f",
        ),
        "shots": (_shots, "--times f f1 f2 f3 f4 f5 f6 f7 --positions p"),
        "json": (_text(json.dumps({"times": TIMES.tolist(), "xy": RING.tolist()})), alone),
        "npy": (_text(np.stack([TIMES] * 2)), with_positions),
        "sparse-npz": (
            lambda path: (save_npz(f"{path}.npz", sparse["times"]), shutil.move(f"{path}.npz", path)),
            with_positions,
        ),
    }


def _own_files():
    """The files that each needs, the one to damage first, and how it is read."""

    def scan(name):
        command(f"info {name}")
        usct_mpi.read_scan(name)

    def checkpoint():
        progress = Checkpoints("image.h5", saved_identity("image.h5")).load(0)
        return [value[...] for value in progress.state.values() if hasattr(value, "shape")]

    waves = [CHECKPOINT.replace("image", "waves"), "waves.toml", "fields.h5"]
    return {
        "scan": (["scan.h5"], partial(scan, "scan.h5")),
        "full-scan": (["everything.h5"], partial(scan, "everything.h5")),
        "image": (["volume.h5"], partial(command, "info volume.h5")),
        "dictionary": (["dictionary.h5"], partial(command, "info dictionary.h5")),
        "checkpoint": ([CHECKPOINT], checkpoint),
        "job": (["job.toml"], partial(load_job, {"config": Path("job.toml")})),
        "resume-rays": (
            [CHECKPOINT, "job.toml", "scan.h5"],
            partial(command, "reconstruct --config job.toml"),
        ),
        "resume-waves": (waves, partial(command, "reconstruct --config waves.toml")),
    }


def _with_todays_record(path):
    image = usct_mpi.read_image(path)
    record = {
        "warnings": ["one"],
        "held_out": {"pairs": 9, "start": 2e-7, "end": 5e-8},
        "failed_slices": {"0": "why"},
    }
    usct_mpi.write_image(path, replace(image, record=image.record | record, uncertainty=image.attenuation))

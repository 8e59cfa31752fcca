"""Ways to damage a file: in its bytes, in its words, or in its structure."""

import json
import re
import zipfile

import h5py
import numpy as np

WORDS = [
    *("", " ", "\n", "\r", "\t", "\0", ",", ";", '"', "'", "#", "[", "]", "{", "}", "=", ".", "-", "*", "µ"),
    *("0", "-1", "1", "2", "1.5", "1,5", "1e308", "1e-320", "9" * 30, "4294967296", "²", "٣", "nan", "inf"),
    *(
        "tx",
        "rx",
        "time",
        "slice",
        "x",
        "z",
        "mm",
        "true",
        "null",
        "[]",
        "{}",
        "[" * 2000,
        "~nobody",
        "\\u0000",
    ),
]
NUMBERS = [0, -1, 1, 2, 0.5, 1e-300, 1e300, -1e300, 2**31, 2**62, np.nan, np.inf]
JSON_VALUES = [None, True, -1, 0, 1e300, float("nan"), "", "text", [], [[1]], [None], {}, {"0": None}]


def damage(path, chance):
    """One to three faults of one kind."""
    data = path.read_bytes()
    ways = [_bytes]
    if h5py.is_hdf5(path):
        ways += [_hdf5_structure] * 2
    elif zipfile.is_zipfile(path):
        ways += [_zip_member] * 3
    elif b"\0" not in data:
        ways += [_words] * 3
    way = chance.choice(ways)
    for _ in range(chance.choice([1, 1, 2, 3])):
        way(path, chance)


def _bytes(path, chance):
    path.write_bytes(_changed_bytes(path.read_bytes(), chance))


def _words(path, chance):
    path.write_bytes(_changed_words(path.read_bytes(), chance))


def _changed_bytes(data, chance):
    # Most of a small binary file is padding, and its head matters most.
    used = [at for at, byte in enumerate(data) if byte] or [0]
    at = chance.choice(chance.choice([used, used, used[:200]])) + chance.choice([0, 0, 1, 3])
    length = chance.choice([1, 1, 1, 2, 4, 8, 64])
    other = chance.choice(used)
    new = chance.choice(
        [chance.randbytes(length), bytes(length), b"\xff" * length, data[other : other + length]]
    )
    rest = chance.choice([data[at + len(new) :]] * 7 + [b"", data[at:], data[at + 2 * length :]])
    return data[:at] + new + rest


def _changed_words(data, chance):
    parts = re.split(chance.choice([rb"([\w.+-]+)", rb"([\w.+-]+)", rb"(.*\n)"]), data)
    at = chance.choice([chance.randrange(len(parts)), chance.randrange(min(len(parts), 24))])
    word = chance.choice(WORDS).encode()
    parts[at] = chance.choice([word, word, word + parts[at], parts[at] * 2, chance.choice(parts)])
    return b"".join(parts[: chance.choice([None] * 9 + [at + 1])])


def _zip_member(path, chance):
    """Behind the archive's checksums, which would refuse nearly all other damage."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = chance.choice([name for name in members if name.endswith(".npy") or "sheet" in name] or [*members])
    members[name] = chance.choice([_changed_bytes, _changed_words])(members[name], chance)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def _hdf5_structure(path, chance):
    with h5py.File(path, "r+") as file:
        names = []
        file.visit(names.append)
        attributes = [(name, key) for name in ["/", *names] for key in file[name].attrs]
        if attributes and chance.random() < 0.25:
            name, key = chance.choice(attributes)
            value = _changed_array(np.asarray(file[name].attrs.pop(key)), chance)
            if chance.random() < 0.8 and value.nbytes < 2**15:
                file[name].attrs[key] = value
        elif names:
            _replace(
                file, chance.choice(names + [n for n in names if n.endswith("record")] * 4), names, chance
            )


def _replace(file, name, names, chance):
    node, kind = file[name], chance.randrange(12)
    is_plain = isinstance(node, h5py.Dataset) and node.shape is not None and node.size < 2**20
    values, attributes = np.asarray(node[()] if is_plain else 1.0), dict(node.attrs)
    del file[name]
    if kind == 1:
        file.create_group(name)
    elif kind == 2:
        file[name] = chance.choice([h5py.SoftLink("/" + chance.choice([name, "absent", *names])), file["/"]])
    elif kind == 3:
        shape = [*values.shape] or [1]
        shape[chance.randrange(len(shape))] = chance.choice([10**5, 10**9, 10**13])
        file.create_dataset(name, shape, "f4", chunks=True).attrs.update(attributes)
    elif kind == 4:
        file[name] = h5py.Empty("f8")
    elif kind and name.endswith("record") and values.tobytes().startswith(b"{"):
        file[name] = np.bytes_(json.dumps(_changed_json(json.loads(values.item()), chance)))
    elif kind:
        file[name] = _changed_array(values, chance)
        file[name].attrs.update(attributes)


def _changed_array(values, chance):
    values = values if values.dtype.kind in "fiuc" and values.size else np.ones(3)
    one_changed = values.astype(np.result_type(values, float))
    one_changed.flat[chance.randrange(values.size)] = chance.choice(NUMBERS)
    with np.errstate(all="ignore"):
        choices = [
            *(one_changed, one_changed, values * float(chance.choice(NUMBERS)), values * 1j, values != 0),
            *(
                values.T,
                values[None],
                values.ravel()[:-1],
                values.ravel()[:0],
                np.array(chance.choice(NUMBERS)),
            ),
            *(values.real.astype(chance.choice(["u1", ">i8", "f2"])), np.array(b"\xffword")),
            np.zeros(values.shape, [("a", "f4"), ("b", "S2")]),
        ]
    return np.asarray(chance.choice(choices))


def _changed_json(value, chance):
    if not isinstance(value, dict | list) or not value or chance.random() < 0.2:
        return chance.choice(JSON_VALUES)
    key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if chance.random() < 0.2:
        del value[key]
    else:
        value[key] = _changed_json(value[key], chance)
    return value

"""What headers, titles and variable names say: which column is which, and in what unit."""

import re
import unicodedata
import zlib
from collections.abc import Sequence

import numpy as np

from usct_mpi.core.plausibility import TIME_UNITS

LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6}

# Elements that have names, such as A3, get numbers from here up.
LOWEST_NAME_CODE = 2**30

# The first match wins, so that tx_x is a coordinate and rx_time a time.
_ROLES = {
    "x": {"x", "xpos", "posx"},
    "y": {"y", "ypos", "posy"},
    "z": {"z", "zpos", "posz"},
    "time": {
        *("time", "times", "t", "dt", "tt", "tof", "tofs", "toa", "toas", "traveltime", "traveltimes"),
        *("delay", "delays", "arrival", "arrivals", "pick", "picks"),
    },
    "tx": {"tx", "transmitter", "transmit", "source", "src", "emitter", "sender"},
    "rx": {"rx", "receiver", "receive", "rec", "recv", "rcv", "detector"},
    "slice": {"slice", "plane", "level"},
    "shot": {"shot", "view", "firing", "projection"},
    "angle": {"angle", "theta", "phi", "azimuth", "deg", "rad"},
    "number": {
        *("element", "elem", "transducer", "channel", "ch"),
        *("index", "idx", "id", "number", "no", "nr", "name", "label"),
    },
}
# How a pick list marks whose coordinate a column is, as in sx, x_r or x1: transmitter, receiver.
_MARKS = (("s", "r"), ("t", "r"), ("e", "r"), ("s", "g"), ("1", "2"), ("0", "1"), ("a", "b"))
_SPELLINGS = {
    r"\b(?:u|μ|micro ?)(?=s|m)": "µ",
    r"\bmilli ?": "m",
    r"\bcenti ?": "c",
    r"\bnano ?": "n",
    r"sec(?:ond)?s?\b": "s",
    r"met(?:re|er)s?\b": "m",
}


def role(name: str) -> str | None:
    """x, y, z, time, tx, rx, slice, shot, angle or number, if the name says so."""
    words = _words(name)
    return next((role for role, names in _ROLES.items() if names.intersection(words)), None)


def owner(name: str) -> str | None:
    """tx or rx, if the name speaks of one of them."""
    words = {word.removesuffix("s") for word in _words(name)}
    return next((role for role in ("tx", "rx") if _ROLES[role] & words), None)


def column_roles(names: Sequence[str]) -> list[str | None]:
    """The role of each of a list's columns, given the others. A coordinate of one side has none."""
    roles = [role(name) for name in names]
    for columns in place_columns(names).values():
        roles = [None if column in columns else role for column, role in enumerate(roles)]
    for missing, substitute in (("tx", "shot"), ("slice", "z")):
        if missing not in roles and roles.count(substitute) == 1 and "x" not in roles:
            roles[roles.index(substitute)] = missing
    return roles


def place_columns(names: Sequence[str]) -> dict[str, list[int]]:
    """The columns of x, y[, z] for "tx" and for "rx", as far as the names say whose they are."""
    found: dict[tuple[str, str], int] = {}
    for column, name in enumerate(names):
        words = re.findall(r"[a-z]+|\d+", _spaced(name))
        bare = "".join(word for word in words if word not in ("pos", "position") and not is_unit(word))
        if (side := owner(name)) and (axis := role(name)) in ("x", "y", "z"):
            found.setdefault((side, str(axis)), column)
        for spelling in {bare, "".join(words)}:
            for axis, mark in ((spelling[:1], spelling[1:]), (spelling[-1:], spelling[:-1])):
                # The receiver's number is no x of "r", unless there is also a y of "r".
                found.setdefault((owner(mark) or mark, axis), column)

    def columns(mark: str) -> list[int]:
        is_there = (mark, "x") in found and (mark, "y") in found
        return [found[mark, axis] for axis in "xyz" if (mark, axis) in found] if is_there else []

    sides = next((marks for marks in _MARKS if all(map(columns, marks))), ("tx", "rx"))
    return {side: columns(mark) for side, mark in zip(("tx", "rx"), sides, strict=True) if columns(mark)}


def numbering(values: np.ndarray) -> np.ndarray | None:
    """These values as integers, if all can be numbers of elements."""
    is_whole = values.size and ((values >= 0) & (values < 2**31) & (values == np.floor(values))).all()
    return values.astype(int) if is_whole else None


def name_code(name: str) -> int:
    return LOWEST_NAME_CODE + zlib.crc32(name.casefold().encode(errors="replace")) % LOWEST_NAME_CODE


def last_word(name: str) -> str:
    return ["", *re.findall(r"[^\W_]+", name)][-1]


def unit_of_name(name: str, units: dict[str, float]) -> float | None:
    """The unit that ends a column's or variable's name, as in `t (µs)`, `x/mm` or `tof_ns`."""
    match = re.search(r"(?:^|[\s/(\[])(\w+)\s*[)\]]?\s*$", _respelled(name))
    return units.get(match[1]) if match else None


def unit_of_title(title: str, units: dict[str, float]) -> float | None:
    """The one unit that a title states, as in `[mm]`, `in µs` or `unit: ns`."""
    # Not the s of "element(s)".
    found = re.findall(r"(?!(?<=\w)\(s\))[(\[](\w+)[)\]]|\b(?:in|units?)\W+(\w+)\b(?!/)", _respelled(title))
    stated = {units[word] for groups in found for word in groups if word in units}
    return stated.pop() if len(stated) == 1 else None


def is_unit(text: str) -> bool:
    return _respelled(text).strip("()[] ") in TIME_UNITS | LENGTH_UNITS


def label_numbers(labels: list[str]) -> list[int] | None:
    """The numbers in labels such as 1, 2, 3 or rx1, rx2, rx3, if all are of one such form."""
    matches = [re.fullmatch(r"([^\d+-]*|\w+-)(\d{1,9})(?:[.,]0+)?(\D*)", label) for label in labels]
    found = [match for match in matches if match]
    if len(found) < len(labels) or len({(match[1], match[3]) for match in found}) != 1:
        return None
    return [int(match[2]) for match in found]


def _spaced(name: str) -> str:
    """In lower case, without what stands in brackets, and with camelCase taken apart."""
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*?[)\]]", " ", name[:200])).lower()


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", _spaced(name) + " " + _spaced(name.lower())))


def _respelled(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("_", " ")
    for spelling, symbol in _SPELLINGS.items():
        text = re.sub(spelling, symbol, text)
    return text

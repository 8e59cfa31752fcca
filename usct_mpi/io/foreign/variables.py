"""Choosing among a file's arrays, and making a table of those chosen."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.io.foreign import labels
from usct_mpi.io.foreign.formats.contents import NAMELESS_COLUMN, Variable
from usct_mpi.io.foreign.limits import check_fits_memory
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.tables import Table

_SERIES = ("slice", "shot", "tx")
_UNIT_SUFFIX = "(_[cmunµ]?[ms])"


@dataclass(frozen=True)
class Wanted:
    """How to tell a variable that was not named.

    Args:
        what, form: For messages: what is wanted, and the form that it needs.
        fit: Of a shape without its ones: 2 if it is a usual one, 1 if it is possible, else 0.
        usual_names: Patterns, the likeliest first.
        roles: Sets of `labels.role`, for what is spread over several vectors.
        owner: Whose coordinates are wanted: "tx", "rx", or "both" for elements that do both.
        companions: The roles of the labels that go with a single column, if they stand beside it.
        may_be_vector: Whether one column of numbers can be the whole table.
    """

    what: str
    form: str
    fit: Callable[[tuple[int, ...]], int]
    usual_names: Sequence[str]
    roles: Sequence[Sequence[str]] = ()
    owner: str = ""
    companions: Sequence[str] = ()
    may_be_vector: bool = False

    def is_usual(self, name: str) -> bool:
        return any(_is_called(name, pattern) for pattern in self.usual_names)


def choose_table(variables: dict[str, Variable], name: str, wanted: Wanted, options: Options) -> Table:
    """The table that `name` stands for: a variable, several joined by commas, or if empty the likeliest."""
    if "," in name:
        chosen = [required(variables, part)[0] for part in name.split(",")]
        return _side_by_side(chosen, is_chosen=True)
    chosen = choose(required(variables, name) if name else list(variables.values()), wanted, options)
    if len(chosen) == 1 and (beside := _companions(chosen[0], variables, wanted)):
        options.announce(f"{wanted.what} are labelled by {', '.join(v.name for v in beside)}")
        chosen = beside + chosen
    return _side_by_side(chosen) if len(chosen) > 1 else _as_table(chosen[0])


def choose(candidates: list[Variable], wanted: Wanted, options: Options) -> list[Variable]:
    """One variable, by its shape and then by its name, or else the vectors that make a table."""
    if len(candidates) == 1:
        return candidates
    held, candidates = candidates, _of_owner(_without_members(candidates), wanted.owner)
    chosen = _by_shape(candidates, wanted, 2) or _vectors_with_roles(candidates, wanted)
    chosen = chosen or _by_shape(candidates, wanted, 1) or _columns_of_one_table(candidates, wanted)
    if not chosen:
        raise InputError(f"{wanted.what} need {wanted.form}, but it holds {describe(held)}; check the files")
    names = ", ".join(variable.name for variable in chosen[:8]) + (", ..." if len(chosen) > 8 else "")
    options.announce(f"{wanted.what} are taken from {names}")
    return chosen


def named(variables: dict[str, Variable], name: str) -> list[Variable]:
    """The variable of this name, or those inside it, or the field of this name."""
    if name in variables:
        return [variables[name]]
    key = dotted(name)
    return (
        [variable for variable in variables.values() if dotted(variable.name) == key]
        or [variable for variable in variables.values() if dotted(variable.name).startswith(f"{key}.")]
        or [variable for variable in variables.values() if last_part(variable) == key]
    )


def required(variables: dict[str, Variable], name: str) -> list[Variable]:
    if not (found := named(variables, name)):
        held = describe([*variables.values()])
        raise InputError(f"has no array of numbers named {name!r}; it holds {held}")
    return found


def real_values(variable: Variable) -> np.ndarray:
    values = variable.load()
    if values.dtype.kind == "c":
        raise InputError(f"{variable.name} holds complex numbers; name a variable of real ones, as FILE:VAR")
    # A damaged number may be a NaN that signals, or too large for double precision.
    with np.errstate(all="ignore"):
        return values.astype(float)


def describe(variables: Sequence[Variable]) -> str:
    shown = [f"{variable.name} ({'×'.join(map(str, variable.shape)) or 1})" for variable in variables[:12]]
    return ", ".join(shown) + (", ..." if len(variables) > 12 else "") or "no arrays of numbers"


def dotted(name: str) -> str:
    return name.strip().strip("/").replace("/", ".")


def last_part(variable: Variable) -> str:
    return dotted(variable.name).rpartition(".")[2]


def _parent(variable: Variable) -> str:
    return dotted(variable.name).rpartition(".")[0]


def _is_called(name: str, pattern: str) -> bool:
    words = re.sub(r"[^\w*]+|_+", "_", name).strip("_")
    return bool(re.fullmatch(f"({pattern}){_UNIT_SUFFIX}?", words, re.IGNORECASE))


def _without_members(candidates: list[Variable]) -> list[Variable]:
    """A series of shots or slices stands for its members. Others, such as times1 to times3, may be rivals."""
    series = {v.name for v in candidates if "*" in v.name and labels.role(v.name.split("*")[0]) in _SERIES}
    return [v for v in candidates if v.name in series or re.sub(r"\d+", "*", v.name, count=1) not in series]


def _of_owner(candidates: list[Variable], owner: str) -> list[Variable]:
    """Without the arrays of positions that are named as another's."""
    owners = [
        labels.owner(last_part(v)) if len(v.sides) > 1 or v.size in (2, 3) else None for v in candidates
    ]
    others = {"tx": {"rx"}, "rx": {"tx"}, "both": {"tx", "rx"}}.get(owner, set())
    if not others.issubset(owners):
        return candidates
    return [variable for variable, own in zip(candidates, owners, strict=True) if own not in others]


def _by_shape(candidates: list[Variable], wanted: Wanted, fit: int) -> list[Variable]:
    """The one that fits so well. A name may also be that of the struct and its field, as tx.position is."""
    fitting = [variable for variable in candidates if wanted.fit(variable.sides) == fit]
    for pattern in wanted.usual_names:
        for depth in (1, 2):
            usual = [v for v in fitting if _is_called("_".join(v.name.split(".")[-depth:]), pattern)]
            if len(usual) == 1:
                return usual
    # The members of a series of shots do not count against it.
    if len(series := [v for v in fitting if "*" in v.name]) == 1 and fit == 1:
        return series
    if len(fitting) > 1 and fit == 1:
        return []
    if len(fitting) > 1:
        raise InputError(f"{wanted.what} may be any of {describe(fitting)}; name one as FILE:VAR")
    return fitting


def _vectors_with_roles(candidates: list[Variable], wanted: Wanted) -> list[Variable]:
    vectors = [variable for variable in candidates if len(variable.sides) == 1 or variable.parts]
    places = labels.place_columns([variable.name for variable in vectors])
    if wanted.owner in places:
        return [vectors[column] for column in places[wanted.owner]]
    found_roles = labels.column_roles([last_part(variable) for variable in vectors])
    for roles in wanted.roles:
        found = [
            (role, v) for role in roles for v, own in zip(vectors, found_roles, strict=True) if own == role
        ]
        if [role for role, _ in found] == list(roles) and _rows(chosen := [v for _, v in found]) == chosen[
            -1
        ].size:
            return chosen
    return []


def _columns_of_one_table(candidates: list[Variable], wanted: Wanted) -> list[Variable]:
    """The largest set of vectors of one length in one struct, as a MATLAB table or an array of records is."""
    tables = defaultdict(list)
    for variable in candidates:
        if len(variable.sides) == 1 and _parent(variable):
            tables[_parent(variable), variable.size].append(variable)
    largest = max(tables.values(), key=lambda columns: len(columns) * columns[0].size, default=[])
    return largest if wanted.roles and len(largest) > 1 else []


def _companions(chosen: Variable, variables: dict[str, Variable], wanted: Wanted) -> list[Variable]:
    """The whole numbers beside a vector, or beside each shot's vector, that say whose times it holds."""
    if not wanted.companions or (len(chosen.sides) != 1 and not chosen.parts):
        return []
    siblings = [v for v in variables.values() if _parent(v) == _parent(chosen) and v is not chosen]
    roles = labels.column_roles([last_part(variable) for variable in siblings])
    return [
        variable
        for variable, role in zip(siblings, roles, strict=True)
        if role in wanted.companions
        and _rows([variable, chosen]) == chosen.size
        and labels.numbering(real_values(variable)) is not None
    ]


def _label(variable: Variable) -> str:
    """Its last name, and that of its struct if that is tx or rx."""
    *_, parent, name = ["", *dotted(variable.name).split(".")]
    name = f"{parent} {name}" if labels.owner(parent) and labels.role(name) in ("x", "y", "z") else name
    return f"{name} ({variable.unit})" if variable.unit else name


def _shot_lengths(variable: Variable) -> tuple[int, ...]:
    """How many of a table's rows each entry of its cell array gave, if they were joined end to end."""
    if len(variable.shape) != 2 or all(part.sides in ((), variable.shape[1:]) for part in variable.parts):
        return ()
    return tuple(part.size // variable.shape[1] for part in variable.parts)


def _as_table(variable: Variable) -> Table:
    values = real_values(variable)
    unit = variable.unit or labels.last_word(last_part(variable))
    values = np.atleast_2d(np.squeeze(values) if values.ndim > 2 else values)
    if values.ndim == 2 and "*" in last_part(variable) and labels.role(last_part(variable)) == "rx":
        # The columns rx1, rx2, ... of a table.
        values = values.T
    return Table(values, title=f"[{unit}]", shot_lengths=_shot_lengths(variable))


def _rows(variables: list[Variable]) -> int:
    """The length of the table that these make, or 0. One number for each shot goes with all of its rows."""
    longest = max(variables, key=lambda variable: variable.size)
    lengths = [part.size for part in longest.parts]
    if not lengths:
        return longest.size * all(variable.sides == (longest.size,) for variable in variables)
    is_alike = all(
        [part.size for part in variable.parts] == lengths or variable.sides == (len(lengths),)
        for variable in variables
    )
    return longest.size * (is_alike and all(len(part.sides) <= 1 for part in longest.parts))


def _side_by_side(variables: list[Variable], *, is_chosen: bool = False) -> Table:
    if not (rows := _rows(variables)):
        raise InputError(f"{describe(variables)} are not vectors of one length; name some that are")
    check_fits_memory("the table", (rows, len(variables)))
    lengths = tuple(part.size for part in max(variables, key=lambda variable: variable.size).parts)

    def column(variable: Variable) -> np.ndarray:
        if not lengths:
            return real_values(variable).ravel()
        if variable.sides == (len(lengths),):
            return np.repeat(real_values(variable).ravel(), lengths)
        return np.concatenate([real_values(part).ravel() for part in variable.parts])

    is_nameless = all(NAMELESS_COLUMN.fullmatch(last_part(variable)) for variable in variables)
    header = () if is_nameless else tuple(map(_label, variables))
    return Table(
        np.column_stack([*map(column, variables)]), header, shot_lengths=lengths, is_chosen=is_chosen
    )

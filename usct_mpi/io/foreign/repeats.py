"""Pairs that a list gives more than once, with different times."""

import logging

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.io.foreign.options import Options

# Picks of one path that typically lie further than this from their median, in s, are of different arrivals
# or of different slices: it is a tenth of what a breast delays sound by, and several times a picker's noise.
_AGREEING = 0.15e-6
# If more than this share of all measured pairs disagree, they are no slips of the picker.
_MOST_DISAGREEING = 0.1


def merge_repeats(times: np.ndarray, cells: np.ndarray, picks: np.ndarray, options: Options) -> None:
    """Put one time into `times` for each flat index in `cells`. All are in s, and NaN is no pick."""
    times.flat[cells] = np.nan
    cells, picks = cells[np.isfinite(picks)], picks[np.isfinite(picks)]
    if not len(cells):
        return
    pairs, group = np.unique(cells, return_inverse=True)
    median = _medians(group, picks)
    if options.repeats == "last":
        times.flat[cells] = picks
    elif options.repeats == "earliest":
        latest_first = np.argsort(-picks)
        times.flat[cells[latest_first]] = picks[latest_first]
    else:
        times.flat[pairs] = median
    repeated = np.bincount(group) > 1
    if options.repeats or not repeated.any():
        return
    spread = _medians(group, np.abs(picks - median[group]))
    disagreeing = spread > _AGREEING
    if disagreeing.sum() > _MOST_DISAGREEING * np.isfinite(times).sum():
        raise InputError(
            f"{disagreeing.sum():,} pairs are listed more than once, with times about "
            f"{2e6 * np.median(spread[disagreeing]):.2g} µs apart; give --repeats slices if they belong to "
            "different slices, and else --repeats earliest, last or median"
        )
    times.flat[pairs[disagreeing]] = np.nan
    left_out = f"; left out, since their times disagree: {disagreeing.sum():,}" if disagreeing.any() else ""
    options.announce(
        f"pairs that are listed more than once get the median of their times ({repeated.sum():,} in all"
        f"{left_out}); --repeats chooses otherwise, also if they belong to different slices",
        logging.WARNING,
    )


def _medians(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the values in each group 0, 1, 2, ..."""
    ordered, counts = values[np.lexsort((values, group))], np.bincount(group)
    starts = np.cumsum(counts) - counts
    return np.asarray((ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2)

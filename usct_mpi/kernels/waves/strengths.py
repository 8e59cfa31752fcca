"""Fitting one complex strength to each row of a table of fields."""

import numpy as np


def strengths(model: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """For each row, the s that minimises ‖s · model − measured‖, as a column. One row will do."""
    return quotient((model.conj() * measured).sum(-1, keepdims=True), row_power(model))


def row_power(rows: np.ndarray) -> np.ndarray:
    return (rows.real**2 + rows.imag**2).sum(-1, keepdims=True)


def quotient(top: np.ndarray, bottom: np.ndarray | int) -> np.ndarray:
    return np.where(bottom != 0, top / np.where(bottom != 0, bottom, 1), 0)

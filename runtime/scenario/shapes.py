"""Scenario values into arrays of the right shape."""

from typing import Any

import numpy as np

from runtime.errors import SettingError
from runtime.limits import MAX_MAGNITUDE
from runtime.model.arrays import Array


def numbers(key: str, value: Any) -> Array:
    """A number or nested lists as a finite array."""
    cells = np.array(value, dtype=object)
    for cell in cells.ravel():
        if isinstance(cell, list):
            raise SettingError(key, "has rows of different lengths; give every row the same length.")
        if isinstance(cell, bool) or not isinstance(cell, int | float):
            raise SettingError(key, f"holds {cell!r}, which is not a number; use plain numbers.")
        if not abs(cell) <= MAX_MAGNITUDE:
            raise SettingError(key, f"holds {cell}; use finite numbers below {MAX_MAGNITUDE:g}.")
    if cells.size == 0:
        raise SettingError(key, "is empty; fill in its numbers.")
    return cells.astype(float)


def describe(array: Array) -> str:
    """A phrase for the array's size, such as "is 2×3", to follow a key's name in an error."""
    if array.ndim == 0:
        return "is one number"
    if array.ndim == 1:
        return f"has {array.size} {'entry' if array.size == 1 else 'entries'}"
    return "is " + "×".join(map(str, array.shape))


def square(key: str, value: Any, largest: int) -> Array:
    """A square matrix of at most `largest` rows."""
    given = numbers(key, value)
    array = np.atleast_2d(given)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise SettingError(key, f"{describe(given)}; it must be square, like [[1, 0], [0, 1]].")
    if len(array) > largest:
        raise SettingError(key, f"has {len(array)} states; the limit is {largest}. Reduce the model.")
    return array


def vector(key: str, value: Any, size: int, per: str, *, repeat: bool = False) -> Array:
    """A row or column of `size` numbers. With `repeat`, one number stands for all."""
    array = numbers(key, value)
    if repeat and array.ndim == 0:
        return np.full(size, float(array))
    if array.size != size or array.squeeze().ndim > 1:
        raise SettingError(key, f"{describe(array)}; it needs {size}, one per {per}.")
    return array.reshape(size)


def fractions(key: str, array: Array) -> Array:
    """The array, checked to have every entry from 0 to 1."""
    outside = array[(array < 0) | (array > 1)]
    if outside.size:
        raise SettingError(key, f"holds {outside[0]:g}; each value must be between 0 and 1.")
    return array


def weight(key: str, value: Any, size: int, *, definite: bool = False) -> Array:
    """A symmetric positive (semi-)definite matrix, from a number, a diagonal or the full matrix."""
    array = numbers(key, value)
    if array.ndim == 0:
        array = float(array) * np.eye(size)
    elif array.size == size and array.squeeze().ndim <= 1:
        array = np.diag(array.reshape(size))
    if array.shape != (size, size):
        raise SettingError(
            key, f"{describe(array)}; give one number, a diagonal of {size}, or a {size}×{size} matrix."
        )
    # Judge it with a unit diagonal, so that the answer does not depend on the units.
    scale = np.sqrt(np.abs(np.diag(array)))
    scale[scale == 0] = 1
    unit = array / np.outer(scale, scale)
    if not np.allclose(unit, unit.T, rtol=0, atol=1e-9):
        raise SettingError(key, "is not symmetric; make entry (i, j) equal entry (j, i).")
    least = np.linalg.eigvalsh(unit)[0]
    if definite and least < 1e-12:
        raise SettingError(key, "is not positive definite; give every input a weight above 0.")
    if least < -1e-9:
        raise SettingError(key, "is not positive semi-definite; no direction may have a negative weight.")
    return (array + array.T) / 2

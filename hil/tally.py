"""Numbers noted during a run, to be summed up over the whole of it or a window."""

from array import array

import numpy as np

from hil.frames import Array

ALWAYS = (-(2**63), 2**63 - 1)


class Tally:
    """Rows of `columns` numbers, each at a time, packed tightly."""

    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._times = array("q")
        self._values = array("f")

    def add(self, time: int, *values: float) -> None:
        self._times.append(time)
        self._values.extend(values)

    def between(self, start: int, end: int) -> Array:
        """One row for each column, of the values noted from `start` to `end`."""
        times = np.array(self._times)
        return np.array(self._values, dtype=float).reshape(-1, self._columns)[(times >= start) & (times <= end)].T

    @property
    def times_s(self) -> Array:
        return np.array(self._times) / 1e9


def mean(values: Array) -> float | None:
    """The mean of those that are not NaN; None if there are none."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else None


def root_mean_square(values: Array) -> float | None:
    """Like `mean`."""
    square = mean(values * values)
    return None if square is None else square**0.5

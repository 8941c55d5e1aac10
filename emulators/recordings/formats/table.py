"""What every reader returns: columns of numbers, and an account of what was wrong with the file."""

from array import array
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.frames import Array

MOST_ROWS = 50_000_000

# Each count's metric, and the words that follow the number in its warning.
_FLAWS = {
    "filtered_rows": "left out by `keep`",
    "unusable_rows": "left out as unusable",
    "damaged_rows": "left out as cut short or corrupt",
    "repeated_stamps": "with the stamp of another",
    "unordered_stamps": "earlier than the one before",
    "restarts": "at which the clock restarted",
}


@dataclass
class Flaws:
    """Counts over the whole file, whichever part of it is played."""

    noun: str = "row"
    counts: Counter[str] = field(default_factory=Counter)
    details: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def count(self, flaw: str, number: int | np.integer = 1, detail: str = "") -> None:
        """The first `detail` given for a flaw goes into its warning."""
        if number:
            self.counts[flaw] += int(number)
            self.details.setdefault(flaw, detail)

    def metrics(self) -> dict[str, float | None]:
        return {flaw: self.counts[flaw] for flaw in _FLAWS}

    def warnings(self) -> list[str]:
        counted = [
            f"{number:,} {self.noun}{'s' * (number > 1)} {words}"
            + (f" ({self.details[flaw]})" if self.details[flaw] else "")
            for flaw, words in _FLAWS.items()
            if (number := self.counts[flaw])
        ]
        return counted + self.notes


@dataclass
class Table:
    """Columns by quantity, in SI units, NaN where a value is missing. "label" holds places in `labels`."""

    path: Path
    columns: dict[str, NDArray]
    flaws: Flaws
    labels: list[str] = field(default_factory=list)
    bare_time: bool = False
    """Whether its times were taken as seconds for want of a unit."""

    def __len__(self) -> int:
        return len(self.columns["time"])

    def select(self, rows: NDArray | slice) -> None:
        """Keep these rows. Columns are replaced one at a time, so that a long table is never held twice."""
        for name, column in self.columns.items():
            self.columns[name] = column[rows]

    def discard(self, rows: NDArray[np.bool_], flaw: str, detail: str = "") -> None:
        if rows.any():
            self.flaws.count(flaw, rows.sum(), detail)
            self.select(~rows)

    def lacks(self, *names: str) -> NDArray[np.bool_]:
        """The rows in which any of these quantities is missing."""
        return np.logical_or.reduce([np.isnan(self.columns[name]) for name in names if name in self.columns])


class Collector:
    """Gathers rows as they are read, at eight bytes a value."""

    def __init__(self, path: Path, names: list[str]) -> None:
        self._path = path
        self._columns = {name: array("d") for name in names}

    def add(self, *values: float) -> None:
        for column, value in zip(self._columns.values(), values, strict=True):
            column.append(value)
        self._check_size()

    def extend(self, block: Mapping[str, Array]) -> None:
        for name, column in self._columns.items():
            column.frombytes(block[name].tobytes())
        self._check_size()

    def columns(self) -> dict[str, Array]:
        return {name: np.frombuffer(column) for name, column in self._columns.items()}

    def _check_size(self) -> None:
        if len(self._columns["time"]) > MOST_ROWS:
            raise InputError(f"{self._path}: has more than the limit of {MOST_ROWS:,} rows")

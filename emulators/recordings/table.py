"""Reads columns of numbers from a CSV file."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.errors import InputError, suggest
from hil.frames import Array
from hil.text import read_text


def read_columns(path: Path, names: Sequence[str]) -> Array:
    """The named columns, a row for each line, in order of the first column."""
    reader = csv.reader(read_text(path, 2_000_000_000).split("\n"))
    header = [name.strip().lower() for name in next(reader)]
    for name in names:
        if name not in header:
            raise InputError(f"{path}, line 1: no column '{name}'. {suggest(name, header)}")
    places = [header.index(name) for name in names]
    rows = []
    for fields in filter(None, reader):
        try:
            rows.append([float(fields[place]) for place in places])
        except (ValueError, IndexError):
            rows.append([math.nan])
        if not math.isfinite(sum(rows[-1])):
            raise InputError(f"{path}, line {reader.line_num}: {', '.join(names)} must all be numbers")
    if not rows:
        raise InputError(f"{path}: has a header and no rows")
    table = np.array(rows)
    return table[np.argsort(table[:, 0], kind="stable")]

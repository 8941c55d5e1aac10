"""Puts a table's rows in order of time, and accounts for the stamps that were not."""

import numpy as np
from numpy.typing import NDArray

from emulators.recordings.formats.table import Table
from hil.clock import SECOND
from hil.frames import Array

Stamps = NDArray[np.int64]

# Times above this are dates, and a calendar does not restart.
_EARLIEST_DATE_S = 1e8
# A file in which more of the steps than this go back is shuffled, not restarted.
_SHUFFLED = 0.25
# A stray block of rows is recognised if it is shorter than this.
_STRAY_ROWS = 100
_BLOCK = 1 << 16


def put_in_order(table: Table) -> None:
    times = table.columns["time"]
    late = np.flatnonzero(times[1:] < times[:-1]) + 1
    if late.size:
        table.flaws.count("unordered_stamps", late.size, f"the first at {times[late[0]]:.13g} s; all are sorted")
        table.select(np.argsort(times, kind="stable"))


def mend_restarts(table: Table) -> None:
    """Move the rows after each restart of the clock to one usual step after those before it."""
    times, labels = table.columns["time"], table.columns.get("label")
    back = np.flatnonzero(times[1:] < times[:-1]) + 1
    if not 0 < back.size <= _SHUFFLED * np.count_nonzero(times[1:] != times[:-1]):
        return
    starts = [0]
    for row in back.tolist():
        # A file that lists one target after another goes back in time for each.
        new_target = labels is not None and labels[row] not in labels[max(row - _STRAY_ROWS, 0) : row]
        if not new_target and _restarts_at(times, row, starts[-1]):
            starts.append(row)
    step_s = typical_step(times) or 0.0
    for row, end in zip(starts[1:], [*starts[2:], len(times)], strict=False):
        detail = f"first from {times[row - 1]:.13g} to {times[row]:.13g} s; the later rows follow on without a pause"
        table.flaws.count("restarts", 1, detail)
        times[row:end] += times[row - 1] + step_s - times[row]


def _restarts_at(times: Array, row: int, first: int) -> bool:
    """Whether the clock fell more than half-way to where it began, and counted on from there."""
    high, low = times[row - 1], times[row]
    if low > _EARLIEST_DATE_S or low > (times[first] + high) / 2 or row + 1 == len(times):
        return False
    before, after = times[max(row - _STRAY_ROWS, first) : row], times[row : row + _STRAY_ROWS]
    leap = (high - low) / 2
    leapt_ahead = (np.diff(before) > leap) & (before[:-1] <= low)
    leaps_back = (np.diff(after) > leap) & (after[1:] >= high)
    return not (leapt_ahead.any() or leaps_back.any())


def typical_step(times: NDArray) -> float | None:
    """The median rise from one time to the next, judged from a sample of a long table."""
    stride = 2 * (len(times) // _BLOCK) + 1
    steps = times[1::stride] - times[:-1:stride]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else None


def as_stamps(times_s: Array, offset: int) -> Stamps:
    """Clock ticks, written over `times_s`. A float holds a Unix time to a microsecond, so those are rounded to one."""
    stamps = times_s.view(np.int64)
    for first in range(0, len(times_s), _BLOCK):
        part, whole = np.modf(times_s[first : first + _BLOCK])
        ticks = np.where(whole > _EARLIEST_DATE_S, np.rint(part * 1e6) * 1e3, np.rint(part * SECOND))
        stamps[first : first + _BLOCK] = whole.astype(np.int64) * SECOND + ticks.astype(np.int64) + offset
    return stamps


def drop_copies(table: Table) -> None:
    """Rows with one stamp are one frame or scan, but a row that is there twice is one detection."""
    stamps = table.columns["time"]
    shared = np.flatnonzero(stamps[1:] == stamps[:-1])
    copies = np.zeros(len(table), bool)
    first = 0
    while first < len(shared):
        # Blocks end between stamps, so that copies always meet in one.
        end = np.searchsorted(stamps, stamps[shared[min(first + _BLOCK, len(shared)) - 1]], "right")
        last = int(np.searchsorted(shared, end))
        rows = np.union1d(shared[first:last], shared[first:last] + 1)
        values = np.array([column[rows].view(np.int64) for column in table.columns.values()])
        order = np.lexsort(values)
        copies[rows[order[1:]]] = (np.diff(values[:, order]) == 0).all(axis=0)
        first = last
    table.discard(copies, "repeated_stamps", "exact copies are played once")


def merge_repeats(table: Table) -> None:
    """A body has one pose at a time, so rows with one stamp become their mean. Unwrap angles first."""
    stamps = table.columns["time"]
    fresh = np.concatenate(([True], stamps[1:] != stamps[:-1]))
    if fresh.all():
        return
    starts = np.flatnonzero(fresh)
    sizes = np.diff(starts, append=len(stamps))
    table.flaws.count("repeated_stamps", len(stamps) - len(starts), "rows with one stamp are averaged")
    for name, column in table.columns.items():
        table.columns[name] = column[starts] if name == "time" else np.add.reduceat(column, starts) / sizes

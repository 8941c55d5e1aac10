"""Kernels that begin tentative tracks: from one sighting that gives a position, or from two bearings that cross."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.filters.layout import AXES, ORIGIN, VALUES, VARIANCES
from estimators.multi_target import table as tb
from estimators.multi_target.kalman import ACROSS, RANGE, UPWARD, measures, spread
from estimators.multi_target.table import HEIGHT, MEAN, NO_LABEL, SENSORS, STATUS, absorb, note_hit
from hil.compiled import inner_kernel, kernel
from hil.frames import Array

# Two bearings start a track only if they cross at this many deviations of angle, or at 30°.
_LEAST_PARALLAX = 3.0
# The deviation of a height that nothing has measured, as a share of the range.
_HEIGHT_SPREAD = 0.2


@inner_kernel
def _key(first: float, second: float) -> float:
    """Two serial numbers in one float. The sightings of one track are never a million apart."""
    return second % 2**33 * 2**20 + first % 2**20


@inner_kernel
def _begin(track: Array, row: Array, distance: float, scan: Array, motion: Array) -> None:
    """Make a vague track, `distance` along a sighting's ray."""
    for i in range(len(track)):
        for j in range(6):
            track[i, j] = 0.0
    for i in range(3):
        track[MEAN, i] = row[ORIGIN + i] + distance * row[AXES + i]
        track[i, i] = (distance * (_HEIGHT_SPREAD if i == 2 else 1.0)) ** 2
        track[3 + i, 3 + i] = motion[tb.SPEED_VARIANCE]
    if not math.isnan(motion[HEIGHT]):
        track[MEAN, 2] = motion[HEIGHT]
        track[2, 2] = track[5, 5] = 0.0
    track[STATUS, tb.LABEL], track[STATUS, tb.BORN] = NO_LABEL, scan[tb.TIME]
    for i in range(SENSORS, len(track)):
        track[i, tb.SEEN] = track[i, tb.SUPPORTED] = -math.inf
        track[i, tb.DUE] = math.inf
        track[i, tb.SERIAL] = -1


@kernel
def start_alone(
    rows: Array, labels: NDArray[np.int64], free: NDArray[np.int64], scan: Array, motion: Array, work: Array, out: Array
) -> int:
    """Fill `out` with a track for each `free` sighting of a sensor that locates, and return how many."""
    count = 0
    for k in free:
        row = rows[k]
        if not measures(row, ACROSS):
            continue
        distance, climb = row[VALUES + RANGE], motion[HEIGHT] - row[ORIGIN + 2]
        if not measures(row, RANGE):
            distance = climb / row[AXES + 2]
        elif not measures(row, UPWARD) and not math.isnan(climb):
            distance = math.sqrt(max(distance * distance - climb * climb, 0.0))
        if not 0 < distance < 1e9:
            continue
        _begin(out[count], row, distance, scan, motion)
        if absorb(out[count], row, scan, work) > -math.inf:
            note_hit(out[count], row, k, labels[k], scan)
            out[count, STATUS, tb.KEY] = _key(scan[tb.FIRST_SERIAL] + k, scan[tb.FIRST_SERIAL] + k)
            count += 1
    return count


@inner_kernel
def _crossing(row: Array, other: Array) -> float:
    """How far along one ray it passes nearest to another; zero if they are too near parallel, or diverge."""
    if measures(other, UPWARD) and not measures(row, UPWARD):
        return 0.0
    moment = parallax = 0.0
    for axis in range(AXES + 3, AXES + (9 if measures(other, UPWARD) else 6), 3):
        apart = slant = 0.0
        for i in range(3):
            apart += other[axis + i] * (other[ORIGIN + i] - row[ORIGIN + i])
            slant += other[axis + i] * row[AXES + i]
        moment += apart * slant
        parallax += slant * slant
    if parallax <= min(_LEAST_PARALLAX**2 * (row[VARIANCES] + other[VARIANCES]), 0.25):
        return 0.0
    distance, ahead = moment / parallax, 0.0
    for i in range(3):
        ahead += other[AXES + i] * (row[ORIGIN + i] + distance * row[AXES + i] - other[ORIGIN + i])
    return distance if ahead > 0 else 0.0


@kernel
def start_in_pairs(
    earlier: tuple[Array, NDArray[np.int64], NDArray[np.int64], Array],
    later: tuple[Array, NDArray[np.int64], NDArray[np.int64], Array],
    tentative: Array,
    motion: Array,
    work: Array,
    out: Array,
) -> int:
    """Fill `out` with a track for each crossing of two scans' free bearings that no tentative track holds already.

    Each scan comes as its rows, its labels, the indices that are free, and its facts. Returns the number of tracks.
    """
    rows_a, labels_a, free_a, scan_a = earlier
    rows_b, labels_b, free_b, scan_b = later
    held = np.zeros((len(rows_a), len(rows_b)), np.bool_)
    for t in range(len(tentative)):
        a = int(tentative[t, SENSORS + int(scan_a[tb.SENSOR]), tb.SERIAL] - scan_a[tb.FIRST_SERIAL])
        b = int(tentative[t, SENSORS + int(scan_b[tb.SENSOR]), tb.SERIAL] - scan_b[tb.FIRST_SERIAL])
        if 0 <= a < len(rows_a) and 0 <= b < len(rows_b):
            held[a, b] = True
    count = 0
    for a in free_a:
        for b in free_b:
            first, second = rows_a[a], rows_b[b]
            differ = labels_a[a] != labels_b[b] and labels_a[a] != NO_LABEL and labels_b[b] != NO_LABEL
            if held[a, b] or differ or count == len(out) or not (measures(first, ACROSS) and measures(second, ACROSS)):
                continue
            ray, distance = first, _crossing(first, second)
            if distance <= 0:
                ray, distance = second, _crossing(second, first)
            if distance <= 0:
                continue
            track = out[count]
            _begin(track, ray, distance, scan_b, motion)
            absorb(track, first, scan_a, work)
            spread(track, scan_b[tb.TIME] - scan_a[tb.TIME], motion[tb.NOISE], not math.isnan(motion[HEIGHT]))
            if absorb(track, second, scan_b, work) > -math.inf:
                note_hit(track, first, a, labels_a[a], scan_a)
                note_hit(track, second, b, labels_b[b], scan_b)
                track[STATUS, tb.KEY] = _key(scan_a[tb.FIRST_SERIAL] + a, scan_b[tb.FIRST_SERIAL] + b)
                count += 1
    return count

"""The table of tracks, and the kernels that predict, gate and update it.

Each track is a block of rows six wide, so that one copy of the table is a snapshot to rewind to.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.filters import layout
from estimators.filters.layout import AXES, ORIGIN, VALUES, VARIANCES
from estimators.multi_target.kalman import ACROSS, RANGE, RESIDUAL, linearise, measures, narrow, spread
from hil.compiled import inner_kernel, kernel
from hil.frames import Array

# A block: the covariance (6 rows), the mean, the status, the covariance of position that is owed to the last sensor's
# unknown bias (3 rows), and then a row for each sensor.
MEAN, STATUS, SLACK, SENSORS = 6, 7, 8, 11
# The status. KEY is made of the serial numbers of the sightings that began the track, so a rewind leaves it as it was.
KEY, LABEL, BORN, HITS, LAST_SENSOR = range(5)
# A sensor's row: its evidence for the track, the part of that which no confirmed track shares, when its next miss
# falls due, the times of its last hit and of its last that counted as support, and the last hit's serial number.
SCORE, UNSHARED, DUE, SEEN, SUPPORTED, SERIAL = range(6)

# What the kernels know of a scan. The last four are variances of its sensor's unknown biases.
TIME, SENSOR, FIRST_SERIAL, LOG_ODDS, HOLD, ANGLE_DOUBT, RANGE_DOUBT, ORIGIN_DOUBT, CLOCK_DOUBT = range(9)
# And of the targets. HEIGHT is NaN if it is free, and MISS is what a miss costs in score.
NOISE, HEIGHT, SPEED_VARIANCE, MISS = range(4)

NO_LABEL = -1
# Chi-square that a true sighting passes once in 10,000 times, by the number of values measured.
GATES = (0.0, 15.1, 18.4, 21.1, 23.5)
_LABEL_BONUS = 8.0
_LEAST_GAIN = 0.01
# Until its velocity is known, a target is taken to move about this fast when allowing for a clock's error.
_LIKELY_SPEED_MPS = 10.0


@inner_kernel
def absorb(track: Array, row: Array, scan: Array, work: Array) -> float:
    """Update a track with a sighting, and return the log of its likelihood: minus infinity outside the gate.

    `work` is scratch space of six rows, as wide as a line.
    """
    speed = unknown = 0.0
    for i in range(3, 6):
        speed += track[MEAN, i] * track[MEAN, i]
        unknown += track[i, i]
    blur = scan[CLOCK_DOUBT] * (speed + min(unknown, _LIKELY_SPEED_MPS**2))
    volume = linearise(row, track[MEAN], blur, work)
    gain, shift = work[4], work[5]
    for i in range(6):
        shift[i] = 0.0
    surprise, product, count = 0.0, 1.0, 0
    for line in range(4):
        if not measures(row, line):
            continue
        innovation = work[line, RESIDUAL]
        for i in range(6):
            innovation -= work[line, i] * shift[i]
        variance = narrow(track, work[line], gain)
        for i in range(6):
            shift[i] += gain[i] * innovation
        surprise += innovation * innovation / variance
        product *= math.tau * variance
        count += 1
    for i in range(6):
        track[MEAN, i] += shift[i]
    return -0.5 * (surprise + math.log(product)) - volume if surprise <= GATES[count] else -math.inf


@inner_kernel
def _far(track: Array, row: Array, reach: float) -> bool:
    """A quick test that rules out most pairs. `reach` bounds the track's variance of position in any direction."""
    across = length2 = 0.0
    for i in range(3):
        offset = track[MEAN, i] - row[ORIGIN + i]
        across += row[AXES + 3 + i] * offset
        length2 += offset * offset
    reach += row[layout.ORIGIN_VARIANCE]
    if measures(row, ACROSS) and across * across > GATES[4] * (reach + row[VARIANCES] * length2):
        return True
    return (math.sqrt(length2) - row[VALUES + RANGE]) ** 2 > GATES[4] * (reach + row[VARIANCES + RANGE])


@kernel
def predict_and_gate(
    table: Array,
    dt: float,
    rows: Array,
    labels: NDArray[np.int64],
    scan: Array,
    motion: Array,
    trial: Array,
    work: Array,
    gains: Array,
) -> None:
    """Carry the tracks forward, and fill in each pairing's log-likelihood ratio against a miss and a false alarm.

    `gains` comes filled with zeros, which stay wherever a sighting is outside a track's gate.
    """
    sensor = int(scan[SENSOR])
    for t in range(len(table)):
        track = table[t]
        if dt > 0:
            spread(track, dt, motion[NOISE], not math.isnan(motion[HEIGHT]))
            for i in range(3):
                track[MEAN, i] += dt * track[MEAN, 3 + i]
        if scan[TIME] < track[SENSORS + sensor, SEEN] + scan[HOLD]:
            continue
        foreign = 1.0 if track[STATUS, LAST_SENSOR] != sensor else 0.0
        reach = scan[CLOCK_DOUBT] * _LIKELY_SPEED_MPS**2
        for i in range(3):
            reach += track[i, i] + foreign * track[SLACK + i, i] + scan[CLOCK_DOUBT] * track[MEAN, 3 + i] ** 2
        for k in range(len(rows)):
            named = labels[k] != NO_LABEL and track[STATUS, LABEL] != NO_LABEL
            if (named and labels[k] != track[STATUS, LABEL]) or _far(track, rows[k], reach):
                continue
            for i in range(MEAN + 1):
                for j in range(6):
                    trial[i, j] = track[i, j] + (foreign * track[SLACK + i, j] if i < 3 else 0.0)
            likelihood = absorb(trial, rows[k], scan, work)
            if likelihood > -math.inf:
                gains[t, k] = max(likelihood + scan[LOG_ODDS] + motion[MISS] + named * _LABEL_BONUS, _LEAST_GAIN)


@inner_kernel
def note_hit(track: Array, row: Array, index: int, label: int, scan: Array) -> None:
    """Record that a track has taken the sighting at `index` in a scan."""
    status, own = track[STATUS], track[SENSORS + int(scan[SENSOR])]
    status[HITS] += 1
    status[LAST_SENSOR] = scan[SENSOR]
    if label != NO_LABEL:
        status[LABEL] = label
    own[SEEN], own[SERIAL] = scan[TIME], scan[FIRST_SERIAL] + index
    length2 = 0.0
    for i in range(3):
        length2 += (track[MEAN, i] - row[ORIGIN + i]) ** 2
    sideways = scan[ANGLE_DOUBT] * length2
    for i in range(3):
        for j in range(3):
            along = row[AXES + i] * row[AXES + j] * (scan[RANGE_DOUBT] - sideways)
            track[SLACK + i, j] = along + (sideways + scan[ORIGIN_DOUBT] if i == j else 0.0)

"""The steps of a constant-velocity Kalman filter, which takes one whitened number at a time.

A sighting is a row in the layout of `estimators.filters.layout`. The tracker and the registration share these.
"""

import math

from estimators.filters import layout
from estimators.filters.layout import AXES, ORIGIN, VALUES, VARIANCES
from hil.compiled import inner_kernel
from hil.frames import Array

# `linearise` fills one line for each quantity. After six slopes by the state, a line holds the residual, and then its
# response to a unit error in each of the first three quantities. All are in units of the noise.
ACROSS, UPWARD, RANGE, RATE = range(4)
RESIDUAL = 6
RESPONSE = 7
LINE_SIZE = 10

# No error is taken to be less than this share of the range, or rounding would undo a vague start's covariance.
_FINEST = 3e-6


@inner_kernel
def measures(row: Array, quantity: int) -> bool:
    return not math.isnan(row[VALUES + quantity])


@inner_kernel
def linearise(row: Array, state: Array, slack: float, lines: Array) -> float:
    """Compare a sighting with a state, and return the log of the noise's volume. Unmeasured lines are zero.

    `slack` is a further variance of position on each axis.
    """
    x = y = z = closing = 0.0
    for i in range(3):
        offset = state[i] - row[ORIGIN + i]
        x += row[AXES + i] * offset
        y += row[AXES + 3 + i] * offset
        z += row[AXES + 6 + i] * offset
        closing += offset * (state[3 + i] - row[layout.ORIGIN_VELOCITY + i])
    level2 = x * x + y * y + 1e-12
    length2 = level2 + z * z
    level, length = math.sqrt(level2), math.sqrt(length2)
    for line in range(4):
        for i in range(LINE_SIZE):
            lines[line, i] = 0.0
    for i in range(3):
        unit = (state[i] - row[ORIGIN + i]) / length
        lines[ACROSS, i] = (x * row[AXES + 3 + i] - y * row[AXES + i]) / level2
        lines[UPWARD, i] = (row[AXES + 6 + i] - z * unit / length) / level
        lines[RANGE, i] = lines[RATE, 3 + i] = unit
        lines[RATE, i] = (state[3 + i] - row[layout.ORIGIN_VELOCITY + i] - closing / length * unit) / length
        lines[i, RESPONSE + i] = 1.0
    lines[ACROSS, RESIDUAL] = -math.atan2(y, x)
    lines[UPWARD, RESIDUAL] = -math.atan2(z, level)
    lines[RANGE, RESIDUAL] = row[VALUES + RANGE] - length
    lines[RATE, RESIDUAL] = row[VALUES + RATE] - closing / length
    blur = row[layout.ORIGIN_VARIANCE] + slack
    volume, shared = 1.0, 0.0
    for line in range(4):
        if not measures(row, line):
            for i in range(LINE_SIZE):
                lines[line, i] = 0.0
            continue
        variance = row[VARIANCES + line] + (blur / length2 if line < RANGE else blur if line == RANGE else 0.0)
        if line == UPWARD:
            variance -= shared * shared
            for i in range(LINE_SIZE):
                lines[UPWARD, i] -= shared * lines[ACROSS, i]
        sigma = math.sqrt(max(variance, _FINEST**2 * (1.0 if line < RANGE else length2 + 1.0)))
        shared = row[layout.ANGLE_COVARIANCE] / sigma
        volume *= sigma
        for i in range(LINE_SIZE):
            lines[line, i] /= sigma
    return math.log(volume)


@inner_kernel
def spread(covariance: Array, dt: float, noise: float, level: bool) -> None:
    """Carry a covariance forward under white acceleration of density `noise`, none of it upward if `level`."""
    for i in range(3):
        for j in range(6):
            covariance[i, j] += dt * covariance[3 + i, j]
    for i in range(3):
        for j in range(6):
            covariance[j, i] += dt * covariance[j, 3 + i]
    for i in range(2 if level else 3):
        covariance[i, i] += noise * dt * dt * dt / 3
        covariance[i, 3 + i] += noise * dt * dt / 2
        covariance[3 + i, i] += noise * dt * dt / 2
        covariance[3 + i, 3 + i] += noise * dt


@inner_kernel
def narrow(covariance: Array, line: Array, gain: Array) -> float:
    """Take one line into a covariance, fill in Kalman's gain, and return the innovation's variance."""
    variance = 1.0
    for i in range(6):
        total = 0.0
        for j in range(6):
            total += covariance[i, j] * line[j]
        gain[i] = total
        variance += line[i] * total
    variance = max(variance, 1.0)
    for i in range(5, -1, -1):
        share = gain[i] / variance
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - share * gain[j]
        gain[i] = share
    return variance

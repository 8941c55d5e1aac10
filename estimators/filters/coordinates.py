"""Kernels that go between modified spherical and Cartesian coordinates.

The angles are measured from a chart that is turned onto the predicted line of sight at every step. They stay near
zero, so north and the zenith are places like any other.
"""

import math

import numpy as np

from estimators.filters.layout import ACCELERATION, ANCHOR, MEAN, SIZE, TURN, WEIGHT
from hil.compiled import inner_kernel, kernel
from hil.frames import Array

# Below this, three terms of a series are exact to rounding, and far quicker than the library's functions.
_SMALL = 0.004


@inner_kernel
def cos_sin(angle: float) -> tuple[float, float]:
    if abs(angle) > _SMALL:
        return math.cos(angle), math.sin(angle)
    square = angle * angle
    return 1 - square * (1 / 2 - square * (1 / 24)), angle * (1 - square * (1 / 6 - square * (1 / 120)))


@inner_kernel
def angle_of(y: float, x: float) -> float:
    """The arc tangent of y / x, in its quadrant."""
    if not abs(y) < _SMALL * x:
        return math.atan2(y, x)
    slope = y / x
    return slope * (1 - slope * slope * (1 / 3 - slope * slope * (1 / 5)))


@inner_kernel
def to_scaled(state: Array, chart: Array, spherical: bool, scaled: Array) -> float:
    """Fill `scaled` with the Cartesian state about the anchor times a scale, which is returned: 1/range, or 1."""
    for i in range(SIZE):
        scaled[i] = state[i]
    if not spherical:
        return 1.0
    (ca, sa), (ce, se) = cos_sin(state[0]), cos_sin(state[1])
    for i in range(3):
        level = ca * chart[0, i] + sa * chart[1, i]
        outward = ce * level + se * chart[2, i]
        right = ca * chart[1, i] - sa * chart[0, i]
        up = ce * chart[2, i] - se * level
        scaled[i] = outward
        scaled[3 + i] = state[3] * right + state[4] * up + state[5] * outward
    return state[2]


@inner_kernel
def from_scaled(scaled: Array, scale: float, chart: Array, state: Array) -> None:
    """The reverse of `to_scaled` for spherical coordinates. The position in `scaled` may have any length."""
    x = y = z = vx = vy = vz = 0.0
    for i in range(3):
        x += chart[0, i] * scaled[i]
        y += chart[1, i] * scaled[i]
        z += chart[2, i] * scaled[i]
        vx += chart[0, i] * scaled[3 + i]
        vy += chart[1, i] * scaled[3 + i]
        vz += chart[2, i] * scaled[3 + i]
    level = math.sqrt(x * x + y * y)
    shrink = 1.0 / math.sqrt(level * level + z * z)
    level_rate = (x * vx + y * vy) / level
    state[0] = angle_of(y, x)
    state[1] = angle_of(z, level)
    state[2] = scale * shrink
    state[3] = (x * vy - y * vx) / level * shrink
    state[4] = (level * vz - z * level_rate) * shrink * shrink
    state[5] = (level * level_rate + z * vz) * shrink * shrink
    state[TURN] = scaled[TURN]
    for i in range(ACCELERATION, SIZE):
        state[i] = scaled[i] * shrink


@inner_kernel
def face(chart: Array, offset: Array) -> None:
    """Turn the chart's axes onto `offset`, keeping the second one level."""
    azimuth = math.atan2(offset[0], offset[1])
    elevation = math.atan2(offset[2], math.sqrt(offset[0] * offset[0] + offset[1] * offset[1]))
    ca, sa, ce, se = math.cos(azimuth), math.sin(azimuth), math.cos(elevation), math.sin(elevation)
    chart[0, 0], chart[0, 1], chart[0, 2] = ce * sa, ce * ca, se
    chart[1, 0], chart[1, 1], chart[1, 2] = ca, -sa, 0.0
    chart[2, 0], chart[2, 1], chart[2, 2] = -se * sa, -se * ca, ce


@inner_kernel
def spherical_by_cartesian(state: Array, chart: Array, axis: int, slopes: Array) -> None:
    """How a state near its chart's first axis changes with position, velocity and acceleration along one world axis."""
    s = state[2]
    outward, right, up = s * chart[0, axis], s * chart[1, axis], s * chart[2, axis]
    slopes[0, 0], slopes[0, 1], slopes[0, 2] = right, up, -s * outward
    slopes[0, 3] = -state[3] * outward - state[5] * right
    slopes[0, 4] = -state[4] * outward - state[5] * up
    slopes[0, 5] = -state[5] * outward + state[3] * right + state[4] * up
    slopes[1, 3], slopes[1, 4], slopes[1, 5] = right, up, outward
    for i in range(3):
        slopes[0, ACCELERATION + i] = -state[ACCELERATION + i] * outward
        slopes[2, ACCELERATION + i] = s if i == axis else 0.0


@inner_kernel
def blend(modes: Array, weights: Array, size: int, out: Array) -> None:
    """The mean and covariance of a mixture of modes, over the first `size` states."""
    for i in range(size):
        mean = 0.0
        for m in range(len(modes)):
            mean += weights[m] * modes[m, MEAN, i]
        out[MEAN, i] = mean
        for j in range(i + 1):
            total = 0.0
            for m in range(len(modes)):
                spread = (modes[m, MEAN, i] - mean) * (modes[m, MEAN, j] - out[MEAN, j])
                total += weights[m] * (modes[m, i, j] + spread)
            out[i, j] = out[j, i] = total


@kernel
def cartesian_moments(modes: Array, chart: Array, spherical: bool, out: Array) -> None:
    """Fill `out` with the blended position and velocity (6), their covariance (36) and the modes' probabilities."""
    weights = np.empty(len(modes))
    for m in range(len(modes)):
        weights[m] = out[42 + m] = modes[m, WEIGHT, 0]
    mixed = np.empty((SIZE + 2, SIZE))
    blend(modes, weights, 6, mixed)
    state = mixed[MEAN]
    if not spherical:
        for i in range(6):
            out[i] = state[i]
            for j in range(6):
                out[6 + 6 * i + j] = mixed[i, j]
        return
    r = 1.0 / state[2]
    (ca, sa), (ce, se) = cos_sin(state[0]), cos_sin(state[1])
    jacobian = np.empty((6, 6))
    for i in range(3):
        level = ca * chart[0, i] + sa * chart[1, i]
        outward, right, up = ce * level + se * chart[2, i], ca * chart[1, i] - sa * chart[0, i], ce * chart[2, i]
        up -= se * level
        out[i] = chart[ANCHOR, i] + r * outward
        out[3 + i] = r * (state[3] * right + state[4] * up + state[5] * outward)
        jacobian[i, 0], jacobian[i, 1], jacobian[i, 2] = r * ce * right, r * up, -r * r * outward
        jacobian[i, 3] = jacobian[i, 4] = jacobian[i, 5] = 0.0
        jacobian[3 + i, 0] = r * ((state[5] * ce - state[4] * se) * right - state[3] * level)
        jacobian[3 + i, 1] = r * (state[5] * up - state[4] * outward)
        jacobian[3 + i, 2] = -r * out[3 + i]
        jacobian[3 + i, 3], jacobian[3 + i, 4], jacobian[3 + i, 5] = r * right, r * up, r * outward
    for i in range(6):
        for j in range(i + 1):
            total = 0.0
            for a in range(6):
                for b in range(6):
                    total += jacobian[i, a] * mixed[a, b] * jacobian[j, b]
            out[6 + 6 * i + j] = out[6 + 6 * j + i] = total


@inner_kernel
def factor(matrix: Array, size: int, roots: Array) -> None:
    """Cholesky's factor, a column to a row of `roots`. A direction with no variance left gets a row of zeros."""
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= roots[k, j] * roots[k, j]
            roots[j, k] = 0.0
        inverse = 1.0 / math.sqrt(pivot) if pivot > 1e-15 * matrix[j, j] else 0.0
        roots[j, j] = pivot * inverse
        for i in range(j + 1, size):
            total = matrix[i, j]
            for k in range(j):
                total -= roots[k, i] * roots[k, j]
            roots[j, i] = total * inverse

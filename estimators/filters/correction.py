"""Kernels that weigh measurements against the modes and take in the nearest."""

import math

import numpy as np

from estimators.filters import layout
from estimators.filters.coordinates import angle_of, factor, to_scaled
from estimators.filters.layout import ANCHOR, AXES, MEAN, SIZE, VALUES, VARIANCES, WEIGHT
from hil.compiled import inner_kernel, kernel
from hil.frames import Array

# One mode's view of one measurement, a row each and a column for each measured value: how the values change along
# each root of the covariance (6), the innovation, the noise (4), and the root of the innovation's covariance (4).
INNOVATION = 6
NOISE = 7
ROOT = 11
VIEW_ROWS = 15


@inner_kernel
def observe(scaled: Array, scale: float, chart: Array, measurement: Array, values: Array) -> float:
    """Fill `values` with what the sensor would read for this state, and return the range."""
    x = y = z = closing = 0.0
    for i in range(3):
        offset = scaled[i] + scale * (chart[ANCHOR, i] - measurement[layout.ORIGIN + i])
        x += measurement[AXES + i] * offset
        y += measurement[AXES + 3 + i] * offset
        z += measurement[AXES + 6 + i] * offset
        closing += offset * (scaled[3 + i] - scale * measurement[layout.ORIGIN_VELOCITY + i])
    # A sigma point can reach past infinite range.
    scale = max(scale, 1e-9)
    length = max(math.sqrt(x * x + y * y + z * z), 1e-12)
    if measurement[layout.LINEAR]:
        values[0], values[1], values[2] = x / scale, y / scale, z / scale
    else:
        values[0], values[1], values[2] = angle_of(y, x), angle_of(z, math.sqrt(x * x + y * y)), length / scale
    values[3] = closing / length / scale
    return length / scale


@inner_kernel
def innovate(
    mean: Array, roots: Array, chart: Array, spherical: bool, spread: float, measurement: Array, view: Array
) -> int:
    """Fill the slopes, innovation and noise of `view`, and return the number of values measured."""
    point = np.empty(SIZE)
    scaled = np.empty(SIZE)
    seen = np.empty((13, 4))
    # The covariance's root is triangular, so only its first columns move the position.
    columns = 3 if math.isnan(measurement[VALUES + 3]) else 6
    distance = 1.0
    for p in range(2 * columns, -1, -1):
        step = 0.0 if p == 0 else spread if p % 2 else -spread
        for i in range(6):
            point[i] = mean[i] + step * roots[max(p - 1, 0) // 2, i]
        distance = observe(scaled, to_scaled(point, chart, spherical, scaled), chart, measurement, seen[p])
    curvature = 1.0 / (spread * spread) if spread > 1.0 else 0.0
    count = 0
    for v in range(4):
        if math.isnan(measurement[VALUES + v]):
            continue
        # Measured values move to the left of `seen`, where its odd rows become bends and its first row their sum.
        centre, shift = seen[0, v], 0.0
        for k in range(6):
            ahead, behind = (seen[2 * k + 1, v], seen[2 * k + 2, v]) if k < columns else (centre, centre)
            if v == 0 and not measurement[layout.LINEAR]:
                # For a bearing that points away from the track, the points lie on both sides of ±π.
                ahead -= math.tau * np.rint((ahead - centre) / math.tau)
                behind -= math.tau * np.rint((behind - centre) / math.tau)
            view[k, count] = 0.5 * (ahead - behind) / spread
            seen[2 * k + 1, count] = 0.5 * (ahead + behind) - centre
            shift += curvature * seen[2 * k + 1, count]
        seen[0, count] = shift
        view[INNOVATION, count] = measurement[VALUES + v] - centre - shift
        for other in range(count + 1):
            noise = shift * seen[0, other]
            for k in range(columns):
                noise += curvature * seen[2 * k + 1, count] * seen[2 * k + 1, other]
            if other == count:
                leverage = 1.0 / (distance * distance) if v < 2 else 1.0 if v == 2 else 0.0
                noise += measurement[VARIANCES + v] + leverage * measurement[layout.ORIGIN_VARIANCE]
            elif v == 1:
                noise += measurement[layout.ANGLE_COVARIANCE]
            view[NOISE + count, other] = view[NOISE + other, count] = noise
        count += 1
    return count


@inner_kernel
def whiten(view: Array, count: int, inflation: float) -> float:
    """Widen the innovation's covariance by `inflation`, factor it, and return the normalised squared innovation."""
    total = np.empty((4, 4))
    for a in range(count):
        for b in range(count):
            variance = view[NOISE + a, b]
            for k in range(6):
                variance += view[k, a] * view[k, b]
            view[NOISE + a, b] += (inflation - 1.0) * variance
            total[a, b] = inflation * variance
        # Noise-free sensors and a state known exactly must not divide by zero.
        total[a, a] = total[a, a] * (1.0 + 1e-12) + 1e-30
    factor(total, count, view[ROOT:])
    surprise = 0.0
    for a in range(count):
        value = view[INNOVATION, a]
        for b in range(a):
            value -= view[ROOT + b, a] * total[0, b]
        total[0, a] = value / view[ROOT + a, a]
        surprise += total[0, a] * total[0, a]
    return surprise


@inner_kernel
def absorb(mode: Array, roots: Array, view: Array, count: int, size: int) -> None:
    """Kalman's update in Joseph's form, a sum of squares, which rounding cannot make indefinite."""
    gain = np.empty((SIZE + 1, 4))
    noisy = gain[SIZE]
    for i in range(size):
        for a in range(count):
            value = 0.0
            for k in range(6):
                value += roots[k, i] * view[k, a]
            for b in range(a):
                value -= view[ROOT + b, a] * gain[i, b]
            gain[i, a] = value / view[ROOT + a, a]
        for a in range(count - 1, -1, -1):
            for b in range(a + 1, count):
                gain[i, a] -= view[ROOT + a, b] * gain[i, b]
            gain[i, a] /= view[ROOT + a, a]
            mode[MEAN, i] += gain[i, a] * view[INNOVATION, a]
            for k in range(6):
                roots[k, i] -= gain[i, a] * view[k, a]
        for b in range(count):
            noisy[b] = 0.0
            for a in range(count):
                noisy[b] += gain[i, a] * view[NOISE + a, b]
        for j in range(i + 1):
            value = 0.0
            for k in range(6):
                value += roots[k, i] * roots[k, j]
            # The gain leaves the later roots triangular.
            for k in range(6, j + 1):
                value += roots[k, i] * roots[k, j]
            for b in range(count):
                value += noisy[b] * gain[j, b]
            mode[i, j] = mode[j, i] = value


@inner_kernel
def coupled(mode: Array, size: int) -> int:
    """How many of the first `size` states a measurement can change. Those that a model leaves idle stand apart."""
    for i in range(size - 1, 5, -1):
        for j in range(i):
            if mode[i, j] != 0.0:
                return i + 1
    return 6


@kernel
def correct_modes(
    modes: Array, chart: Array, spherical: bool, spread: float, size: int, candidates: Array, gate: float, reach: float
) -> tuple[int, float, float]:
    """Update `modes` in place with the nearest candidate. Returns its index, its surprise and its likelihood.

    The surprise is the normalised squared innovation in the mode that explains it best. Up to `gate` it counts in full,
    up to `reach` as if its variance were large enough to put it on the gate, and beyond that not at all.
    """
    roots = np.empty((len(modes), SIZE, SIZE))
    views = np.empty((len(modes), VIEW_ROWS, 4))
    surprises = np.empty(len(modes))
    for m in range(len(modes)):
        factor(modes[m], coupled(modes[m], size), roots[m])
    nearest, least, count = 0, math.inf, 0
    # With several candidates, one more turn leaves `views` describing the nearest.
    for turn in range(len(candidates) + (len(candidates) > 1)):
        index = turn if turn < len(candidates) else nearest
        for m in range(len(modes)):
            count = innovate(modes[m, MEAN], roots[m], chart, spherical, spread, candidates[index], views[m])
            surprises[m] = whiten(views[m], count, 1.0)
            if surprises[m] < least:
                nearest, least = index, surprises[m]
    if not least <= reach or least == math.inf:
        return nearest, least, 0.0
    inflation = max(1.0, least / gate)
    total = 0.0
    for m in range(len(modes)):
        surprise = surprises[m] if inflation == 1.0 else whiten(views[m], count, inflation)
        likelihood = math.exp(-0.5 * (surprise - least / inflation))
        for a in range(count):
            likelihood *= views[0, ROOT + a, a] / views[m, ROOT + a, a]
        # The floor keeps a mode revivable.
        modes[m, WEIGHT, 0] = max(modes[m, WEIGHT, 0] * likelihood, 1e-200)
        total += modes[m, WEIGHT, 0]
        absorb(modes[m], roots[m], views[m], count, coupled(modes[m], size))
    for m in range(len(modes)):
        modes[m, WEIGHT, 0] /= total
    density = total * math.exp(-0.5 * least / inflation)
    for a in range(count):
        density /= math.sqrt(math.tau) * views[0, ROOT + a, a]
    return nearest, least, density

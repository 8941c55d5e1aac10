"""Kernels that mix the modes and carry each one forward in time.

Ferdowsi and Sabzikar give the motion in modified spherical coordinates as differential equations. Moving the
Cartesian state divided by range solves those equations exactly, for a step of any length.
"""

import math

import numpy as np

from estimators.filters import layout
from estimators.filters.coordinates import blend, cos_sin, face, factor, from_scaled, spherical_by_cartesian, to_scaled
from estimators.filters.layout import ACCELERATION, ANCHOR, KIND, MEAN, MODE_ROWS, SIZE, TURN, WEIGHT
from hil.compiled import inner_kernel, kernel
from hil.frames import Array


@inner_kernel
def move(x: Array, kind: float, dt: float) -> None:
    """Advance a Cartesian state in place. States that the model does not carry become zero."""
    if kind == layout.CONSTANT_ACCELERATION:
        for i in range(3):
            x[i] += (x[3 + i] + 0.5 * x[ACCELERATION + i] * dt) * dt
            x[3 + i] += x[ACCELERATION + i] * dt
        x[TURN] = 0.0
        return
    if kind == layout.CONSTANT_VELOCITY:
        x[TURN] = 0.0
    half = 0.5 * x[TURN] * dt
    c, s = cos_sin(half)
    # The chord of the arc points along the velocity at half time.
    chord = dt * s / half if abs(half) > 1e-9 else dt
    east, north = c * x[3] + s * x[4], c * x[4] - s * x[3]
    x[0] += chord * east
    x[1] += chord * north
    x[2] += dt * x[5]
    x[3], x[4] = c * east + s * north, c * north - s * east
    x[ACCELERATION] = x[ACCELERATION + 1] = x[ACCELERATION + 2] = 0.0


@inner_kernel
def add_noise(mode: Array, model: Array, dt: float, chart: Array, spherical: bool, size: int) -> None:
    """Add the exact covariance of white acceleration, or of white jerk, to the lower triangle."""
    slopes = np.empty((3, SIZE))
    column = np.empty(SIZE)
    jerk = model[KIND] == layout.CONSTANT_ACCELERATION
    for axis in range(3):
        density = model[layout.VERTICAL_NOISE] if axis == 2 else model[layout.HORIZONTAL_NOISE]
        if axis == 2 and density == 0.0:
            break
        for i in range(SIZE):
            slopes[0, i] = slopes[1, i] = slopes[2, i] = 0.0
        if spherical:
            spherical_by_cartesian(mode[MEAN], chart, axis, slopes)
        else:
            slopes[0, axis] = slopes[1, 3 + axis] = slopes[2, ACCELERATION + axis] = 1.0
        root = math.sqrt(density * dt)
        # The three columns of a square root of the covariance of position, velocity and acceleration.
        for k in range(3):
            if k == 0:
                p, v, a = (dt * dt / 6.0, dt / 2.0, 1.0) if jerk else (dt / 2.0, 1.0, 0.0)
            elif k == 1:
                p, v, a = (dt * dt / 48.0**0.5, dt / 12.0**0.5, 0.0) if jerk else (dt / 12.0**0.5, 0.0, 0.0)
            else:
                p, v, a = dt * dt / 720.0**0.5 if jerk else 0.0, 0.0, 0.0
            p, v, a = p * root, v * root, a * root
            if k == 2 and not jerk:
                a = math.sqrt(model[layout.IDLE_ACCELERATION])
            for i in range(size):
                column[i] = p * slopes[0, i] + v * slopes[1, i] + a * slopes[2, i]
                if column[i] != 0.0:
                    for j in range(i + 1):
                        mode[i, j] += column[i] * column[j]
    turning = model[KIND] == layout.COORDINATED_TURN
    mode[TURN, TURN] += model[layout.TURN_NOISE] * dt if turning else model[layout.IDLE_TURN]


@kernel
def predict_modes(
    modes: Array,
    chart: Array,
    models: Array,
    spherical: bool,
    spread: float,
    size: int,
    switching: float,
    dt: float,
    out: Array,
    out_chart: Array,
) -> None:
    """One IMM prediction into `out`. `out_chart` comes with its anchor set, and is turned onto the target.

    `switching` is the probability of having changed to each other model, and `size` the number of states in use.
    """
    count = len(modes)
    weights = np.empty(count)
    mixed = np.empty((MODE_ROWS, SIZE))
    roots = np.empty((SIZE, SIZE))
    moved = np.empty((2 * SIZE + 1, SIZE))
    point = np.empty(SIZE)
    scaled = np.empty(SIZE)
    curvature = 1.0 / (spread * spread) if spread > 1.0 else 0.0
    for m in range(count):
        total = 0.0
        for k in range(count):
            weights[k] = modes[k, WEIGHT, 0] * (1.0 - (count - 1) * switching if k == m else switching)
            total += weights[k]
        for k in range(count):
            weights[k] /= total
        kind = models[m, KIND]
        # States beyond these do not move the target under this model.
        carried = SIZE if kind == layout.CONSTANT_ACCELERATION else TURN + (kind == layout.COORDINATED_TURN)
        blend(modes, weights, carried, mixed)
        factor(mixed, carried, roots)
        for p in range(2 * carried + 1):
            step = 0.0 if p == 0 else spread if p % 2 else -spread
            for i in range(SIZE):
                point[i] = mixed[MEAN, i] + step * roots[max(p - 1, 0) // 2, i] if i < carried else 0.0
            scale = to_scaled(point, chart, spherical, scaled)
            move(scaled, kind, dt)
            if spherical:
                for i in range(3):
                    scaled[i] -= scale * (out_chart[ANCHOR, i] - chart[ANCHOR, i])
                if m == 0 and p == 0:
                    face(out_chart, scaled)
                from_scaled(scaled, scale, out_chart, point)
            for i in range(SIZE):
                moved[p, i] = point[i] if spherical else scaled[i]
        # Split each pair of points into a slope and a bend. The covariance is then a sum of squares.
        for i in range(SIZE):
            shift = 0.0
            for k in range(carried):
                ahead, behind = moved[2 * k + 1, i], moved[2 * k + 2, i]
                bend = 0.5 * (ahead + behind) - moved[0, i]
                shift += curvature * bend
                moved[2 * k + 1, i] = 0.5 * (ahead - behind) / spread
                moved[2 * k + 2, i] = bend / spread if curvature else 0.0
            out[m, MEAN, i] = moved[0, i] + shift
            moved[0, i] = shift
        for i in range(size):
            for j in range(i + 1):
                covariance = 0.0
                if i < carried:
                    for p in range(2 * carried + 1):
                        covariance += moved[p, i] * moved[p, j]
                out[m, i, j] = covariance
        add_noise(out[m], models[m], dt, out_chart, spherical, size)
        for i in range(size):
            for j in range(i):
                out[m, j, i] = out[m, i, j]
        out[m, WEIGHT, 0] = total

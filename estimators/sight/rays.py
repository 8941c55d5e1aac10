"""Kernels that turn a pixel, or a sensor's own angles, into a world bearing with its covariance."""

import math

from hil.compiled import inner_kernel, kernel
from hil.frames import Array

# Azimuth, elevation, and the variance across, the covariance and the variance upward.
Ray = tuple[float, float, float, float, float]


@inner_kernel
def _distort(x: float, y: float, lens: Array) -> tuple[float, float]:
    r2 = x * x + y * y
    radial = (1 + r2 * (lens[4] + r2 * (lens[5] + r2 * lens[8]))) / (
        1 + r2 * (lens[9] + r2 * (lens[10] + r2 * lens[11]))
    )
    return (
        x * radial + 2 * lens[6] * x * y + lens[7] * (r2 + 2 * x * x),
        y * radial + lens[6] * (r2 + 2 * y * y) + 2 * lens[7] * x * y,
    )


@kernel
def body_ray(
    ray: tuple[float, float, float],
    first: tuple[float, float, float],
    second: tuple[float, float, float],
    rotation: Array,
    tremors: Array,
) -> Ray:
    """A vector in a sensor's axes, with two independent one-sigma errors of it, as a world bearing.

    Each row of `tremors` is a world axis about which the sensor's attitude is uncertain, and that variance.
    """
    east = rotation[0, 0] * ray[0] + rotation[0, 1] * ray[1] + rotation[0, 2] * ray[2]
    north = rotation[1, 0] * ray[0] + rotation[1, 1] * ray[1] + rotation[1, 2] * ray[2]
    up = rotation[2, 0] * ray[0] + rotation[2, 1] * ray[1] + rotation[2, 2] * ray[2]
    length = math.sqrt(east * east + north * north + up * up)
    azimuth, elevation = math.atan2(east, north), math.atan2(up, math.sqrt(east * east + north * north))
    ca, sa, ce, se = math.cos(azimuth), math.sin(azimuth), math.cos(elevation), math.sin(elevation)
    across = shared = upward = 0.0
    for k in range(2 + len(tremors)):
        a = b = 0.0
        if k < 2:
            error = first if k == 0 else second
            for i in range(3):
                a += (ca * rotation[0, i] - sa * rotation[1, i]) * error[i] / length
                b += (ce * rotation[2, i] - se * (sa * rotation[0, i] + ca * rotation[1, i])) * error[i] / length
        else:
            sigma = math.sqrt(tremors[k - 2, 3])
            a = (se * (sa * tremors[k - 2, 0] + ca * tremors[k - 2, 1]) - ce * tremors[k - 2, 2]) * sigma
            b = (ca * tremors[k - 2, 0] - sa * tremors[k - 2, 1]) * sigma
        across += a * a
        shared += a * b
        upward += b * b
    return azimuth % math.tau, elevation, across, shared, upward


@kernel
def pixel_ray(u: float, v: float, sigma_px: float, lens: Array, rotation: Array, tremors: Array) -> Ray:
    """Undistort a pixel by Newton's method. All NaN if the lens model sends no ray there.

    `lens` holds fx, fy, cx, cy and OpenCV's eight coefficients.
    """
    want_x, want_y = (u - lens[2]) / lens[0], (v - lens[3]) / lens[1]
    x, y, h = want_x, want_y, 1e-7
    for _ in range(40):
        got_x, got_y = _distort(x, y, lens)
        xx, yx = _distort(x + h, y, lens)
        xy, yy = _distort(x, y + h, lens)
        xx, yx, xy, yy = (xx - got_x) / h, (yx - got_y) / h, (xy - got_x) / h, (yy - got_y) / h
        determinant = xx * yy - xy * yx
        if not (determinant > 0 and xx > 0):
            # Past the radius at which the polynomial folds back.
            x, y = 0.8 * x, 0.8 * y
            continue
        if abs(got_x - want_x) + abs(got_y - want_y) < 1e-12:
            su, sv = sigma_px / lens[0] / determinant, sigma_px / lens[1] / determinant
            return body_ray((1.0, x, y), (0.0, yy * su, -yx * su), (0.0, -xy * sv, xx * sv), rotation, tremors)
        x += (yy * (want_x - got_x) - xy * (want_y - got_y)) / determinant
        y += (xx * (want_y - got_y) - yx * (want_x - got_x)) / determinant
    return math.nan, math.nan, math.nan, math.nan, math.nan

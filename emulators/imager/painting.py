"""Kernels that paint a scene and expose it. A scene is 16-bit, in 64ths of the frame's counts."""

import math

import numpy as np
from numpy.typing import NDArray

from emulators.world import Frame
from hil.compiled import inner_kernel, kernel
from hil.frames import Array

Scene = NDArray[np.int16]
Rows = NDArray[np.bool_]
Floats = NDArray[np.float32]

FINE = 64
# The sky is worked out every so many pixels, and interpolated between.
SKY_STEP = 32


@inner_kernel
def _sky(rise: float, horizon: float, zenith: float) -> float:
    """The level at the sine of an elevation. It changes fastest near the horizon, as the air mass does."""
    return horizon + (zenith - horizon) * 1.3 * rise / (rise + 0.3)


@kernel
def survey_sky(bands: Scene, rays: Array, rotation: Array, horizon: float, zenith: float) -> bool:
    """Fill `bands` with every SKY_STEP-th row of sky, from a ray every SKY_STEP pixels. False if ground is in view."""
    for row in range(rays.shape[0]):
        left = np.float32(0)
        for column in range(rays.shape[1]):
            x, y, z = rays[row, column, 0], rays[row, column, 1], rays[row, column, 2]
            rise = rotation[2, 0] * x + rotation[2, 1] * y + rotation[2, 2] * z
            if rise < 0:
                return False
            right = np.float32(FINE * _sky(rise, horizon, zenith))
            if column:
                slope, first = (right - left) / np.float32(SKY_STEP), np.uint64((column - 1) * SKY_STEP)
                for u in range(SKY_STEP):
                    bands[row, first + np.uint64(u)] = np.int32(left + slope * np.float32(u))
            left = right
    return True


@inner_kernel
def _between(above: np.int16, below: np.int16, part: np.int16) -> np.int16:
    """In 16 bits throughout, so that the processor does 16 pixels at once. `part` is in 32768ths."""
    return np.int16(above + np.int16((np.int32(np.int16(2 * (below - above))) * np.int32(part)) >> 16))


@kernel
def paint_sky(scene: Scene, painted: Rows, bands: Scene, top: int, bottom: int) -> None:
    """Fill with sky those rows from `top` up to `bottom` that are not painted yet, and mark them."""
    for v in range(max(top, 0), min(bottom, len(scene))):
        if not painted[v]:
            painted[v] = True
            above, below, line = bands[v // SKY_STEP], bands[v // SKY_STEP + 1], scene[v]
            part = np.int16(v % SKY_STEP * (32768 // SKY_STEP))
            for u in range(len(line)):
                line[u] = _between(above[u], below[u], part)


@kernel
def paint_landscape(
    scene: Scene,
    rays: Floats,
    position: Array,
    rotation: Array,
    texture: Floats,
    levels: tuple[float, float, float, float],
    extinction: float,
    texel_m: float,
    pixel_angle: float,
) -> None:
    """Sky, and flat mottled ground fading into haze, a ray for each pixel of `scene`.

    `levels` are the horizon, the zenith, the ground and its mottling. The texture's side is a power of two.
    """
    horizon, zenith, ground, mottling = levels
    # A sensor on the ground still stands on a tripod.
    height, mask = max(position[2], 1.5), len(texture) - 1
    for v in range(scene.shape[0]):
        for u in range(scene.shape[1]):
            x, y, z = rays[v, u, 0], rays[v, u, 1], rays[v, u, 2]
            rise = rotation[2, 0] * x + rotation[2, 1] * y + rotation[2, 2] * z
            if rise > -1e-7:
                scene[v, u] = FINE * _sky(rise, horizon, zenith)
                continue
            distance = height / -rise
            east = (position[0] + distance * (rotation[0, 0] * x + rotation[0, 1] * y + rotation[0, 2] * z)) / texel_m
            north = (position[1] + distance * (rotation[1, 0] * x + rotation[1, 1] * y + rotation[1, 2] * z)) / texel_m
            i, j = math.floor(north), math.floor(east)
            a, b, i, j, k, m = north - i, east - j, i & mask, j & mask, (i + 1) & mask, (j + 1) & mask
            near, far = texture[i, j], texture[k, j]
            near, far = near + b * (texture[i, m] - near), far + b * (texture[k, m] - far)
            # Patches smaller than a pixel average out rather than alias.
            footprint = distance * distance * pixel_angle / (8 * height * texel_m)
            level = ground + mottling * (near + a * (far - near)) / (1 + footprint * footprint)
            scene[v, u] = FINE * (horizon + (level - horizon) * math.exp(-extinction * distance))


@kernel
def paint_sprite(
    scene: Scene, sprite: Floats, u: float, v: float, smear_u: float, smear_v: float, level: float, opacity: float
) -> None:
    """Lay a shape over the scene, centred on (u, v) and drawn out along the smear. Its centroid is kept exactly."""
    rows, columns = sprite.shape
    left, top = u - (columns - 1) / 2, v - (rows - 1) / 2
    u0, v0 = math.floor(left - abs(smear_u) / 2) - 1, math.floor(top - abs(smear_v) / 2) - 1
    width, height = columns + int(abs(smear_u)) + 5, rows + int(abs(smear_v)) + 5
    cover = np.empty((height, width), np.float32)
    for i in range(height):
        for j in range(width):
            cover[i, j] = 0
    copies = 1 + int(math.sqrt(smear_u * smear_u + smear_v * smear_v))
    for copy in range(copies):
        along = (copy + 0.5) / copies - 0.5
        x, y = left + along * smear_u - u0, top + along * smear_v - v0
        for corner in range(4):
            across, down = corner % 2, corner // 2
            weight = np.float32(abs(1 - across - x % 1) * abs(1 - down - y % 1) * opacity / copies)
            # Unsigned indices need no check for being negative, which would keep the loop from being vectorised.
            row, column = np.uint64(int(y) + down), np.uint64(int(x) + across)
            for i in range(rows):
                for j in range(columns):
                    cover[row + np.uint64(i), column + np.uint64(j)] += weight * sprite[i, j]
    first, full = max(0, -u0), np.float32(FINE * level)
    for i in range(max(0, -v0), min(height, scene.shape[0] - v0)):
        line, shares = scene[v0 + i, u0 + first :], cover[i, first:]
        for j in range(min(len(line), len(shares))):
            behind = np.float32(line[j])
            line[j] = np.int32(behind + shares[j] * (full - behind) + np.float32(0.5))


@kernel
def expose(scene: Scene, painted: Rows, bands: Scene, noise: NDArray[np.int8], gain: np.int16, frame: Frame) -> None:
    """Add noise times gain, round and clip. Rows that were not painted are sky, and skip the scene's memory."""
    height, width = frame.shape
    for v in range(height):
        above, below = (scene[v], scene[v]) if painted[v] else (bands[v // SKY_STEP], bands[v // SKY_STEP + 1])
        part, grain, line = np.int16(v % SKY_STEP * (32768 // SKY_STEP)), noise[v * width :], frame[v]
        for u in range(width):
            level = np.int16(np.int16(_between(above[u], below[u], part) + np.int16(grain[u]) * gain + FINE // 2) >> 6)
            line[u] = min(max(level, np.int16(0)), np.int16(255))

"""Kernels that paint a scene and expose it. A scene is 16-bit, in 64ths of the frame's counts."""

import math

import numpy as np
from numpy.typing import NDArray

from emulators.world import Frame
from hil.compiled import inner_kernel, kernel
from hil.frames import Array

Scene = NDArray[np.uint16]
Floats = NDArray[np.float32]

FINE = 64
# The sky is worked out every so many pixels, and interpolated between.
SKY_STEP = 32


@inner_kernel
def _sky(rise: float, horizon: float, zenith: float) -> float:
    """The level at the sine of an elevation. It changes fastest near the horizon, as the air mass does."""
    return horizon + (zenith - horizon) * 1.3 * rise / (rise + 0.3)


@kernel
def paint_sky(scene: Scene, rays: Array, rotation: Array, horizon: float, zenith: float) -> bool:
    """Fill the scene with sky, from the rays at every SKY_STEP pixels. Returns False if any ground is in view."""
    height, width = scene.shape
    above, below = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(rays.shape[0]):
        above, below = below, above
        left = 0.0
        for column in range(rays.shape[1]):
            ray = rays[row, column]
            rise = rotation[2, 0] * ray[0] + rotation[2, 1] * ray[1] + rotation[2, 2] * ray[2]
            if rise < 0:
                return False
            right = FINE * _sky(rise, horizon, zenith)
            for u in range(max(column - 1, 0) * SKY_STEP, min(column * SKY_STEP, width)):
                below[u] = left + (right - left) * (u / SKY_STEP - column + 1)
            left = right
        for v in range(max(row - 1, 0) * SKY_STEP, min(row * SKY_STEP, height)):
            part, line = np.float32(v / SKY_STEP - row + 1), scene[v]
            for x in range(width):
                line[x] = np.int32(above[x] + (below[x] - above[x]) * part)
    return True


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
            share = abs(1 - across - x % 1) * abs(1 - down - y % 1)
            weight = np.float32(share * opacity / copies)
            for i in range(rows):
                line, source = cover[int(y) + down + i, int(x) + across :], sprite[i]
                for j in range(columns):
                    line[j] += weight * source[j]
    for i in range(max(0, -v0), min(height, scene.shape[0] - v0)):
        for j in range(max(0, -u0), min(width, scene.shape[1] - u0)):
            behind = scene[v0 + i, u0 + j]
            scene[v0 + i, u0 + j] = behind + cover[i, j] * (FINE * level - behind) + 0.5


@kernel
def expose(scene: Scene, noise: NDArray[np.int16], frame: Frame) -> None:
    """Add noise, round to whole counts and clip. All three arrays are flat."""
    for i in range(len(frame)):
        level = np.int16(np.int16(scene[i]) + noise[i] + FINE // 2) >> 6
        frame[i] = min(max(np.int16(level), np.int16(0)), np.int16(255))

"""Kernels that find what stands out in a frame and weigh it."""

import math

import numpy as np
from numpy.typing import NDArray

from emulators.world import Frame
from hil.compiled import inner_kernel, kernel
from hil.frames import Array

# The span between the least and greatest of a tile's thousand noisy pixels, in deviations.
_SPAN_SIGMAS = 6.5
# A tile's background comes from this many tiles on each side of it.
_AROUND = 4
# The width of the ring of background around a blob, in pixels.
_RING = 3
# Outlying pixels within this many of a blob belong to it.
_JOIN = 2

# u, v, their deviation and the strength; then left, top, right and bottom, of which the last two are outside.
Weighed = tuple[float, float, float, float, int, int, int, int]


@inner_kernel
def _quantile(values: NDArray[np.int16], row: int, column: int, part: float, counts: NDArray[np.int16]) -> int:
    for level in range(256):
        counts[level] = 0
    for i in range(row - _AROUND, row + _AROUND + 1):
        for j in range(column - _AROUND, column + _AROUND + 1):
            counts[values[min(max(i, 0), values.shape[0] - 1), min(max(j, 0), values.shape[1] - 1)]] += 1
    left = part * (2 * _AROUND + 1) ** 2
    for level in range(256):
        left -= counts[level]
        if left <= 0:
            return level
    return 255


@inner_kernel
def _ridge(values: NDArray[np.int16], row: int, column: int) -> int:
    """The highest level that runs right across the tiles around, as the glow along the horizon does."""
    last_row, last_column = values.shape[0] - 1, values.shape[1] - 1
    across = down = 255
    for a in range(-_AROUND, _AROUND + 1):
        in_column = in_row = 0
        for b in range(-_AROUND, _AROUND + 1):
            in_column = max(in_column, values[min(max(row + b, 0), last_row), min(max(column + a, 0), last_column)])
            in_row = max(in_row, values[min(max(row + a, 0), last_row), min(max(column + b, 0), last_column)])
        across, down = min(across, in_column), min(down, in_row)
    return max(across, down)


@inner_kernel
def _screen_tiles(
    frame: Frame, tile: int, threshold_sigma: float, least_margin: int, limits: NDArray[np.int16]
) -> None:
    """Fill `limits` with a flag for each tile that holds an outlier, then the least and greatest ordinary levels.

    Ordinary is what most of the tiles around reach, widened in proportion to their span. So the threshold follows
    noise and clutter, and near the horizon both sky and ground are ordinary.
    """
    height, width = frame.shape
    _, rows, columns = limits.shape
    tiles = np.empty((3, rows, columns), np.int16)
    darkest, brightest = np.empty(width, np.uint8), np.empty(width, np.uint8)
    counts = np.empty(256, np.int16)
    quietest = 255
    for row in range(rows):
        for x in range(width):
            darkest[x], brightest[x] = 255, 0
        for v in range(row * tile, min((row + 1) * tile, height)):
            line = frame[v]
            for x in range(width):
                darkest[x], brightest[x] = min(darkest[x], line[x]), max(brightest[x], line[x])
        for column in range(columns):
            least, most = darkest[column * tile :], brightest[column * tile :]
            low, high = least[0], most[0]
            for x in range(min(tile, len(least))):
                low, high = min(low, least[x]), max(high, most[x])
            tiles[0, row, column], tiles[1, row, column], tiles[2, row, column] = low, high, high - low
            quietest = min(quietest, tiles[2, row, column])
    widening = threshold_sigma / _SPAN_SIGMAS - 0.5
    for row in range(rows):
        for column in range(columns):
            limits[0, row, column] = 0
            # An outlier widens its own tile's span, so most tiles need no closer look.
            if tiles[2, row, column] <= quietest * (1 + widening):
                continue
            margin = max(int(widening * _quantile(tiles[2], row, column, 0.5, counts) + 0.5), least_margin)
            floor = _quantile(tiles[0], row, column, 1 / 3, counts) - margin
            ceiling = _quantile(tiles[1], row, column, 2 / 3, counts) + margin
            ceiling = max(ceiling, _ridge(tiles[1], row, column) + 2 * margin // 3)
            limits[0, row, column] = tiles[0, row, column] < floor or tiles[1, row, column] > ceiling
            limits[1, row, column], limits[2, row, column] = floor, ceiling


@inner_kernel
def _mean(frame: Frame, left: int, top: int, right: int, bottom: int) -> float:
    total = 0
    for v in range(top, bottom):
        for u in range(left, right):
            total += frame[v, u]
    return total / ((right - left) * (bottom - top))


@inner_kernel
def _silhouette(frame: Frame, box: NDArray[np.int64], sign: float, clutter: float) -> tuple[float, float, float, float]:
    """The centroid of what passes the threshold, its deviation and its strength. The background plays no part."""
    threshold = box[5] if sign > 0 else box[4]
    strength = passed = area = moment_u = moment_v = 0.0
    for v in range(box[1], box[3]):
        for u in range(box[0], box[2]):
            excess = max(sign * (np.int64(frame[v, u]) - threshold), 0.0)
            strength, passed = strength + excess, passed + (excess > 0)
    for v in range(box[1], box[3]):
        for u in range(box[0], box[2]):
            # Capped, so that a part seen against the sky counts no more than a part seen against the ground.
            weight = min(max(sign * (np.int64(frame[v, u]) - threshold), 0.0), 0.5 * strength / passed)
            area, moment_u, moment_v = area + weight, moment_u + weight * u, moment_v + weight * v
    # The edge moves by a part of the blur wherever the background behind it differs.
    sigma = 0.02 + 0.9 * clutter / (clutter + strength / passed)
    return moment_u / area, moment_v / area, sigma, strength


@inner_kernel
def _weigh(frame: Frame, box: NDArray[np.int64], threshold_sigma: float, largest: int) -> Weighed:
    """The centroid of a blob's contrast, its deviation, its strength, and the box that held it.

    The box first grows over the parts that were too faint for the threshold. The strength is zero for a blob that
    the frame's edge cuts.
    """
    height, width = frame.shape
    left, top, right, bottom = box[0], box[1], box[2], box[3]
    background, spread = (box[4] + box[5]) / 2, (box[5] - box[4]) / (2 * threshold_sigma)
    sign = 1.0 if _mean(frame, left, top, right, bottom) > background else -1.0
    for _ in range(largest):
        if left < 1 or top < 1 or right >= width or bottom >= height:
            return 0.0, 0.0, 0.0, 0.0, left, top, right, bottom
        # The background is known to a count or so, however little noise there is.
        upright = max(spread * (0.5 + 2 / math.sqrt(bottom - top)), 1.6)
        level = max(spread * (0.5 + 2 / math.sqrt(right - left)), 1.6)
        grow_left = sign * (_mean(frame, left - 1, top, left, bottom) - background) > upright
        grow_right = sign * (_mean(frame, right, top, right + 1, bottom) - background) > upright
        grow_top = sign * (_mean(frame, left, top - 1, right, top) - background) > level
        grow_bottom = sign * (_mean(frame, left, bottom, right, bottom + 1) - background) > level
        if not (grow_left or grow_right or grow_top or grow_bottom):
            break
        left, right, top, bottom = left - grow_left, right + grow_right, top - grow_top, bottom + grow_bottom
    # The skirt of the blur lies outside any threshold.
    pad = 2 + (right - left + bottom - top + 12) // 24
    left, top, right, bottom = max(left - pad, 0), max(top - pad, 0), min(right + pad, width), min(bottom + pad, height)
    ring = max(min(_RING, left, top, width - right, height - bottom), 0)
    if ring == 0:
        return 0.0, 0.0, 0.0, 0.0, left, top, right, bottom
    # Sums over the box and over the ring, about their common centre.
    middle_u, middle_v = (left + right - 1) / 2, (top + bottom - 1) / 2
    sums = np.empty((2, 8))
    for k in range(8):
        sums[0, k] = sums[1, k] = 0.0
    for v in range(top - ring, bottom + ring):
        for part in range(3):
            inside = part == 1 and top <= v < bottom
            first = left - ring if part == 0 else left if part == 1 else right
            count = right - left if part == 1 else ring
            total = moment = squares = steps = 0
            line = frame[v, first:]
            for i in range(count):
                total += line[i]
                moment += i * line[i]
            if not inside:
                for i in range(count):
                    step = np.int64(line[i]) - frame[v + 1 if v < top - 1 or top <= v < bottom else v - 1, first + i]
                    squares += np.int64(line[i]) * line[i]
                    steps += step * step
            x, y, row = first - middle_u, v - middle_v, sums[0 if inside else 1]
            row[0] += count
            row[1] += total
            row[2] += moment + x * total
            row[3] += y * total
            row[4] += count * (x * x + x * (count - 1) + (count - 1) * (2 * count - 1) / 6)
            row[5] += count * y * y
            row[6] += squares
            row[7] += steps
    inner, around = sums[0], sums[1]
    # A plane through the ring takes out the sky's gradient.
    base, slope_u, slope_v = around[1] / around[0], around[2] / around[4], around[3] / around[5]
    scatter = (around[6] - base * around[1] - slope_u * around[2] - slope_v * around[3]) / (around[0] - 3)
    noise = max(min(around[7] / (2 * around[0]), scatter), 1 / 12)
    if scatter > noise * (1.5 + 4 / math.sqrt(around[0])):
        # No plane fits mottled ground or the horizon.
        u_px, v_px, sigma, strength = _silhouette(frame, box, sign, math.sqrt(scatter))
        return u_px, v_px, sigma, strength, box[0] - pad, box[1] - pad, box[2] + pad, box[3] + pad
    mass = inner[1] - base * inner[0]
    du, dv = (inner[2] - slope_u * inner[4]) / mass, (inner[3] - slope_v * inner[5]) / mass
    if not (sign * mass > 0 and abs(du) < (right - left) / 2 and abs(dv) < (bottom - top) / 2):
        return 0.0, 0.0, 0.0, 0.0, left, top, right, bottom
    leverage = (inner[4] * (1 + inner[4] / around[4]) + inner[5] * (1 + inner[5] / around[5])) / 2
    leverage += (du * du + dv * dv) / 2 * inner[0] * (1 + inner[0] / around[0])
    return (
        middle_u + du,
        middle_v + dv,
        math.sqrt(leverage * max(scatter, noise)) / abs(mass),
        abs(mass),
        left,
        top,
        right,
        bottom,
    )


@inner_kernel
def _join(boxes: NDArray[np.int64], count: int, left: int, top: int, right: int, floor: int, ceiling: int) -> int:
    """Merge a run of outlying pixels, and all the boxes that it touches, into one. Returns the new count of boxes."""
    bottom, index = top + 1, 0
    while index < count:
        near = boxes[index, 0] <= right + _JOIN and left <= boxes[index, 2] + _JOIN
        if near and boxes[index, 1] <= bottom + _JOIN and top <= boxes[index, 3] + _JOIN:
            left, top = min(left, boxes[index, 0]), min(top, boxes[index, 1])
            right, bottom = max(right, boxes[index, 2]), max(bottom, boxes[index, 3])
            count -= 1
            for k in range(6):
                boxes[index, k] = boxes[count, k]
            index = 0
        else:
            index += 1
    if count == len(boxes):
        return count
    boxes[count, 0], boxes[count, 1], boxes[count, 2], boxes[count, 3] = left, top, right, bottom
    boxes[count, 4], boxes[count, 5] = floor, ceiling
    return count + 1


@kernel
def find_blobs(frame: Frame, tile: int, threshold_sigma: float, least_margin: int, found: Array) -> int:
    """Fill rows of `found` with each blob's strength, centroid and its deviation, and return how many there are."""
    height, width = frame.shape
    limits = np.empty((3, (height + tile - 1) // tile, (width + tile - 1) // tile), np.int16)
    _screen_tiles(frame, tile, threshold_sigma, least_margin, limits)
    boxes = np.empty((len(found), 6), np.int64)
    count = 0
    for row in range(limits.shape[1]):
        for column in range(limits.shape[2]):
            floor, ceiling = limits[1, row, column], limits[2, row, column]
            for v in range(row * tile, min((row + 1) * tile, height) if limits[0, row, column] else 0):
                start, end = -1, min((column + 1) * tile, width)
                for u in range(column * tile, end + 1):
                    if u < end and not floor <= frame[np.uint64(v), np.uint64(u)] <= ceiling:
                        start = u if start < 0 else start
                    elif start >= 0:
                        count, start = _join(boxes, count, start, v, u, floor, ceiling), -1
    blobs = 0
    while True:
        largest, area = -1, 0
        for index in range(count):
            if (boxes[index, 2] - boxes[index, 0]) * (boxes[index, 3] - boxes[index, 1]) > area:
                largest, area = index, (boxes[index, 2] - boxes[index, 0]) * (boxes[index, 3] - boxes[index, 1])
        if largest < 0:
            return blobs
        u_px, v_px, sigma_px, strength, left, top, right, bottom = _weigh(
            frame, boxes[largest], threshold_sigma, 4 * tile
        )
        if strength:
            found[blobs, 0], found[blobs, 1], found[blobs, 2], found[blobs, 3] = strength, u_px, v_px, sigma_px
            blobs += 1
        # A faint target breaks into specks, all of which the first one's box has grown over.
        for index in range(count):
            if left <= (boxes[index, 0] + boxes[index, 2]) / 2 <= right:
                covered = top <= (boxes[index, 1] + boxes[index, 3]) / 2 <= bottom
                boxes[index, 2] = boxes[index, 0] if covered else boxes[index, 2]

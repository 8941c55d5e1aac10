"""Compiled predictions for many candidate plans: where each leads, what it learns and how near it passes."""

import math

from hil.compiled import inner_kernel, kernel
from hil.frames import Array

# Keeps azimuth information finite straight overhead, at the angle that `estimators.bounds` uses.
_LEAST_COSINE_SQUARED = 1e-8
# An escape is a half turn at the limit, flown in this many arcs.
_ESCAPE_ARCS = 12


@inner_kernel
def _arc(east: float, north: float, heading: float, length: float, turn: float) -> tuple[float, float, float]:
    chord = length if turn == 0 else length * math.sin(turn / 2) / (turn / 2)
    return east + chord * math.sin(heading + turn / 2), north + chord * math.cos(heading + turn / 2), heading + turn


@kernel
def fly(turns: Array, length: float, paths: Array) -> None:
    """Extend each of `paths` (plans, steps + 1, 3) from its first east, north and heading, by arcs of `turns`."""
    for plan in range(turns.shape[0]):
        east, north, heading = paths[plan, 0, 0], paths[plan, 0, 1], paths[plan, 0, 2]
        for step in range(turns.shape[1]):
            east, north, heading = _arc(east, north, heading, length, turns[plan, step])
            paths[plan, step + 1, 0], paths[plan, step + 1, 1], paths[plan, step + 1, 2] = east, north, heading


@kernel
def gather(
    paths: Array,
    height: float,
    cloud: Array,
    move: Array,
    growth: Array,
    circle: Array,
    noise: Array,
    information: Array,
) -> None:
    """Extend `information` (plans, steps + 1, 3, 3) from its first matrix, with one bearing after each step.

    The bearing's information is the mean over `cloud`, whose rows are east, north, up and weight. In a step the
    cloud shifts by `move` and its variances rise by `growth`. `noise` holds the inverse variances of azimuth, of the
    angle across the line of sight and of elevation. A bearing from inside the keep-out `circle` counts as one from
    its edge, so a plan gains nothing by a pass that the aircraft will not be allowed to fly.
    """
    for plan in range(paths.shape[0]):
        for step in range(1, paths.shape[1]):
            east = paths[plan, step, 0] - step * move[0]
            north = paths[plan, step, 1] - step * move[1]
            up = height - step * move[2]
            apart = math.sqrt((east - circle[0]) ** 2 + (north - circle[1]) ** 2)
            if 0 < apart < circle[4]:
                east = circle[0] + (east - circle[0]) * circle[4] / apart
                north = circle[1] + (north - circle[1]) * circle[4] / apart
            ee = en = eu = nn = nu = uu = 0.0
            for point in range(cloud.shape[0]):
                x, y, z = cloud[point, 0] - east, cloud[point, 1] - north, cloud[point, 2] - up
                whole = x * x + y * y + z * z + 1e-12
                level = x * x + y * y + _LEAST_COSINE_SQUARED * whole
                by_whole, by_level = 1 / whole, 1 / level
                ring = cloud[point, 3] * noise[2] * by_whole * by_whole
                side = cloud[point, 3] * by_level * (noise[0] * by_level + (noise[1] - noise[2]) * by_whole)
                ee += ring * (y * y + z * z) + side * y * y
                nn += ring * (x * x + z * z) + side * x * x
                uu += ring * (x * x + y * y)
                en -= (ring + side) * x * y
                eu -= ring * x * z
                nu -= ring * y * z
            for i in range(3):
                for j in range(3):
                    information[plan, step, i, j] = information[plan, step - 1, i, j]
            known = information[plan, step]
            for axis in range(3):
                # (J⁻¹ + growth)⁻¹, an axis at a time.
                if growth[axis] > 0:
                    shrink = growth[axis] / (1 + growth[axis] * known[axis, axis])
                    column = known[0, axis], known[1, axis], known[2, axis]
                    for i in range(3):
                        for j in range(3):
                            known[i, j] -= column[i] * column[j] * shrink
            gained = ee, en, eu, en, nn, nu, eu, nu, uu
            for i in range(3):
                for j in range(3):
                    known[i, j] += gained[3 * i + j]


@inner_kernel
def _nearest(east: float, north: float, to_east: float, to_north: float) -> float:
    """The distance from the origin to a straight segment."""
    along_east, along_north = to_east - east, to_north - north
    share = -(east * along_east + north * along_north) / (along_east * along_east + along_north * along_north + 1e-12)
    share = 0.0 if share < 0 else 1.0 if share > 1 else share
    east, north = east + share * along_east, north + share * along_north
    return math.sqrt(east * east + north * north)


@inner_kernel
def _escape(pose: Array, length: float, turn: float, circles: Array) -> float:
    """How deep into any circle the aircraft goes if, from `pose` a step from now, it turns until it draws away."""
    arc_turn = math.copysign(math.pi / _ESCAPE_ARCS, turn)
    steps = arc_turn / turn
    bulge = length * steps * abs(arc_turn) / 8
    deepest = 0.0
    for circle in range(circles.shape[0]):
        east = pose[0] - circles[circle, 0] - circles[circle, 2]
        north = pose[1] - circles[circle, 1] - circles[circle, 3]
        heading = pose[2]
        for _ in range(_ESCAPE_ARCS):
            to_east, to_north, heading = _arc(east, north, heading, length * steps, arc_turn)
            to_east, to_north = to_east - steps * circles[circle, 2], to_north - steps * circles[circle, 3]
            if east * (to_east - east) + north * (to_north - north) >= 0:
                break
            depth = circles[circle, 4] + bulge - _nearest(east, north, to_east, to_north)
            deepest = depth if depth > deepest else deepest
            east, north = to_east, to_north
    return deepest


@kernel
def intrude(paths: Array, length: float, most_turn: float, circles: Array, depths: Array) -> None:
    """Add to `depths` how far each path's first step enters the circles, or makes entering them unavoidable.

    A row of `circles` is a centre, its shift in a step, and a radius.
    """
    for plan in range(paths.shape[0]):
        bulge = length * abs(paths[plan, 1, 2] - paths[plan, 0, 2]) / 8
        for circle in range(circles.shape[0]):
            east, north = paths[plan, 0, 0] - circles[circle, 0], paths[plan, 0, 1] - circles[circle, 1]
            to_east = paths[plan, 1, 0] - circles[circle, 0] - circles[circle, 2]
            to_north = paths[plan, 1, 1] - circles[circle, 1] - circles[circle, 3]
            # Once inside, only where the step ends can differ between plans.
            if math.sqrt(east * east + north * north) < circles[circle, 4] + length * most_turn / 8:
                east, north = to_east, to_north
            depth = circles[circle, 4] + bulge - _nearest(east, north, to_east, to_north)
            depths[plan] += depth if depth > 0 else 0.0
        left = _escape(paths[plan, 1], length, -most_turn, circles)
        right = _escape(paths[plan, 1], length, most_turn, circles)
        depths[plan] += left if left < right else right

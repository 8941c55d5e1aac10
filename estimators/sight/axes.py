"""Vectors and angles in a sensor's own axes, on plain tuples, for Python and for kernels alike."""

import math

from hil.compiled import inner_kernel
from hil.frames import Vector


@inner_kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner_kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner_kernel
def mixed(a: Vector, of_a: float, b: Vector, of_b: float) -> Vector:
    return a[0] * of_a + b[0] * of_b, a[1] * of_a + b[1] * of_b, a[2] * of_a + b[2] * of_b


@inner_kernel
def rotated(vector: Vector, axis: Vector, amount: float) -> Vector:
    """`vector` turned about `axis` by the right-hand rule, through `amount` times the length of the axis."""
    length = math.sqrt(dot(axis, axis))
    angle = length * amount
    if angle == 0:
        return vector
    swept = mixed(vector, math.cos(angle), cross(axis, vector), math.sin(angle) / length)
    return mixed(swept, 1.0, axis, dot(axis, vector) / length * (1 - math.cos(angle)) / length)


@inner_kernel
def own_angles(ray: Vector, forward: Vector, up: Vector) -> tuple[float, float, Vector]:
    """The azimuth and elevation of `ray` in a sensor's axes, and the axis to its right, about which it would rise."""
    right = cross(forward, up)
    ahead, aside = dot(ray, forward), dot(ray, right)
    azimuth = math.atan2(aside, ahead) % math.tau
    elevation = math.atan2(dot(ray, up), math.sqrt(ahead * ahead + aside * aside))
    return azimuth, elevation, mixed(right, math.cos(azimuth), forward, -math.sin(azimuth))

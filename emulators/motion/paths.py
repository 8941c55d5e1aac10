"""Paths that give a position and velocity at any time, however often and in whatever order they are asked."""

import cmath
import math
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hil.frames import Array, Vector
from hil.settings import Number, Positive, Settings

State = tuple[Vector, Vector]


class Leg(Settings):
    """A stretch of flight. Turns and accelerations act in the horizontal plane, and the climb rate stays."""

    duration_s: Positive
    turn_dps: Number = 0.0
    """Positive to the right."""
    accel_mps2: Number = 0.0
    """Along the path, at the start of the leg."""
    jerk_mps3: Number = 0.0
    """The rate at which that acceleration grows."""


class _Stretch(NamedTuple):
    """Horizontal vectors are north + i × east, so that multiplying by exp(i × angle) turns them clockwise."""

    place: complex
    heading: complex
    speed: float
    turn: float
    acceleration: float
    jerk: float

    def speed_at(self, t: float) -> float:
        return self.speed + t * (self.acceleration + t * self.jerk / 2)

    def at(self, t: float) -> tuple[complex, complex]:
        """The place and the heading, `t` seconds in."""
        place, heading, speed, turn, acceleration, jerk = self
        if not turn:
            return place + heading * t * (speed + t * (acceleration / 2 + t * jerk / 6)), heading
        k = 1j * turn
        swing = cmath.exp(k * t)
        if abs(turn * t) < 0.02:
            # The closed form cancels badly here, where three-point Gauss quadrature is exact to rounding.
            travel = t * sum(w * self.speed_at(x * t) * cmath.exp(k * x * t) for x, w in _GAUSS)
        else:
            start = speed - (acceleration - jerk / k) / k
            travel = ((start + t * (acceleration + jerk * (t / 2 - 1 / k))) * swing - start) / k
        return place + heading * travel, heading * swing


_GAUSS = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))


class LegPath:
    """Legs flown one after another from time zero, and straight on after the last. From rest, they head north."""

    def __init__(self, position: Vector, velocity: Vector, legs: Sequence[Leg]) -> None:
        self._height, self._climb = position[2], velocity[2]
        level = complex(velocity[1], velocity[0])
        place, heading, speed = complex(position[1], position[0]), level / abs(level) if level else 1 + 0j, abs(level)
        self._starts = [0.0]
        self._stretches = []
        for leg in legs:
            stretch = _Stretch(place, heading, speed, math.radians(leg.turn_dps), leg.accel_mps2, leg.jerk_mps3)
            self._stretches.append(stretch)
            self._starts.append(self._starts[-1] + leg.duration_s)
            (place, heading), speed = stretch.at(leg.duration_s), stretch.speed_at(leg.duration_s)
        self._stretches.append(_Stretch(place, heading, speed, 0.0, 0.0, 0.0))

    def state(self, time_s: float) -> State:
        index = bisect_right(self._starts, time_s, 1) - 1
        stretch, t = self._stretches[index], time_s - self._starts[index]
        place, heading = stretch.at(t)
        level = heading * stretch.speed_at(t)
        return (place.imag, place.real, self._height + self._climb * time_s), (level.imag, level.real, self._climb)


class SampledPath:
    """A cubic through samples of position and velocity, at rising times. It runs straight on beyond both ends."""

    def __init__(self) -> None:
        self.times = array("d")
        self._samples = array("d")

    def extend(self, times_s: ArrayLike, positions: ArrayLike, velocities: ArrayLike) -> None:
        self.times.frombytes(np.asarray(times_s, dtype=float).tobytes())
        self._samples.frombytes(np.hstack([positions, velocities], dtype=float).tobytes())

    def state(self, time_s: float) -> State:
        index = bisect_right(self.times, time_s) - 1
        if not 0 <= index < len(self.times) - 1:
            index = max(index, 0)
            x, y, z, vx, vy, vz = self._samples[6 * index : 6 * index + 6]
            t = time_s - self.times[index]
            return (x + t * vx, y + t * vy, z + t * vz), (vx, vy, vz)
        span = self.times[index + 1] - self.times[index]
        return _cubic((time_s - self.times[index]) / span, span, self._samples[6 * index : 6 * index + 12])

    def states(self, times_s: Array) -> Array:
        """A row of position and velocity for each time. All must lie within the samples."""
        times, samples = np.frombuffer(self.times), np.frombuffer(self._samples).reshape(-1, 6)
        index = np.minimum(times.searchsorted(times_s, "right"), len(times) - 1) - 1
        span, ends = times[index + 1] - times[index], np.hstack([samples[index], samples[index + 1]])
        return np.vstack(_cubic((times_s - times[index]) / span, span, ends.T)).T


def _cubic(f: Any, span: Any, ends: Any) -> State:
    """The state a fraction `f` of the way between two, which are `span` seconds apart. For numbers or for arrays."""
    x0, y0, z0, u0, v0, w0, x1, y1, z1, u1, v1, w1 = ends
    dx, dy, dz = x1 - x0, y1 - y0, z1 - z0
    a, b, c = f * f * (3 - 2 * f), span * f * (1 - f) ** 2, span * f * f * (f - 1)
    da, db, dc = 6 * f * (1 - f) / span, (1 - f) * (1 - 3 * f), f * (3 * f - 2)
    return (
        (x0 + a * dx + b * u0 + c * u1, y0 + a * dy + b * v0 + c * v1, z0 + a * dz + b * w0 + c * w1),
        (da * dx + db * u0 + dc * u1, da * dy + db * v0 + dc * v1, da * dz + db * w0 + dc * w1),
    )


class Wander:
    """A horizontal displacement driven by white acceleration of spectral density `density`, from rest at time zero."""

    _STEP_S = 0.1
    _BATCH = 256

    def __init__(self, density: float, random: np.random.Generator) -> None:
        self._scale = math.sqrt(density * self._STEP_S)
        self._random = random
        self._path = SampledPath()
        self._path.extend([0.0], np.zeros((1, 3)), np.zeros((1, 3)))

    def state(self, time_s: float) -> State:
        path, step = self._path, self._STEP_S
        while path.times[-1] < time_s:
            position, velocity = path.state(path.times[-1])
            kicks, jolts = self._random.standard_normal((2, self._BATCH, 3)) * [self._scale, self._scale, 0.0]
            velocities = velocity + kicks.cumsum(axis=0)
            moves = step * (velocities - kicks / 2 + jolts / math.sqrt(12))
            times = step * np.arange(len(path.times), len(path.times) + self._BATCH)
            path.extend(times, position + moves.cumsum(axis=0), velocities)
        return path.state(time_s)

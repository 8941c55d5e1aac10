"""One axis of a gimbal. It advances by a given time step and knows nothing of clocks or commands."""

import math
from dataclasses import dataclass

from hil.frames import wrap


@dataclass
class Axis:
    """A position servo with a first-order lag and limits on rate, acceleration and travel, in radians and seconds."""

    angle: float
    max_rate: float
    max_acceleration: float
    lag_s: float
    limits: tuple[float, float] | None = None
    rate: float = 0.0

    def nearest(self, direction: float) -> float:
        """Of the angles that face `direction`, the nearest within the travel; failing that, the nearest to it."""
        angle = self.angle + wrap(direction - self.angle)
        if self.limits is None or self.limits[0] <= angle <= self.limits[1]:
            return angle
        low, high = self.limits
        return min((angle, angle - math.tau, angle + math.tau), key=lambda other: max(low - other, other - high))

    def step(self, dt_s: float, goal: float, goal_rate: float = 0.0, vigour: float = 1.0) -> float:
        """Chase a goal that is at `goal` now and moving at `goal_rate`, and return the new angle.

        `vigour` scales the top rate; zero is a jam.
        """
        limits = self.limits
        if limits and not limits[0] <= goal <= limits[1]:
            goal, goal_rate = min(max(goal, limits[0]), limits[1]), 0.0
        # This is the bench's busiest function, and comparisons take a third of the time of min and max.
        error = goal - self.angle
        closing = error / (self.lag_s if self.lag_s > dt_s else dt_s)
        # Closing no faster than half the acceleration can stop keeps a long slew from overshooting.
        if closing * closing > self.max_acceleration * abs(error):
            closing = math.copysign(math.sqrt(self.max_acceleration * abs(error)), error)
        change, most, top = goal_rate + closing - self.rate, self.max_acceleration * dt_s, self.max_rate * vigour
        rate = self.rate + (most if change > most else -most if change < -most else change)
        self.rate = rate = top if rate > top else -top if rate < -top else rate
        self.angle += rate * dt_s
        if limits and not limits[0] <= self.angle <= limits[1]:
            self.angle, self.rate = min(max(self.angle, limits[0]), limits[1]), 0.0
        return self.angle

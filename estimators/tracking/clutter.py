"""How many stray detections a sensor has been making."""

import math

from hil.clock import nanoseconds
from hil.specs import Spec

# Frames or scans over which strays are averaged.
_MEMORY = 50


class Clutter:
    """Hears of strays only, so that a clean sensor costs nothing."""

    def __init__(self, spec: Spec) -> None:
        self.period = nanoseconds(spec.period_s or 0.2)
        self._count = 0.0
        self._first: int | None = None
        self._last = 0

    def add(self, stamp: int, count: int) -> None:
        """The sensor made `count` detections that were not of the target. Less than zero takes some back."""
        if self._first is None:
            self._first = self._last = stamp
        self._count = max(self._count * self._fading(stamp - self._last) + count, 0.0)
        self._last = max(stamp, self._last)

    def rate(self, stamp: int, excused: int = 0) -> float:
        """Strays in a frame or scan. `excused` of those counted may have been the target after all."""
        if self._first is None:
            return 0.0
        looks = 1 + _MEMORY * (1 - self._fading(stamp - self._first))
        return max(self._count * self._fading(stamp - self._last) - excused, 0.0) / looks

    def _fading(self, age: int) -> float:
        return math.exp(-max(age, 0) / (_MEMORY * self.period))

"""What the tracker learns of a sensor as it listens: how often it looks, and how dense its false alarms are."""

import math
from dataclasses import dataclass

import numpy as np

from estimators.filters.layout import AXES, VALUES, VARIANCES
from estimators.multi_target.kalman import ACROSS, RANGE, UPWARD, measures
from hil.compiled import kernel
from hil.frames import Array

# False alarms are averaged over about this many looks, and never taken to be fewer than this many a look.
_MEMORY_LOOKS = 20.0
_LEAST_FALSE = 0.5
# The space that they fill is taken to be at least this many deviations of noise wide.
_LEAST_EXTENT = 100.0


@dataclass(frozen=True)
class Sensor:
    """`period_s` is the time between looks at one target; None learns it from the scans.

    A `rotating` sensor reports each look in many pieces, so it must give its period.
    """

    period_s: float | None = None
    rotating: bool = False


class Surveillance:
    """Sightings that no confirmed track takes count as false, spread evenly over the values reported so far."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        self.revisit_s = sensor.period_s or 1.0
        self._last_s = -math.inf
        self._gaps = 0
        self._false = self._looks = 0.0
        self._extents = np.full((4, 3), math.nan)

    def look(self, time_s: float, rows: Array) -> float:
        """Note a scan, and return the log of the density of false alarms in it."""
        gap, self._last_s = time_s - self._last_s, max(time_s, self._last_s)
        if self.sensor.period_s is None and 0 < gap < math.inf:
            # This follows the median gap, which silences do not move.
            self._gaps += 1
            step = 1.1 if gap > self.revisit_s else 1 / 1.1
            early = self._gaps == 1 or (self._gaps < 10 and gap < self.revisit_s)
            self.revisit_s = gap if early else self.revisit_s * step
        share = min(max(gap, 0.0) / self.revisit_s, 1.0) if self.sensor.rotating else 1.0
        fading = math.exp(-share / _MEMORY_LOOKS)
        false = self._false / self._looks if self._looks else len(rows)
        self._false *= fading
        self._looks = self._looks * fading + share
        return math.log(false + _LEAST_FALSE) - _log_volume(rows, self._extents)

    def count_false(self, count: int) -> None:
        self._false += count


@kernel
def _log_volume(rows: Array, extents: Array) -> float:
    """Widen `extents` (for each quantity: its first value, and the least and greatest difference) to hold the rows."""
    volume = 1.0
    for quantity in range(4 if len(rows) else 0):
        if not measures(rows[0], quantity):
            continue
        extent = extents[quantity]
        for k in range(len(rows)):
            value = rows[k, VALUES + quantity]
            if quantity == ACROSS:
                value = math.atan2(rows[k, AXES], rows[k, AXES + 1])
            elif quantity == UPWARD:
                value = rows[k, AXES + 2]
            if math.isnan(extent[0]):
                extent[0], extent[1], extent[2] = value, 0.0, 0.0
            value -= extent[0]
            if quantity == ACROSS:
                value = (value + math.pi) % math.tau - math.pi
            extent[1], extent[2] = min(extent[1], value), max(extent[2], value)
        width = max(extent[2] - extent[1], _LEAST_EXTENT * math.sqrt(rows[0, VARIANCES + quantity]), 0.01)
        volume *= min(width, math.tau) if quantity < RANGE else width
    return math.log(volume)

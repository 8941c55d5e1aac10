"""Decides, from innovations and silences alone, which sensors a tracker should stop believing."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from hil.clock import SECOND, nanoseconds
from hil.specs import PlotSensorSpec, RangeFinderSpec, Spec

SILENT = "no usable detection"
DISAGREES = "disagrees with the other sensors"

# A normalised squared innovation above this, for each value measured, is poor. Noise alone gives under 5% of those.
_POOR = 4.0
_HISTORY = 10
_POOR_TO_SUSPECT = 8
_GOOD_TO_RECOVER = 5
# Scans, frames or laser shots in a row without a usable detection.
_MISSES = 6
_LEAST_SILENCE = SECOND // 5


@dataclass
class _Sensor:
    silence: int | None
    measures_angle: bool
    measures_range: bool
    heard: int
    misses: int = 0
    poor: deque[bool] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    reason: str = ""


class HealthMonitor:
    """`announce(sensor, reason)` is called at each change, with an empty reason for a recovery."""

    def __init__(self, specs: Mapping[str, Spec], now: int, announce: Callable[[str, str], object]) -> None:
        self._announce = announce
        self._sensors = {}
        for name, spec in specs.items():
            laser = isinstance(spec, RangeFinderSpec)
            silence = None if laser else max(_LEAST_SILENCE, nanoseconds(_MISSES * (spec.period_s or 1.0)))
            ranges = laser or (isinstance(spec, PlotSensorSpec) and spec.sigma_m is not None)
            self._sensors[name] = _Sensor(silence, not laser, ranges, now)

    def usable(self, name: str) -> bool:
        """A silent sensor is given the benefit of the doubt, because the gate still guards the track."""
        return self._sensors[name].reason != DISAGREES

    def heard(self, name: str, now: int, surprise: float) -> None:
        """The sensor made a detection near the track, with this normalised squared innovation for each value."""
        sensor = self._sensors[name]
        sensor.heard, sensor.misses = now, 0
        sensor.poor.append(surprise > _POOR)
        if sensor.reason == DISAGREES:
            if not any(list(sensor.poor)[-_GOOD_TO_RECOVER:]) or not self._has_stand_in(sensor, now):
                sensor.poor.clear()
                self._set(name, "")
        elif surprise <= _POOR:
            self._set(name, "")
        elif sum(sensor.poor) >= _POOR_TO_SUSPECT and self._has_stand_in(sensor, now):
            self._set(name, DISAGREES)

    def missed(self, name: str) -> None:
        """The sensor reported, with nothing near the track."""
        sensor = self._sensors[name]
        sensor.misses += 1
        if sensor.silence is None and sensor.misses >= _MISSES and not sensor.reason:
            self._set(name, SILENT)

    def check_silences(self, now: int, should_see: Callable[[str], bool]) -> None:
        """Suspect each sensor that has long shown nothing although the target is where it looks."""
        for name, sensor in self._sensors.items():
            if sensor.silence is not None and now - sensor.heard > sensor.silence and not sensor.reason:
                if should_see(name):
                    self._set(name, SILENT)
                else:
                    sensor.heard, sensor.misses = now, 1

    def restart(self, now: int) -> None:
        """A new track has begun, so what was held against each sensor by the old one's word is void."""
        for name, sensor in self._sensors.items():
            sensor.heard = now
            sensor.poor.clear()
            if sensor.reason == DISAGREES:
                self._set(name, "")

    def _has_stand_in(self, sensor: _Sensor, now: int) -> bool:
        """Whether a sensor that measures the same thing agrees with the track. If none does, the track may be wrong."""
        return any(
            other is not sensor
            and (other.measures_angle if sensor.measures_angle else other.measures_range)
            and not other.reason
            and other.misses < _MISSES
            and now - other.heard <= (other.silence or SECOND)
            and 2 * sum(other.poor) < len(other.poor)
            for other in self._sensors.values()
        )

    def _set(self, name: str, reason: str) -> None:
        if self._sensors[name].reason != reason:
            self._sensors[name].reason = reason
            self._announce(name, reason)

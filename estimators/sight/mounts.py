"""Where a device was and how it was turned, going by what its gimbal and platform reported."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hil.bus import Bus
from hil.clock import SECOND, nanoseconds
from hil.frames import ZERO, Pose, Vector, attitude, turned, vector, wrap
from hil.messages import Angles, Navigation
from hil.specs import GimbalSpec, PlatformSpec, Spec

# Reports are kept this long, which bounds how late a frame can be.
_MEMORY = 10 * SECOND
# A longer gap between reports, and more than three periods, is too long to interpolate across.
_GAP = SECOND // 4

# An uncertain rotation: its axis in the world, then its variance.
Tremor = tuple[float, float, float, float]


class Located(NamedTuple):
    """A reported pose and how far to trust it. `variance` is of the position, on each axis."""

    pose: Pose
    velocity_mps: Vector = ZERO
    variance: float = 0.0
    tremors: tuple[Tremor, ...] = ()


class _Reports:
    """One source's recent reports in stamp order. The first `angles` values of each are angles."""

    def __init__(self, period_s: float | None, angles: int) -> None:
        self._period = nanoseconds(period_s or 0.1)
        self._gap = max(_GAP, 3 * self._period)
        self._angles = angles
        self._stamps: list[int] = []
        self._values: list[tuple[float, ...]] = []

    def add(self, stamp: int, arrival: int, values: tuple[float, ...]) -> None:
        stamps = self._stamps
        index = len(stamps) if not stamps or stamp > stamps[-1] else bisect_left(stamps, stamp)
        if stamp > arrival + _MEMORY or (index < len(stamps) and stamps[index] == stamp):
            return
        stamps.insert(index, stamp)
        self._values.insert(index, values)
        if stamps[-1] - stamps[0] > 2 * _MEMORY:
            old = min(bisect_left(stamps, stamps[-1] - _MEMORY), len(stamps) - 2)
            del stamps[:old], self._values[:old]

    def covers(self, stamp: int) -> bool:
        return bool(self._stamps) and self._stamps[-1] >= stamp

    def at(self, stamp: int, extrapolate: bool) -> tuple[list[float], float] | None:
        """The values at `stamp`, and the variance of their white noise as a fraction of one report's."""
        stamps = self._stamps
        if not stamps:
            return None
        after = min(max(bisect_left(stamps, stamp), 1), len(stamps) - 1)
        if stamps[after] == stamp or (after == 0 and (extrapolate or abs(stamps[0] - stamp) <= self._period)):
            return list(self._values[after]), 1.0
        span = stamps[after] - stamps[after - 1]
        if extrapolate:
            stamp = min(stamp, stamps[after] + min(span, self._gap))
        elif not (0 < span <= self._gap and stamps[after - 1] - self._period <= stamp <= stamps[after]):
            return None
        f = (stamp - stamps[after - 1]) / span
        pairs = enumerate(zip(self._values[after - 1], self._values[after], strict=True))
        return [a + f * (wrap(b - a) if i < self._angles else b - a) for i, (a, b) in pairs], f * f + (1 - f) ** 2


class ReportedMount:
    """Follows the reports of everything that carries the device `name`. `on_report` is called after each."""

    def __init__(
        self, name: str, specs: Mapping[str, Spec], bus: Bus, on_report: Callable[[], object] = lambda: None
    ) -> None:
        self._on_report = on_report
        self._placement = specs[name].placement
        self._carriers: list[tuple[Spec, _Reports]] = []
        mount = specs[name].mount
        while mount is not None:
            spec = specs[mount]
            self._carriers.insert(0, (spec, self._listen(mount, spec, bus)))
            mount = spec.mount
        self.fixed = not self._carriers
        self.patience = max((nanoseconds(3 * (spec.period_s or 0)) for spec, _ in self._carriers), default=0)
        """Three periods of the slowest carrier."""

    def _listen(self, name: str, spec: Spec, bus: Bus) -> _Reports:
        reports = _Reports(spec.period_s, angles=3)

        def angles(report: Angles) -> None:
            reports.add(report.stamp, report.arrival, (report.pan, report.tilt))
            self._on_report()

        def navigation(report: Navigation) -> None:
            reports.add(report.stamp, report.arrival, (*report.attitude, *report.position_m, *report.velocity_mps))
            self._on_report()

        bus.subscribe(name, Angles, angles)
        bus.subscribe(name, Navigation, navigation)
        return reports

    def covers(self, stamp: int) -> bool:
        """Whether every carrier has reported at or after `stamp`."""
        return all(reports.covers(stamp) for _, reports in self._carriers)

    def locate(self, stamp: int, extrapolate: bool = False) -> Located | None:
        """The device's pose, interpolated to `stamp`; None if reports are missing there.

        `extrapolate` serves a controller, which needs the present: it goes up to one period past the newest report.
        """
        pose: Pose | None = None
        velocity, variance = ZERO, 0.0
        tremors: list[Tremor] = []
        for spec, reports in self._carriers:
            found = reports.at(stamp, extrapolate)
            if found is None:
                return None
            values, share = found
            if isinstance(spec, PlatformSpec):
                pose = Pose(np.array(values[3:6]), attitude(*values[:3]))
                velocity, variance = (values[6], values[7], values[8]), spec.sigma_m**2
                tremor = spec.sigma_angle**2
                tremors += [(1.0, 0.0, 0.0, tremor), (0.0, 1.0, 0.0, tremor), (0.0, 0.0, 1.0, tremor)]
            elif isinstance(spec, GimbalSpec):
                base = spec.placement if pose is None else pose.carry(spec.placement)
                pose = Pose(base.position, base.rotation.dot(turned(values[0], values[1])))
                tremor = share * spec.sigma_angle**2
                tremors += [(*vector(base.rotation[:, 2]), tremor), (*vector(pose.rotation[:, 1]), tremor)]
        placed = self._placement if pose is None else pose.carry(self._placement)
        return Located(placed, velocity, variance, tuple(tremors))

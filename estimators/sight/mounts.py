"""Where a device was and how it was turned, going by what its gimbal and platform reported."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hil.bus import Bus
from hil.clock import SECOND, nanoseconds, seconds
from hil.frames import ZERO, Array, Pose, Vector, attitude, turned, vector, wrap
from hil.messages import Angles, Navigation
from hil.specs import GimbalSpec, PlatformSpec, Spec

# Reports are kept this long, which bounds how late a frame can be.
_MEMORY = 10 * SECOND
# A longer gap between reports, and more than three periods, is too long to interpolate across.
# It spans a polled gimbal's time-out, so that one damaged reply costs no frames.
_GAP = SECOND * 35 // 100

# A rate of turn is taken over the first of these spans in which the turn is this many times its own noise.
_SPANS = ((SECOND // 10, 20.0), (SECOND // 2, 20.0), (2 * SECOND, 4.0))
# It is unsteady if it differs from the mean over this span by more than this many times that noise's variance.
_LATELY, _CHANCE = SECOND // 2, 9.0

# An uncertain rotation: its axis in the world, then its variance.
Tremor = tuple[float, float, float, float]


class Located(NamedTuple):
    """A reported pose and how far to trust it. `variance` is of the position, on each axis."""

    pose: Pose
    velocity_mps: Vector = ZERO
    variance: float = 0.0
    tremors: tuple[Tremor, ...] = ()


class _Reports:
    """One gimbal's or platform's recent reports, in stamp order. The first three values at most are angles."""

    def __init__(self, name: str, period_s: float | None, bus: Bus) -> None:
        self._period = nanoseconds(period_s or 0.1)
        self._gap = max(_GAP, 3 * self._period)
        self._stamps: list[int] = []
        self._values: list[tuple[float, ...]] = []
        self.waiting: dict[Callable[[], object], None] = {}
        """What to call, once, after the next report."""
        bus.subscribe(name, Angles, self._add)
        bus.subscribe(name, Navigation, self._add)

    def _add(self, report: Angles | Navigation) -> None:
        stamps, stamp = self._stamps, report.stamp
        index = len(stamps) if not stamps or stamp > stamps[-1] else bisect_left(stamps, stamp)
        if stamp > report.arrival + _MEMORY or (index < len(stamps) and stamps[index] == stamp):
            return
        stamps.insert(index, stamp)
        if isinstance(report, Angles):
            self._values.insert(index, (report.pan, report.tilt))
        else:
            self._values.insert(index, (*report.attitude, *report.position_m, *report.velocity_mps))
        if stamps[-1] - stamps[0] > 2 * _MEMORY:
            old = min(bisect_left(stamps, stamps[-1] - _MEMORY), len(stamps) - 2)
            del stamps[:old], self._values[:old]
        if self.waiting:
            waiting, self.waiting = self.waiting, {}
            for action in waiting:
                action()

    def covers(self, stamp: int) -> bool:
        return bool(self._stamps) and self._stamps[-1] >= stamp

    def at(self, stamp: int, extrapolate: bool) -> tuple[list[float], float] | None:
        """The values at `stamp`, and the variance of their white noise as a fraction of one report's."""
        stamps = self._stamps
        if not stamps:
            return None
        after = bisect_left(stamps, stamp, 1, len(stamps) - 1) if len(stamps) > 1 else 0
        if stamps[after] == stamp or (after == 0 and (extrapolate or abs(stamps[0] - stamp) <= self._period)):
            return list(self._values[after]), 1.0
        span = stamps[after] - stamps[after - 1]
        if extrapolate:
            stamp = min(stamp, stamps[after] + min(span, self._gap))
        elif not (0 < span <= self._gap and stamps[after - 1] - self._period <= stamp <= stamps[after]):
            return None
        f = (stamp - stamps[after - 1]) / span
        a, b = self._values[after - 1], self._values[after]
        values = [a[i] + f * (wrap(b[i] - a[i]) if i < 3 else b[i] - a[i]) for i in range(len(a))]
        return values, f * f + (1 - f) * (1 - f)


# Everything on one bus that rides on a gimbal or platform shares one record of its reports.
_REPORTS: WeakKeyDictionary[Bus, dict[str, _Reports]] = WeakKeyDictionary()


class ReportedMount:
    """Follows the reports of everything that carries the device `name`."""

    def __init__(self, name: str, specs: Mapping[str, Spec], bus: Bus) -> None:
        self._placement = specs[name].placement
        self._carriers: list[tuple[Spec, _Reports]] = []
        shared = _REPORTS.setdefault(bus, {})
        mount = specs[name].mount
        while mount is not None:
            spec = specs[mount]
            if mount not in shared:
                shared[mount] = _Reports(mount, spec.period_s, bus)
            self._carriers.insert(0, (spec, shared[mount]))
            mount = spec.mount
        self.fixed = not self._carriers
        self._still = Located(self._placement)
        self.patience = max((nanoseconds(3 * (spec.period_s or 0)) for spec, _ in self._carriers), default=0)
        """Three periods of the slowest carrier."""
        self.sigma_mps = sum(spec.sigma_mps for spec, _ in self._carriers if isinstance(spec, PlatformSpec))
        """The error of the velocity that its platform reports, on each axis."""

    def after_next_report(self, action: Callable[[], object]) -> None:
        for _, reports in self._carriers:
            reports.waiting[action] = None

    def covers(self, stamp: int) -> bool:
        """Whether every carrier has reported at or after `stamp`."""
        return all([reports.covers(stamp) for _, reports in self._carriers])  # noqa: C419 (a generator is slower)

    def turn_rate(self, stamp: int) -> tuple[Vector, float]:
        """The device's angular velocity in the world just before `stamp`, and a variance for how unsteady that is."""
        # The reports behind the pose at `stamp` are left out, or their noise would pass for an error of the clock.
        end, rate = stamp - 2 * self.patience // 3, np.zeros(3)
        for span, clearly in _SPANS:
            mean, noise = self._mean_rate(end, span)
            if mean.dot(mean) > clearly**2 * noise:
                rate = mean
                break
        lately, noise = self._mean_rate(stamp, _LATELY)
        return vector(rate), max(float(np.square(lately - rate).sum()) - _CHANCE * noise, 0.0)

    def _mean_rate(self, end: int, span: int) -> tuple[Array, float]:
        """The mean angular velocity up to `end`, or zero if reports are missing, and its variance on each axis."""
        first, last = self.locate(end - span), self.locate(end)
        if first is None or last is None:
            return np.zeros(3), 0.0
        turn = _rotation_vector(last.pose.rotation.dot(first.pose.rotation.T))
        return turn / seconds(span), 2 * max(tremor[3] for tremor in last.tremors) / seconds(span) ** 2

    def locate(self, stamp: int, extrapolate: bool = False) -> Located | None:
        """The device's pose, interpolated to `stamp`; None if reports are missing there.

        `extrapolate` serves a controller, which needs the present: it goes up to one period past the newest report.
        """
        if self.fixed:
            return self._still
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
                (_, _, a), (_, _, b), (_, _, c) = base.rotation.tolist()
                (_, d, _), (_, e, _), (_, f, _) = pose.rotation.tolist()
                tremors += [(a, b, c, tremor), (d, e, f, tremor)]
        placed = self._placement if pose is None else pose.carry(self._placement)
        return Located(placed, velocity, variance, tuple(tremors))


def _rotation_vector(rotation: Array) -> Array:
    """The axis times the angle, for less than half a turn. SciPy's takes longer than the rest of a scan."""
    (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
    sine = math.hypot(h - f, c - g, d - b)
    return np.array((h - f, c - g, d - b)) * (math.atan2(sine, a + e + i - 1) / sine if sine > 1e-12 else 0.0)

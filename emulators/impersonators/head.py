"""The motors behind an impersonated gimbal. They are an emulated gimbal's, commanded and read over the bus."""

import math
from collections import deque
from collections.abc import Callable

from hil.clock import Clock, nanoseconds, seconds
from hil.component import Bench
from hil.drivers.gimbal import AxisOptions, Sense
from hil.drivers.steering import ENDLESS, Span, clamp, facing
from hil.frames import wrap
from hil.messages import Angles, Point
from hil.specs import GimbalSpec

# A move at a set speed becomes a plain move to its target this long before it would arrive, so as not to overshoot.
_APPROACH_S = 0.2
_LONGEST_EXTRAPOLATION_S = 0.1
# An emulated gimbal stops following a command's rates unless the command is renewed.
_RENEWAL_S = 0.2


class Motor:
    """One axis in the device's own angles, positive right or up, unwrapped."""

    def __init__(self, clock: Clock, sense: Sense, travel: Span, max_rate: float, changed: Callable[[], None]) -> None:
        self.sense = sense
        self.travel = travel
        self.max_rate = max_rate
        self.target = 0.0
        """Where the latest move ends."""
        self._clock = clock
        self._changed = changed
        self._reports: deque[tuple[int, float]] = deque(maxlen=4)
        self._command = (clock.now, 0.0, 0.0)

    @property
    def rate(self) -> float:
        (before, earlier), (then, angle) = self._reports[0], self._reports[-1]
        return (angle - earlier) / seconds(then - before) if then > before else 0.0

    @property
    def angle(self) -> float:
        """The last report, carried forward to now: a device reads its encoder when it is asked."""
        then, angle = self._reports[-1]
        return angle + self.rate * clamp(seconds(self._clock.now - then), (0.0, _LONGEST_EXTRAPOLATION_S))

    def observe(self, stamp: int, bench_angle: float) -> None:
        angle = self.sense.to_device(bench_angle)
        if self._reports:
            if stamp > self._reports[-1][0]:
                last = self._reports[-1][1]
                self._reports.append((stamp, last + wrap(angle - last)))
            return
        middle = 0.0 if self.travel == ENDLESS else sum(self.travel) / 2
        self.target = angle if self.travel[0] <= angle <= self.travel[1] != math.inf else middle + wrap(angle - middle)
        self._reports.append((stamp, self.target))
        self._command = (stamp, self.target, 0.0)

    def narrow(self, travel: Span) -> None:
        self.travel = clamp(self.travel[0], travel), clamp(self.travel[1], travel)

    def nearest(self, direction: float) -> float:
        """The angle within the travel that points in a direction, by the shorter way."""
        return facing(direction, self.angle, self.travel)

    def go_to(self, target: float, speed: float | None = None) -> None:
        self.target = clamp(target, self.travel)
        distance = self.target - self.angle
        # The servo takes the shorter way, so a move of half a turn or more is led there at full speed.
        if speed is None and abs(distance) < math.pi * 0.9:
            self._steer(self.target, 0.0)
            return
        speed = min(speed or self.max_rate, self.max_rate)
        remaining_s = abs(distance) / speed - _APPROACH_S
        if remaining_s <= 0:
            self._steer(self.target, 0.0)
        else:
            self._steer(self.angle, math.copysign(speed, distance), for_s=remaining_s)

    def turn(self, rate: float) -> None:
        """Turn until told otherwise, or until the end of the travel."""
        rate = clamp(rate, (-self.max_rate, self.max_rate))
        if rate == 0 and self._command[2] == 0 and abs(self.target - self.angle) < 1e-3:
            return
        # A repeated command must not start again from the lagging encoder, or the head would fall behind its rate.
        angle = self.commanded()[0] if self._command[2] else self.angle
        if rate == 0:
            self.go_to(angle)
        else:
            self.follow(angle, rate, math.inf)

    def follow(self, angle: float, rate: float, for_s: float) -> None:
        """Be at an angle now, and go on from it at a rate for some time."""
        angle = clamp(angle, self.travel)
        self.target = clamp(angle + rate * for_s, self.travel) if rate else angle
        self._steer(angle, rate, (self.target - angle) / rate if rate else math.inf)

    def halt(self) -> None:
        self.go_to(self.angle)

    def commanded(self) -> tuple[float, float]:
        then, angle, rate = self._command
        return angle + rate * seconds(self._clock.now - then), rate

    def _steer(self, angle: float, rate: float, for_s: float = math.inf) -> None:
        command = self._command = (self._clock.now, angle, rate)
        if for_s < 1e6:
            self._clock.at(self._clock.now + nanoseconds(for_s), self._arrive, command)
        self._changed()

    def _arrive(self, command: tuple[int, float, float]) -> None:
        if self._command is command:
            self._steer(self.target, 0.0)


class Head:
    """Its motors can be used once `located`, which is from the gimbal's first report."""

    def __init__(self, bench: Bench, name: str, source: str, axes: AxisOptions) -> None:
        spec = bench.spec(name, GimbalSpec, "gimbal", "a gimbal")
        self.located = False
        self._bench = bench
        self._name = name
        self._source = source
        self.pan, self.tilt = (
            Motor(bench.clock, sense, sense.span_to_device(travel), spec.max_rate, self._point)
            for sense, travel in zip(axes.senses(), (spec.pan_limits, spec.tilt_limits), strict=True)
        )
        bench.bus.subscribe(name, Angles, self._observe)
        self._renewal_due = False

    def halt(self) -> None:
        self.pan.halt()
        self.tilt.halt()

    def _observe(self, report: Angles) -> None:
        self.pan.observe(report.stamp, report.pan)
        self.tilt.observe(report.stamp, report.tilt)
        self.located = True

    def _renew(self) -> None:
        self._renewal_due = False
        self._point()

    def _point(self) -> None:
        (pan, pan_rate), (tilt, tilt_rate) = self.pan.commanded(), self.tilt.commanded()
        if (pan_rate or tilt_rate) and not self._renewal_due:
            self._renewal_due = True
            self._bench.clock.at(self._bench.clock.now + nanoseconds(_RENEWAL_S), self._renew)
        self._bench.bus.publish(
            Point(
                source=self._source,
                stamp=self._bench.clock.now,
                to=self._name,
                pan=self.pan.sense.to_bench(pan),
                tilt=self.tilt.sense.to_bench(tilt),
                pan_rate=self.pan.sense.sign * pan_rate,
                tilt_rate=self.tilt.sense.sign * tilt_rate,
            )
        )

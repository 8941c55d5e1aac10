"""Turns pointing commands into set points that keep within a gimbal's rate and travel."""

import math
from typing import NamedTuple

from hil.clock import SECOND, seconds
from hil.frames import wrap

Span = tuple[float, float]
ENDLESS: Span = (-math.inf, math.inf)

# A command's rates are followed for this long, so that a controller that has died cannot spin the head.
_LONGEST_EXTRAPOLATION_S = 1.0
# Angles older than this say too little about where the head is to steer by.
_STALE = SECOND
# The set point leads the head by at most this much travel time, so a jammed head does not leap when freed.
_LEASH_S = 0.5
# Rates are fed forward only while a limit is at least this far off, since a device may hold them between commands.
_BRAKING_S = 0.5
_LONGEST_LEAD_S = 0.5
_LEAD_GAIN_PER_S = 2.0
_SLOWEST_INFORMATIVE_RATE = math.radians(1)


def clamp(value: float, span: Span) -> float:
    return min(max(value, span[0]), span[1])


def facing(direction: float, near: float, travel: Span) -> float:
    """Of the angles that face a direction, the nearest to `near` within the travel, or else the nearest to it."""
    angle = near + wrap(direction - near)
    return min((angle, angle - math.tau, angle + math.tau), key=lambda other: abs(other - clamp(other, travel)))


class Setpoint(NamedTuple):
    angle: float
    rate: float


class Axis:
    """One axis, in the device's own angles, unwrapped.

    A head that is sent only angles trails a moving one by some time. Unless `lead_s` gives that time, it is learnt
    from the reports, and set points are sent ahead by it.
    """

    def __init__(self, max_rate: float, travel: Span, lead_s: float | None) -> None:
        self.max_rate = max_rate
        self.position: float | None = None
        self.lead_s = lead_s or 0.0
        self._learns = lead_s is None
        self._allowed = travel
        self._mechanical = ENDLESS
        self._travel = travel
        self._observed = 0
        self._command: tuple[int, float, float] | None = None
        self._last: tuple[int, float] | None = None

    def narrow(self, mechanical: Span) -> None:
        """Keep also within the limits that the device gives for itself."""
        if mechanical != self._mechanical:
            self._mechanical = mechanical
            self.position = None

    def point(self, stamp: int, angle: float, rate: float) -> None:
        if math.isfinite(angle) and math.isfinite(rate):
            self._command = stamp, angle, rate

    def observe(self, stamp: int, angle: float) -> None:
        if self.position is None or stamp - self._observed > _STALE:
            self.position, self._last = angle, None
            self._travel = self._joint_travel(angle)
        else:
            self.position += wrap(angle - self.position)
            if self._learns and self._command is not None:
                self._learn(stamp, self.position)
        self._observed = stamp

    def _joint_travel(self, position: float) -> Span:
        """The allowed span, moved by whole turns to where the device is, within the device's own limits."""
        low, high = self._allowed
        if math.isfinite(low):
            home = position if self._mechanical == ENDLESS else sum(self._mechanical) / 2
            if not low <= home <= high:
                turns = round((home - (low + high) / 2) / math.tau) * math.tau
                low, high = low + turns, high + turns
        return clamp(low, self._mechanical), clamp(high, self._mechanical)

    def _wanted(self, time: int, lead_s: float, near: float) -> Setpoint:
        """Where the command would have the head at a time, by the shorter way from `near` that the travel allows."""
        assert self._command is not None
        stamp, angle, rate = self._command
        age_s = seconds(time - stamp) + lead_s
        angle += rate * min(age_s, _LONGEST_EXTRAPOLATION_S)
        angle = facing(angle, near, self._travel)
        ahead = angle + rate * _BRAKING_S
        free = age_s < _LONGEST_EXTRAPOLATION_S and all(a == clamp(a, self._travel) for a in (angle, ahead))
        return Setpoint(clamp(angle, self._travel), clamp(rate, (-self.max_rate, self.max_rate)) if free else 0.0)

    def _learn(self, stamp: int, position: float) -> None:
        angle, rate = self._wanted(stamp, 0.0, position)
        # A larger error is a slew, which says nothing about the lag.
        if abs(angle - position) < abs(rate) * _LONGEST_LEAD_S:
            lag_s = (angle - position) * rate / (rate**2 + _SLOWEST_INFORMATIVE_RATE**2)
            share = min(_LEAD_GAIN_PER_S * seconds(stamp - self._observed), 0.3)
            self.lead_s = clamp(self.lead_s + share * lag_s, (0.0, _LONGEST_LEAD_S))

    def setpoint(self, now: int) -> Setpoint | None:
        """What to send now; None without a command or a recent report.

        A head found outside its travel is brought in at the permitted rate.
        """
        if self._command is None or self.position is None or now - self._observed > _STALE:
            return None
        then, previous = self._last or (now, self.position)
        wanted = self._wanted(now, self.lead_s, previous)
        leash = min(self.max_rate * (_LEASH_S + seconds(now - self._observed)), math.pi / 2)
        angle = clamp(wanted.angle, (self.position - leash, self.position + leash))
        if previous == clamp(previous, self._travel):
            angle = clamp(angle, self._travel)
        step = self.max_rate * min(seconds(now - then), _LEASH_S)
        angle = clamp(angle, (previous - step, previous + step))
        self._last = now, angle
        return wanted if angle == wanted.angle else Setpoint(angle, 0.0)

    def error(self, now: int) -> float:
        """How far the last report is from the reachable angle nearest to the command."""
        if self._command is None or self.position is None:
            return math.inf
        return abs(self._wanted(now, 0.0, self.position).angle - self.position)

"""What gimbal drivers share: axis directions and zeros, limits, and joining two axes that are read in turn."""

import math
from typing import Annotated, Any, NamedTuple

from pydantic import Field, Strict

from hil.clock import SECOND, nanoseconds
from hil.drivers.base import AngleReading, Driver, DriverOptions, Reading
from hil.drivers.steering import ENDLESS, Axis, Span
from hil.frames import wrap
from hil.protocols.framing import F
from hil.settings import Flag, Settings

_LONGEST_ROUND_BYTES = 80
_Degrees = Annotated[float, Strict(), Field(ge=-360, le=360)]


class Sense(NamedTuple):
    """How one of a device's axes relates to the bench's."""

    sign: int
    zero: float

    def to_bench(self, angle: float) -> float:
        return self.sign * (angle - self.zero)

    def to_device(self, angle: float) -> float:
        return self.sign * angle + self.zero

    def span_to_device(self, span: Span | None) -> Span:
        low, high = sorted(self.to_device(end) for end in span or ENDLESS)
        return low, high


class AxisOptions(Settings):
    pan_reversed: Flag = False
    """The unit pans the opposite way to the one that its protocol usually means."""
    tilt_reversed: Flag = False
    """The same for tilt."""
    pan_zero_deg: _Degrees = 0.0
    """The pan that would be read, without this option and `pan_reversed`, where the bench's pan is zero."""
    tilt_zero_deg: _Degrees = 0.0
    """The same for tilt."""

    def senses(self) -> tuple[Sense, Sense]:
        return (
            Sense(-1 if self.pan_reversed else 1, math.radians(self.pan_zero_deg)),
            Sense(-1 if self.tilt_reversed else 1, math.radians(self.tilt_zero_deg)),
        )


class GimbalOptions(DriverOptions, AxisOptions):
    rate_hz: Annotated[float, Strict(), Field(ge=4, le=500)] = 50.0
    """How often to command the gimbal and read its angles, if the line is fast enough."""
    lead_s: Annotated[float, Strict(), Field(ge=0, le=0.5)] | None = None
    """How far ahead of a moving target to aim, to cancel the head's lag. By default it is learnt."""


class Limits(NamedTuple):
    """What the user allows, in the bench's angles. `pan` is None when it is endless."""

    max_rate: float
    pan: Span | None
    tilt: Span


class GimbalDriver(Driver[F]):
    """A subclass deals in the device's angles, positive right and up, and supplies `halt`.

    It takes what to send from `pan.setpoint` and `tilt.setpoint`, which enforce the limits, and makes its readings
    with `angles`. A driver that has not been given limits only watches.
    """

    Options = GimbalOptions

    def __init__(self, options: Any, baud: int, armed: bool = False) -> None:
        super().__init__(options, baud, armed)
        self.period = nanoseconds(1 / options.rate_hz)
        self.steers = False
        self.pan = Axis(0.0, ENDLESS, None)
        self.tilt = Axis(0.0, ENDLESS, None)
        self._pan_sense, self._tilt_sense = options.senses()
        self._pans: list[tuple[int, float]] = []

    @property
    def longest_period(self) -> int:
        """The time between reports that the rate and the line allow."""
        return max(self.period, self.wire_time(_LONGEST_ROUND_BYTES))

    def halt(self) -> list[Any]:
        """The frames that stop all motion."""
        raise NotImplementedError

    def make_safe(self) -> list[Any]:
        return self.halt() if self.steers else []

    def steer_within(self, limits: Limits) -> None:
        """Take charge of the gimbal's motion. Call it before any bytes are exchanged."""
        self.steers = True
        self.pan = Axis(limits.max_rate, self._pan_sense.span_to_device(limits.pan), self.options.lead_s)
        self.tilt = Axis(limits.max_rate, self._tilt_sense.span_to_device(limits.tilt), self.options.lead_s)

    def point(self, stamp: int, pan: float, tilt: float, pan_rate: float = 0.0, tilt_rate: float = 0.0) -> None:
        """Be at these angles of the bench's at `stamp`, turning at these rates."""
        if self.steers:
            self.pan.point(stamp, self._pan_sense.to_device(pan), self._pan_sense.sign * pan_rate)
            self.tilt.point(stamp, self._tilt_sense.to_device(tilt), self._tilt_sense.sign * tilt_rate)

    def angles(self, stamp: int, pan: float, tilt: float) -> list[Reading]:
        """The reading for a pair of the device's angles."""
        self.pan.observe(stamp, pan)
        self.tilt.observe(stamp, tilt)
        return [AngleReading(stamp, wrap(self._pan_sense.to_bench(pan)), wrap(self._tilt_sense.to_bench(tilt)))]

    def pan_alone(self, stamp: int, pan: float) -> list[Reading]:
        """Keep a pan until the tilt that is asked for next."""
        self._pans = [*self._pans[-1:], (stamp, pan)]
        return []

    def tilt_alone(self, stamp: int, tilt: float) -> list[Reading]:
        """The reading for a tilt, with the pan carried forward to the same instant."""
        if not self._pans or stamp - self._pans[-1][0] > self.timeout:
            return []
        (before, earlier), (then, pan) = self._pans[0], self._pans[-1]
        if stamp - then < then - before < SECOND:
            pan += wrap(pan - earlier) * (stamp - then) / (then - before)
        return self.angles(stamp, pan, tilt)

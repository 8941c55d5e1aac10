"""A MAVLink gimbal device (gimbal protocol v2) and distance sensor."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import Field, Strict

from emulators.impersonators.base import Impersonator, ImpersonatorOptions
from hil.clock import SECOND
from hil.drivers.gimbal import AxisOptions
from hil.drivers.mavlink import Identifier
from hil.drivers.steering import ENDLESS
from hil.protocols import mavlink
from hil.protocols.mavlink import NAN, Attitude, CommandLong, Distance, Frame, Information, SetAttitude

_FASTEST_HZ = 200
_Rate = Annotated[float, Strict(), Field(ge=0, le=_FASTEST_HZ)]
# Neutral; pitch axis and lock; yaw axis, follow and lock; yaw from north.
_CAPABILITIES = 2 | 32 | 128 | 256 | 512 | 1024 | 4096
_AT_PITCH_LIMIT, _AT_YAW_LIMIT = 2, 4
_ACCEPTS_YAW_FROM_NORTH = 128
# Rates sent with an angle are followed for this long, in case no further command comes.
_FEED_FORWARD_S = 0.25
_LONGEST_RANGE_M = 655.34
_HEADING_STEP = math.radians(0.01)


class MavlinkOptions(ImpersonatorOptions, AxisOptions):
    system: Identifier = 1
    """Its system id."""
    component: Identifier = mavlink.GIMBAL_COMPONENT
    """Its component id."""
    rate_hz: _Rate = 10.0
    """How often it sends its attitude, until asked for another interval."""
    range_rate_hz: _Rate = 20.0
    """The same for DISTANCE_SENSOR."""


class MavlinkImpersonator(Impersonator[Frame]):
    Options = MavlinkOptions
    Decoder = mavlink.Decoder
    BAUD = mavlink.BAUD
    GIMBAL: ClassVar[dict[str, Any]] = {"max_rate_dps": 90, "tilt_limits_deg": [-90, 90]}
    MEASURES_RANGE = True

    def power_on(self) -> None:
        self._booted = self.clock.now
        self._sequence = 0
        self._heading = NAN
        self._held_from_north: SetAttitude | None = None
        self._beat()
        self.repeat("heartbeat", 1, self._beat)
        for kind in (Attitude, Distance):
            self._set_interval(mavlink.message_id(kind), 0)

    def _say(self, message: mavlink.Known) -> None:
        self.send(Frame(message, self.options.system, self.options.component, self._sequence))
        self._sequence = (self._sequence + 1) % 256

    def _time_ms(self) -> int:
        return (self.clock.now - self._booted) * 1000 // SECOND % 2**32

    def _beat(self) -> None:
        self._say(mavlink.Heartbeat())

    def _is_for_us(self, message: CommandLong | SetAttitude) -> bool:
        return message.target_system in (0, self.options.system) and message.target_component in (
            0,
            self.options.component,
        )

    def handle(self, frame: Frame) -> None:
        message = frame.message
        if isinstance(message, CommandLong) and self._is_for_us(message):
            self._obey(message, frame)
        elif isinstance(message, SetAttitude) and self._is_for_us(message) and self.has_head:
            self._steer(message)
        elif isinstance(message, mavlink.AutopilotState) and (angles := mavlink.yaw_pitch(message)):
            turned = not abs(angles[0] - self._heading) < _HEADING_STEP
            if turned:
                self._heading = angles[0]
            if turned and self._held_from_north is not None:
                self._steer(self._held_from_north)

    def _obey(self, command: CommandLong, frame: Frame) -> None:
        offers = {mavlink.message_id(Distance): lambda: self.measure(self._report_range)} if self.has_laser else {}
        if self.has_head:
            offers[mavlink.message_id(Information)] = self._report_information
            offers[mavlink.message_id(Attitude)] = self._report_attitude
        about = int(command.param1) if math.isfinite(command.param1) else -1
        requested = command.command == mavlink.REQUEST_MESSAGE and about in offers
        paced = command.command == mavlink.SET_MESSAGE_INTERVAL and self._set_interval(about, command.param2)
        result = mavlink.ACCEPTED if requested or paced else mavlink.UNSUPPORTED
        self._say(mavlink.CommandAck(command.command, result, 0, 0, frame.system, frame.component))
        if requested:
            offers[about]()

    def _set_interval(self, number: int, interval_us: float) -> bool:
        """An interval of 0 asks for the default rate, and a negative one for silence."""

        def rate_hz(default: float) -> float:
            if interval_us > 0:
                return min(1e6 / interval_us, _FASTEST_HZ)
            return default if interval_us == 0 else 0.0

        if number == mavlink.message_id(Attitude) and self.has_head:
            self.repeat("attitude", rate_hz(self.options.rate_hz), self._report_attitude)
        elif number == mavlink.message_id(Distance) and self.has_laser:
            self.stream_ranges(rate_hz(self.options.range_rate_hz), self._report_range)
        else:
            return False
        return True

    def _steer(self, command: SetAttitude) -> None:
        both_frames = mavlink.YAW_IN_VEHICLE_FRAME | mavlink.YAW_IN_EARTH_FRAME
        if command.flags & both_frames == both_frames:
            return
        motors = self.head.pan, self.head.tilt
        rates = [rate if math.isfinite(rate) else 0.0 for rate in (command.yaw_rate, command.pitch_rate)]
        angles = mavlink.yaw_pitch(command)
        self._held_from_north = None
        if command.flags & (mavlink.RETRACT | mavlink.NEUTRAL):
            angles, rates = (0.0, 0.0), [0.0, 0.0]
        elif angles and mavlink.yaw_is_from_north(command.flags):
            self._held_from_north = command
            angles = angles[0] - (self._heading if math.isfinite(self._heading) else 0.0), angles[1]
        for n, (motor, rate) in enumerate(zip(motors, rates, strict=True)):
            if angles is None:
                motor.turn(rate)
            elif rate:
                motor.follow(motor.nearest(angles[n]), rate, _FEED_FORWARD_S)
            else:
                motor.go_to(motor.nearest(angles[n]))

    def _report_information(self) -> None:
        endless = self.head.pan.travel == ENDLESS
        yaw = (-math.pi, math.pi) if endless else self.head.pan.travel
        capabilities = _CAPABILITIES | (mavlink.ENDLESS_YAW if endless else 0)
        limits = (0.0, 0.0, *self.head.tilt.travel, *yaw)
        self._say(Information(1, self._time_ms(), 1, 1, *limits, capabilities, 0, b"hil-bench", b"gimbal"))

    def _report_attitude(self) -> None:
        pan, tilt = self.head.pan, self.head.tilt
        failures = sum(
            bit
            for bit, motor in ((_AT_YAW_LIMIT, pan), (_AT_PITCH_LIMIT, tilt))
            if min(abs(motor.angle - end) for end in motor.travel) < 1e-3
        )
        flags = mavlink.ROLL_LOCK | mavlink.PITCH_LOCK | mavlink.YAW_IN_VEHICLE_FRAME | _ACCEPTS_YAW_FROM_NORTH
        q = mavlink.quaternion(pan.angle, tilt.angle)
        self._say(Attitude(self._time_ms(), *q, 0.0, tilt.rate, pan.rate, failures, flags, delta_yaw=self._heading))

    def _report_range(self, range_m: float | None) -> None:
        self._say(mavlink.distance(self._time_ms(), range_m, _LONGEST_RANGE_M))

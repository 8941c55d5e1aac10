"""Drives a MAVLink gimbal device (gimbal protocol v2) as its manager, and listens to DISTANCE_SENSOR."""

import math
from collections.abc import Hashable, Iterable
from typing import Annotated, Any

from pydantic import Field, Strict

from hil.clock import SECOND
from hil.drivers.base import RangeReading, Reading, Script, printable
from hil.drivers.gimbal import GimbalDriver, GimbalOptions
from hil.protocols import mavlink
from hil.protocols.mavlink import NAN, Attitude, CommandAck, CommandLong, Distance, Frame, Information, SetAttitude
from hil.settings import Positive

Identifier = Annotated[int, Strict(), Field(ge=1, le=255)]
_FLAGS = mavlink.ROLL_LOCK | mavlink.PITCH_LOCK | mavlink.YAW_IN_VEHICLE_FRAME
_MILLISECOND = SECOND // 1000
_WORST_CLOCK_ERROR = 0.01


class MavlinkOptions(GimbalOptions):
    silence_s: Positive = 1.0
    """How long the device may be silent before it counts as gone and is set up again."""
    system: Identifier = 1
    """The bench's own system id."""
    component: Identifier = 1
    """The bench's own component id. Gimbals expect their manager to be the autopilot, 1."""
    gimbal_component: Identifier | None = None
    """Which gimbal to use. By default, the first that reports."""
    sensor_id: Annotated[int, Strict(), Field(ge=0, le=255)] | None = None
    """Which distance sensor to use. By default, the first that reports."""


class _DeviceClock:
    """Dates a message by the time in it, which a backlog or a late wake-up cannot disturb.

    The offset between the clocks is the least seen, since nothing arrives before it is sent.
    """

    def __init__(self) -> None:
        self._last_ms: int | None = None
        self._offset = 0
        self.restarted = False

    def stamp(self, time_ms: int, sent_by: int) -> int:
        elapsed_ms = 0 if self._last_ms is None else time_ms - self._last_ms
        self._last_ms, self.restarted = time_ms, elapsed_ms < 0
        offset = sent_by - time_ms * _MILLISECOND
        # A clock that has restarted, stands still or merely counts messages says nothing.
        if elapsed_ms > 1:
            offset = min(offset, self._offset + round(elapsed_ms * _MILLISECOND * _WORST_CLOCK_ERROR))
        self._offset = offset
        return time_ms * _MILLISECOND + offset


class MavlinkDriver(GimbalDriver[Frame]):
    Options = MavlinkOptions
    Decoder = mavlink.Decoder
    BAUD = mavlink.BAUD
    MEASURES_RANGE = STREAMS_RANGE = True

    def __init__(self, options: Any, baud: int, armed: bool = False) -> None:
        super().__init__(options, baud, armed)
        self._sequence = 0
        self._next_heartbeat: int | None = None
        self._gimbal: tuple[int, int] | None = None
        self._sensor: tuple[int, int, int] | None = None
        self._gimbal_clock, self._sensor_clock = _DeviceClock(), _DeviceClock()

    def _frame(self, message: mavlink.Known) -> Frame:
        self._sequence = (self._sequence + 1) % 256
        return Frame(message, self.options.system, self.options.component, self._sequence)

    def _command(self, command: int, about: type, value: float = 0.0) -> Frame:
        system, component = self._gimbal or (0, self.options.gimbal_component or 0)
        number = mavlink.message_id(about)
        return self._frame(
            CommandLong(number, value, command=command, target_system=system, target_component=component)
        )

    def as_sent(self, frame: Frame) -> bytes:
        return frame.encode() if isinstance(frame.message, mavlink.Heartbeat | CommandLong | SetAttitude) else b""

    def asks(self, frame: Frame) -> Hashable | None:
        return frame.message.command if isinstance(frame.message, CommandLong) else None

    def answers(self, frame: Frame) -> Hashable | None:
        return frame.message.command if isinstance(frame.message, CommandAck) else None

    def interpret(self, frame: Frame, stamp: int) -> Iterable[Reading]:
        message, sender = frame.message, (frame.system, frame.component)
        if isinstance(message, Distance) and self.options.sensor_id in (None, message.id):
            self._sensor = self._sensor or (*sender, message.id)
            if self._sensor == (*sender, message.id):
                self.identity["distance sensor"] = f"id {message.id}, up to {message.max_cm / 100:g} m"
                return [RangeReading(self._sensor_clock.stamp(message.time_ms, stamp), mavlink.read_range(message))]
        elif isinstance(message, Attitude | Information) and self.options.gimbal_component in (None, frame.component):
            self._gimbal = self._gimbal or sender
            if self._gimbal == sender and isinstance(message, Attitude):
                return self._attitude(message, stamp)
            if self._gimbal == sender and isinstance(message, Information):
                self._recognise(message, sender)
        return ()

    def _attitude(self, message: Attitude, stamp: int) -> list[Reading]:
        stamp = self._gimbal_clock.stamp(message.time_ms, stamp)
        if self._gimbal_clock.restarted:
            self.ready = False
        for bit, part in mavlink.FAILURES.items():
            if message.failures & bit:
                self.note(f"the gimbal reports a failure of its {part}")
        angles = mavlink.yaw_pitch(message)
        if angles is None:
            self.count("bad_frames")
            return []
        yaw, pitch = angles
        if mavlink.yaw_is_from_north(message.flags) and math.isfinite(message.delta_yaw):
            yaw -= message.delta_yaw
        return self.angles(stamp, yaw, pitch)

    def _recognise(self, message: Information, sender: tuple[int, int]) -> None:
        self.identity["model"] = f"{printable(message.vendor)} {printable(message.model)}"
        self.identity["firmware"] = ".".join(str(part) for part in message.firmware.to_bytes(4, "little")[:3])
        self.identity["address"] = "system {}, component {}".format(*sender)
        if -math.pi <= message.pitch_min < message.pitch_max <= math.pi:
            self.tilt.narrow((message.pitch_min, message.pitch_max))
        if (
            not message.capabilities & mavlink.ENDLESS_YAW
            and -math.tau <= message.yaw_min < message.yaw_max <= math.tau
        ):
            self.pan.narrow((message.yaw_min, message.yaw_max))

    def _beat(self) -> None:
        if self._next_heartbeat is None or self.now >= self._next_heartbeat:
            self._next_heartbeat = self.now + SECOND
            self.send(self._frame(mavlink.Heartbeat(type=mavlink.ONBOARD_CONTROLLER_TYPE)))

    def set_up(self) -> Script:
        self._beat()
        self.identity.pop("model", None)
        # A lone distance sensor answers none of this, and many gimbals do not let their rate be set.
        yield from self.ask(self._command(mavlink.REQUEST_MESSAGE, Information))
        yield from self.require_reading()
        if self._gimbal is not None:
            interval_us = 1e6 / self.options.rate_hz
            yield from self.ask(self._command(mavlink.SET_MESSAGE_INTERVAL, Attitude, interval_us))
            yield from self.wait(self.timeout, until=lambda: "model" in self.identity)

    def work(self) -> Script:
        self._beat()
        pan, tilt = self.pan.setpoint(self.now), self.tilt.setpoint(self.now)
        if pan and tilt:
            self.send(self._set_attitude(mavlink.quaternion(pan.angle, tilt.angle), pan.rate, tilt.rate))
        # Commands are held to half of what the line can carry, or they would queue.
        yield from self.wait(max(self.period, 2 * self.wire_time(44)))

    def _set_attitude(self, q: tuple[float, float, float, float], pan_rate: float, tilt_rate: float) -> Frame:
        return self._frame(SetAttitude(*q, 0.0, tilt_rate, pan_rate, _FLAGS, *(self._gimbal or (0, 0))))

    def halt(self) -> list[Frame]:
        return [self._set_attitude((NAN, NAN, NAN, NAN), 0.0, 0.0)]

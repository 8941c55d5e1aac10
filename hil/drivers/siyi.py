"""Drives a SIYI gimbal and, on a ZT30, its laser."""

import math
import struct
from collections.abc import Hashable, Iterable
from typing import Any, Literal

from hil.drivers.base import RangeReading, Reading, Script, printable, version
from hil.drivers.gimbal import GimbalDriver, GimbalOptions
from hil.drivers.steering import Axis, Setpoint, clamp
from hil.frames import wrap
from hil.protocols import siyi
from hil.protocols.siyi import Frame, Id
from hil.settings import Flag, Positive

_SHORTEST_REPLIES: dict[int, int] = {
    Id.FIRMWARE: 8,
    Id.HARDWARE: 2,
    Id.STATUS: 0,
    Id.ATTITUDE: 4,
    Id.RANGE: 2,
    Id.SET_LASER: 0,
}
_FOLLOW_MODE = 4
_SPEED_GAIN_PER_S = 4.0


class SiyiOptions(GimbalOptions):
    inverted: Flag | None = None
    """Whether it is mounted upside down. By default its status and its pitch tell."""
    steer_by: Literal["angle", "speed"] | None = None
    """By default angle, or speed when inverted, for which the meaning of the angle command is not established."""
    full_speed_dps: Positive = 90.0
    """The rate at speed 100, which some sources give as 100."""
    range_unit_m: Positive = 0.1
    """The laser's unit, which one source gives as 1."""


class SiyiDriver(GimbalDriver[Frame]):
    Options = SiyiOptions
    Decoder = siyi.Decoder
    BAUD = siyi.BAUD
    MEASUREMENTS = (Id.ATTITUDE, Id.RANGE)
    MEASURES_RANGE = True

    def __init__(self, options: Any, baud: int, armed: bool = False) -> None:
        super().__init__(options, baud, armed)
        self._seems_inverted = False
        self._has_laser = False
        self._endless = True

    @property
    def _inverted(self) -> bool:
        return self._seems_inverted if self.options.inverted is None else self.options.inverted

    def asks(self, frame: Frame) -> Hashable | None:
        return frame.id if frame.id in _SHORTEST_REPLIES else None

    def answers(self, frame: Frame) -> Hashable | None:
        is_reply = frame.control != siyi.REQUEST and len(frame.data) >= _SHORTEST_REPLIES.get(frame.id, math.inf)
        return frame.id if is_reply else None

    def interpret(self, frame: Frame, stamp: int) -> Iterable[Reading]:
        match self.answers(frame):
            case Id.ATTITUDE:
                # Upright, the pitch stays within 90° of zero; inverted, within 90° of 180°.
                pitch_deg = abs(math.degrees(siyi.read_angles(frame.data, inverted=False)[1]))
                if abs(pitch_deg - 90) > 30:
                    self._seems_inverted = pitch_deg > 90
                self.identity["mounting"] = "inverted" if self._inverted else "upright"
                return self.angles(stamp, *siyi.read_angles(frame.data, self._inverted))
            case Id.RANGE:
                return [RangeReading(stamp, siyi.read_range(frame.data, self.options.range_unit_m))]
            case Id.SET_LASER:
                self._has_laser = True
            case Id.FIRMWARE:
                self.identity["firmware"] = version(frame.data[4:])
            case Id.HARDWARE:
                self._recognise(frame.data)
            case Id.STATUS if len(frame.data) > 5:
                self._seems_inverted = frame.data[5] == siyi.INVERTED
        return ()

    def _recognise(self, hardware_id: bytes) -> None:
        self.identity["hardware id"] = printable(hardware_id)
        for name, model in siyi.MODELS.items():
            if hardware_id.startswith(model.code):
                self.identity["model"] = name
                self._has_laser |= model.has_laser
                self._endless = model.yaw_limit_deg is None
                self.tilt.narrow(siyi.PITCH_LIMITS)
                if model.yaw_limit_deg is not None:
                    self.pan.narrow((-math.radians(model.yaw_limit_deg), math.radians(model.yaw_limit_deg)))

    def set_up(self) -> Script:
        yield from self.require(Frame(Id.FIRMWARE))
        yield from self.ask(Frame(Id.HARDWARE))
        yield from self.ask(Frame(Id.STATUS))
        if self.steers:
            self.send(Frame(Id.FUNCTION, bytes([_FOLLOW_MODE])))
        if self.armed and self._has_laser:
            yield from self.require(Frame(Id.SET_LASER, b"\x01"))
        elif self.armed and not (yield from self.ask(Frame(Id.SET_LASER, b"\x01"))):
            self.note("it seems to have no laser")

    def work(self) -> Script:
        next_round = self.now + self.period
        if self.owed(Id.ATTITUDE) or self.owed(Id.RANGE):
            yield from self.ask(Frame(Id.FIRMWARE))
        if not self.owed(Id.ATTITUDE):
            yield from self.ask(Frame(Id.ATTITUDE))
        self._steer()
        yield from self.wait(next_round - self.now, until=self._can_shoot)
        if self._can_shoot():
            yield from self.shoot(Frame(Id.RANGE))
            yield from self.wait(next_round - self.now)

    def _can_shoot(self) -> bool:
        return self._has_laser and self.shot_is_wanted() and not self.owed(Id.RANGE)

    def _steer(self) -> None:
        pan, tilt = self.pan.setpoint(self.now), self.tilt.setpoint(self.now)
        by_speed = self.options.steer_by == "speed" or (self.options.steer_by is None and self._inverted)
        if pan is None or tilt is None or self.owed(Id.ATTITUDE):
            if by_speed and self.steers:
                self.send(*self.halt())
        elif by_speed:
            self.send(Frame(Id.SPEED, struct.pack("2b", self._speed(self.pan, pan), self._speed(self.tilt, tilt))))
        else:
            yaw = wrap(pan.angle) if self._endless else pan.angle
            self.send(Frame(Id.SET_ANGLES, siyi.angle_data(yaw, tilt.angle, self._inverted)))

    def _speed(self, axis: Axis, setpoint: Setpoint) -> int:
        assert axis.position is not None
        per_unit = math.radians(self.options.full_speed_dps) / 100
        most = min(int(axis.max_rate / per_unit), 100)
        rate = setpoint.rate + _SPEED_GAIN_PER_S * (setpoint.angle - axis.position)
        return round(clamp(rate / per_unit, (-most, most)))

    def halt(self) -> list[Frame]:
        return [Frame(Id.SPEED, bytes(2))]

    def make_safe(self) -> list[Frame]:
        laser_off = [Frame(Id.SET_LASER, b"\x00")] if self.armed else []
        return [*laser_off, *super().make_safe()]

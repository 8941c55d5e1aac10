"""A SIYI gimbal and its laser."""

import math
import struct
from typing import Any, ClassVar, Literal

from emulators.impersonators.base import Impersonator, ImpersonatorOptions
from hil.drivers.gimbal import AxisOptions
from hil.drivers.steering import clamp
from hil.frames import wrap
from hil.protocols import siyi
from hil.protocols.siyi import Frame, Id
from hil.settings import Flag, Positive

_GOOD = b"\x01"
_PUSH_RATES_HZ = (0, 2, 4, 5, 10, 20, 50, 100)
_PUSH_ATTITUDE, _PUSH_RANGE = 1, 2
_MODES = {3: 0, 4: 1, 5: 2}


class SiyiOptions(ImpersonatorOptions, AxisOptions):
    model: Literal["ZT30", "ZR30", "ZR10", "A8 mini"] | None = None
    """It sets the yaw travel; only a ZT30 has a laser. By default an A8 mini, which most clients know, with a laser."""
    inverted: Flag = False
    """Mounted upside down: level pitch is 180°, and yaw changes sign."""
    full_speed_dps: Positive = 90.0
    """The rate at speed 100."""


class SiyiImpersonator(Impersonator[Frame]):
    """Zoom and the motion mode are stored and read back, and change nothing."""

    Options = SiyiOptions
    Decoder = siyi.Decoder
    BAUD = siyi.BAUD
    GIMBAL: ClassVar[dict[str, Any]] = {"max_rate_dps": 90, "tilt_limits_deg": [-90, 90]}
    MEASURES_RANGE = True

    def power_on(self) -> None:
        self._model = siyi.MODELS.get(self.options.model) or siyi.MODELS["A8 mini"]._replace(has_laser=True)
        self._sequence = 0
        self._laser_on = False
        self._range_push_hz = 0
        self._mode = 1
        self._zoom = bytes([1, 0])
        if self.has_head:
            self.head.tilt.narrow(siyi.PITCH_LIMITS)
            if (limit_deg := self._model.yaw_limit_deg) is not None:
                self.head.pan.narrow((-math.radians(limit_deg), math.radians(limit_deg)))

    def _reply(self, command: int, data: bytes) -> None:
        self._sequence = (self._sequence + 1) % 0x10000
        self.send(Frame(command, data, siyi.REPLY, self._sequence))

    def handle(self, frame: Frame) -> None:
        if frame.control == siyi.REPLY:
            return
        match frame.id, *frame.data:
            case Id.FIRMWARE, *_:
                self._reply(frame.id, bytes([0, 0, 1, 0]) * 3)
            case Id.HARDWARE, *_:
                self._reply(frame.id, self._model.code + b"00000001\0\0")
            case Id.STATUS, *_:
                mounting = siyi.INVERTED if self.options.inverted else siyi.UPRIGHT
                self._reply(frame.id, bytes([0, 0, 0, 0, self._mode, mounting, 0, 0]))
            case Id.FUNCTION, function:
                self._mode = _MODES.get(function, self._mode)
            case Id.SET_ZOOM, _, _:
                self._zoom = frame.data
                self._reply(frame.id, _GOOD)
            case Id.ZOOM, *_:
                self._reply(frame.id, self._zoom)
            case Id.ATTITUDE, *_:
                self._report_attitude()
            case Id.PUSH, kind, code if kind in (_PUSH_ATTITUDE, _PUSH_RANGE) and code < len(_PUSH_RATES_HZ):
                self._reply(frame.id, bytes([kind]))
                self._push(kind, _PUSH_RATES_HZ[code])
            case Id.RANGE | Id.SET_LASER | Id.LASER_STATE, *_ if self._model.has_laser:
                self._handle_laser(frame)
            case _ if self.has_head:
                self._handle_motion(frame)

    def _push(self, kind: int, rate_hz: int) -> None:
        if kind == _PUSH_ATTITUDE:
            self.repeat("attitude", rate_hz, self._report_attitude)
        else:
            self._range_push_hz = rate_hz
            self.stream_ranges(rate_hz if self._laser_on else 0, self._report_range)

    def _handle_laser(self, frame: Frame) -> None:
        if frame.id == Id.SET_LASER and frame.data:
            self._laser_on = bool(frame.data[0])
            self._push(_PUSH_RANGE, self._range_push_hz)
            self._reply(frame.id, _GOOD)
        elif frame.id == Id.LASER_STATE:
            self._reply(frame.id, bytes([self._laser_on]))
        elif frame.id == Id.RANGE and self._laser_on:
            self.measure(self._report_range)
        elif frame.id == Id.RANGE:
            self._report_range(None)

    def _handle_motion(self, frame: Frame) -> None:
        pan, tilt = self.head.pan, self.head.tilt
        match frame.id, len(frame.data):
            case Id.SPEED, 2:
                for motor, speed in zip((pan, tilt), struct.unpack("2b", frame.data), strict=True):
                    motor.turn(math.radians(self.options.full_speed_dps) * clamp(speed / 100, (-1, 1)))
                self._reply(frame.id, _GOOD)
            case Id.CENTRE, 1:
                pan.go_to(pan.nearest(0.0))
                tilt.go_to(0.0)
                self._reply(frame.id, _GOOD)
            case Id.SET_ANGLES, 4:
                yaw, pitch = siyi.read_angles(frame.data, self.options.inverted)
                pan.go_to(pan.nearest(yaw) if self._model.yaw_limit_deg is None else yaw)
                tilt.go_to(pitch)
                self._reply(frame.id, self._attitude()[:6])

    def _attitude(self) -> bytes:
        if not self.has_head:
            return siyi.angle_data(0.0, 0.0, self.options.inverted) + bytes(8)
        pan, tilt = self.head.pan, self.head.tilt
        yaw = wrap(pan.angle) if self._model.yaw_limit_deg is None else pan.angle
        sign = -1 if self.options.inverted else 1
        rates = siyi.tenths(-sign * pan.rate, sign * tilt.rate, 0)
        return siyi.angle_data(yaw, tilt.angle, self.options.inverted) + siyi.tenths(0) + rates

    def _report_attitude(self) -> None:
        self._reply(Id.ATTITUDE, self._attitude())

    def _report_range(self, range_m: float | None) -> None:
        self._reply(Id.RANGE, siyi.range_data(range_m))

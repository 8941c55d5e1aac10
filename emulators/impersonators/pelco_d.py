"""A Pelco-D pan-tilt head."""

import math
from typing import Any, ClassVar

from emulators.impersonators.base import Impersonator, ImpersonatorOptions
from emulators.impersonators.head import Motor
from hil.drivers.gimbal import AxisOptions
from hil.drivers.pelco_d import Address
from hil.protocols import pelco_d
from hil.protocols.pelco_d import Command, Frame, Id
from hil.settings import Flag, Positive


class PelcoOptions(ImpersonatorOptions, AxisOptions):
    address: Address = 1
    """Its address on the bus."""
    general_reply: Flag = False
    """Answer each command with the four-byte general reply, as some heads do."""
    slowest_dps: Positive = 0.5
    """The rate at speed 0."""
    fastest_dps: Positive = 40.0
    """The rate at speed 63. Turbo is the gimbal's top rate."""


class PelcoImpersonator(Impersonator[Frame]):
    """Zoom is stored and read back, and changes no picture."""

    Options = PelcoOptions
    Decoder = pelco_d.Decoder
    BAUD = pelco_d.BAUD
    GIMBAL: ClassVar[dict[str, Any]] = {"max_rate_dps": 60, "tilt_limits_deg": [-90, 90]}

    def power_on(self) -> None:
        self._presets: dict[int, tuple[float, float]] = {}
        self._lens: dict[int, int] = {Id.SET_ZOOM: 0, Id.SET_MAGNIFICATION: 100}

    def handle(self, frame: Frame) -> None:
        if not isinstance(frame, Command) or frame.address != self.options.address:
            return
        replies = {
            Id.QUERY_PAN: (Id.PAN, pelco_d.pan_value(self.head.pan.angle)),
            Id.QUERY_TILT: (Id.TILT, pelco_d.tilt_value(self.head.tilt.angle)),
            Id.QUERY_ZOOM: (Id.ZOOM, self._lens[Id.SET_ZOOM]),
            Id.QUERY_MAGNIFICATION: (Id.MAGNIFICATION, self._lens[Id.SET_MAGNIFICATION]),
        }
        for query, reply in replies.items():
            if frame.id == query:
                self.send(Command(frame.address, *reply))
                return
        self._obey(frame)
        if self.options.general_reply:
            self.send(pelco_d.general_reply(frame))

    def _obey(self, command: Command) -> None:
        pan, tilt = self.head.pan, self.head.tilt
        high, low = divmod(command.value, 256)
        match command.id:
            case bits if bits % 2 == 0:
                self._drive(pan, bool(bits & pelco_d.RIGHT) - bool(bits & pelco_d.LEFT), high)
                self._drive(tilt, bool(bits & pelco_d.UP) - bool(bits & pelco_d.DOWN), min(low, pelco_d.TOP_SPEED))
            case Id.SET_PAN:
                pan.go_to(pan.nearest(pelco_d.read_pan(command.value)))
            case Id.SET_TILT:
                tilt.go_to(tilt.nearest(pelco_d.read_tilt(command.value)))
            case Id.SET_ZOOM | Id.SET_MAGNIFICATION:
                self._lens[command.id] = command.value
            case Id.STORE_PRESET:
                self._presets[low] = pan.angle, tilt.angle
            case Id.CLEAR_PRESET:
                self._presets.pop(low, None)
            case Id.RECALL_PRESET:
                built_in = {
                    pelco_d.FLIP_PRESET: (pan.angle + math.pi, tilt.angle),
                    pelco_d.PAN_ZERO_PRESET: (0.0, tilt.angle),
                }
                if preset := (self._presets | built_in).get(low):
                    pan.go_to(pan.nearest(preset[0]))
                    tilt.go_to(preset[1])

    def _drive(self, motor: Motor, direction: int, speed: int) -> None:
        slowest, fastest = self.options.slowest_dps, self.options.fastest_dps
        rate = math.radians(slowest + (fastest - slowest) * speed / pelco_d.TOP_SPEED)
        motor.turn(direction * (motor.max_rate if speed > pelco_d.TOP_SPEED else rate))

"""A FLIR or Directed Perception pan-tilt unit."""

import math
import re
from collections import deque
from typing import Any, ClassVar

from emulators.impersonators.base import Impersonator, ImpersonatorOptions
from emulators.impersonators.head import Motor
from hil.clock import SECOND
from hil.drivers.gimbal import AxisOptions
from hil.drivers.steering import ENDLESS
from hil.protocols import ptu
from hil.protocols.ptu import Command, Reply
from hil.settings import Flag, Positive

_WORD = re.compile(rb"[^ \r\n]*[ \r\n]|[^ \r\n]+")
_INPUT_BUFFER_WORDS = 256
_UNKNOWN = Reply(False, "Illegal command")
_SPEED = "speed is {} positions/sec"
# The verbose wording of each query about an axis.
_WORDING = {
    "P": "Current {axis} position is {}",
    "O": "Target {axis} position is {}",
    "R": "{} seconds arc per position",
    "N": "Minimum {axis} position is {}",
    "X": "Maximum {axis} position is {}",
    "S": "Target {axis} " + _SPEED,
    "D": "Current {axis} " + _SPEED,
    "L": "Minimum {axis} " + _SPEED,
    "U": "Maximum {axis} " + _SPEED,
    "B": "Current {axis} base " + _SPEED,
    "A": "{axis} acceleration is {} positions/sec^2",
}


class PtuOptions(ImpersonatorOptions, AxisOptions):
    echo: Flag = True
    """Whether it starts with its echo on."""
    terse: Flag = False
    """Whether it starts in terse mode."""
    step_arcsec: Positive = 92.5714
    """The angle of one step, on both axes."""


class _Axis:
    """A motor counted in steps. Acceleration and base speed are stored only: the gimbal behind has its own."""

    def __init__(self, name: str, motor: Motor, step: float) -> None:
        self.name = name
        self.motor = motor
        self.step = step
        low, high = sorted(end / step for end in ((-math.pi, math.pi) if motor.travel == ENDLESS else motor.travel))
        self.top_speed = max(int(motor.max_rate / abs(step)), 1)
        self.values = {"N": math.ceil(low), "X": math.floor(high), "U": self.top_speed, "A": 2000}
        self.values |= {key: min(speed, self.top_speed) for key, speed in (("L", 31), ("S", 1000), ("B", 1000))}

    def value(self, key: str) -> int:
        motion = {"P": self.motor.angle, "O": self.motor.target, "D": self.motor.rate}
        return round(motion[key] / self.step) if key in motion else self.values[key]

    def move(self, steps: int) -> None:
        self.motor.go_to(steps * self.step, max(abs(self.values["S"]), self.values["L"], 1) * abs(self.step))

    @property
    def has_arrived(self) -> bool:
        # Margins for the noise of an emulated encoder.
        error, rate = abs(self.motor.angle - self.motor.target), abs(self.motor.rate)
        return error < max(abs(self.step) / 4, 1e-4) and rate < math.radians(2)


class PtuImpersonator(Impersonator[Command]):
    Options = PtuOptions
    Decoder = ptu.CommandDecoder
    BAUD = ptu.BAUD
    GIMBAL: ClassVar[dict[str, Any]] = {"max_rate_dps": 60, "pan_limits_deg": [-159, 159], "tilt_limits_deg": [-47, 31]}

    def power_on(self) -> None:
        step = math.radians(self.options.step_arcsec / 3600)
        self._axes = {"P": _Axis("Pan", self.head.pan, -step), "T": _Axis("Tilt", self.head.tilt, step)}
        self._echo, self._terse = self.options.echo, self.options.terse
        self._limited, self._velocity_mode, self._awaiting = True, False, False
        self._unread: deque[bytes] = deque(maxlen=_INPUT_BUFFER_WORDS)

    def receive(self, data: bytes) -> None:
        self._unread.extend(_WORD.findall(data))
        self._read_on()

    def _read_on(self) -> None:
        """Commands are taken a word at a time, so that each reply follows its own echo."""
        while self._unread and not self._awaiting:
            word = self._unread.popleft()
            if self._echo and (word.strip() or self.decoder.held):
                self.transmit(word.replace(b"\r", b" ").replace(b"\n", b" "))
            super().receive(word)

    def handle(self, frame: Command) -> None:
        axis = self._axes.get(frame.name[:1])
        if axis is not None and frame.name[1:] in _WORDING:
            key = frame.name[1:]
            self.send(self._query(axis, key) if frame.value is None else self._set(axis, key, frame.value))
        elif frame == Command("A"):
            self._await(Reply())
        elif frame == Command("R"):
            for axis in self._axes.values():
                axis.motor.go_to(0.0)
            self._await(Reply(limit_hits="TTPP"))
        else:
            self.send(self._general(frame.name) if frame.value is None else _UNKNOWN)

    def _general(self, name: str) -> Reply:
        match name:
            case "EE" | "ED":
                self._echo = name == "EE"
            case "FT" | "FV":
                self._terse = name == "FT"
            case "LE" | "LD":
                self._limited = name == "LE"
            case "CV" | "CI":
                self._velocity_mode = name == "CV"
            case "H":
                self.head.halt()
            case "HP" | "HT":
                self._axes[name[1]].motor.halt()
            case "E":
                return Reply(text=f"Echoing {'ON' if self._echo else 'OFF'}")
            case "F":
                return Reply(text=f"ASCII {'terse' if self._terse else 'verbose'} mode")
            case "C":
                return Reply(text=f"PTU is in {'Pure Velocity' if self._velocity_mode else 'Independent'} Mode")
            case "I":
                pass  # Moves start at once, which is the only way offered.
            case _:
                return _UNKNOWN
        return Reply()

    def _query(self, axis: _Axis, key: str) -> Reply:
        value = f"{self.options.step_arcsec:.4f}" if key == "R" else axis.value(key)
        return Reply(text=str(value) if self._terse else _WORDING[key].format(value, axis=axis.name))

    def _set(self, axis: _Axis, key: str, value: int) -> Reply:
        values = axis.values
        if key in "PO":
            steps = value + (axis.value("P") if key == "O" else 0)
            if self._limited and not values["N"] <= steps <= values["X"]:
                word, limit = ("Maximum", values["X"]) if steps > values["X"] else ("Minimum", values["N"])
                return Reply(False, f"{word} allowable {axis.name} position is {limit}")
            axis.move(steps)
        elif key in "SD":
            return self._set_speed(axis, value + (values["S"] if key == "D" else 0))
        elif key in "LUBA" and 0 <= value <= (math.inf if key == "A" else axis.top_speed):
            values[key] = value
        else:
            return Reply(False, "Illegal argument")
        return Reply()

    def _set_speed(self, axis: _Axis, speed: int) -> Reply:
        slowest, fastest = axis.values["L"], axis.values["U"]
        size = abs(speed) if self._velocity_mode else speed
        if size > fastest:
            return Reply(False, f"{axis.name} speed cannot exceed {fastest} positions/sec")
        if size < slowest and not (self._velocity_mode and speed == 0):
            return Reply(False, f"{axis.name} speed cannot be less than {slowest} positions/sec")
        axis.values["S"] = speed
        if self._velocity_mode:
            axis.motor.turn(speed * axis.step)
        elif math.isfinite(axis.motor.target):
            axis.move(axis.value("O"))
        return Reply()

    def _await(self, reply: Reply) -> None:
        """Hold back a reply, and all later commands, until the move ends."""

        def check() -> None:
            if not all(axis.has_arrived for axis in self._axes.values()):
                self.clock.at(self.clock.now + SECOND // 100, check)
                return
            self._awaiting = False
            self.send(reply)
            self._read_on()

        self._awaiting = True
        self.clock.at(self.clock.now, check)

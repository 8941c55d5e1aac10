"""Drives a FLIR or Directed Perception pan-tilt unit in position mode."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

from hil.clock import seconds
from hil.drivers.base import Reading, Script
from hil.drivers.gimbal import GimbalDriver, GimbalOptions
from hil.drivers.steering import Span, clamp
from hil.protocols import ptu
from hil.protocols.ptu import Command, Reply
from hil.settings import Flag

# Positive pan steps are taken to turn left, as most of the manuals' examples have it.
_SIGNS = {"P": -1, "T": 1}
_NAMES = {"P": "pan", "T": "tilt"}
# Resolution, travel and speed bounds. Only the resolution is indispensable.
_FACTS = [axis + fact for axis in "PT" for fact in "RNXLU"]
_SLACK_STEPS = 5
_UNBOUNDED = 1e8


class PtuOptions(GimbalOptions):
    terse: Flag = True
    """Ask for terse replies, which are a third as long. The unit is put back to verbose afterwards."""


class PtuDriver(GimbalDriver[Reply]):
    """It switches the unit's echo on, since nothing else shows which command a reply belongs to."""

    Options = PtuOptions
    Decoder = ptu.ReplyDecoder
    BAUD = ptu.BAUD
    MEASUREMENTS = ("PP", "TP")

    def __init__(self, options: Any, baud: int, armed: bool = False) -> None:
        super().__init__(options, baud, armed)
        self._facts: dict[str, float] = {}
        self._positions: dict[str, tuple[int, float]] = {}

    def request_decoder(self) -> ptu.CommandDecoder:
        return ptu.CommandDecoder()

    def asks(self, frame: Command) -> Hashable | None:
        return frame.word

    def answers(self, frame: Reply) -> Hashable | None:
        return frame.echo or None

    def patience(self, key: Hashable) -> int:
        return self.timeout + self.wire_time(40)

    def _step(self, axis: str) -> float:
        """The signed angle of one step."""
        return _SIGNS[axis] * math.radians(self._facts[f"{axis}R"] / 3600)

    def _bounds(self, axis: str, facts: str) -> Span:
        """The least and the greatest of something, as far as the unit has told them."""
        return self._facts.get(axis + facts[0], -_UNBOUNDED), self._facts.get(axis + facts[1], _UNBOUNDED)

    def interpret(self, frame: Reply, stamp: int) -> Iterable[Reading]:
        for axis in frame.limit_hits:
            self.note(f"the {_NAMES[axis]} axis hit a limit")
        if not frame.ok and frame.echo:
            self.note(f"the unit refused {frame.echo.rstrip('-0123456789')}: {frame.text}")
        number = frame.number
        if number is None:
            return ()
        if frame.echo in _FACTS and (number > 0 or frame.echo[1] != "R"):
            self._learn(frame.echo, number)
        elif frame.echo in ("PP", "TP") and self._is_plausible(frame.echo[0], stamp, number):
            axis = frame.echo[0]
            return (self.pan_alone if axis == "P" else self.tilt_alone)(stamp, number * self._step(axis))
        return ()

    def _learn(self, fact: str, number: float) -> None:
        self._facts[fact] = number
        axis = fact[0]
        if all(f"{axis}{known}" in self._facts for known in "RNX"):
            low, high = sorted(self._facts[f"{axis}{end}"] * self._step(axis) for end in "NX")
            (self.pan if axis == "P" else self.tilt).narrow((low, high))
            self.identity[_NAMES[axis]] = (
                f"{math.degrees(low):.1f}° to {math.degrees(high):.1f}°, {self._facts[f'{axis}R']:g} arcsec a step"
            )

    def _is_plausible(self, axis: str, stamp: int, steps: float) -> bool:
        """With no checksum, a damaged digit shows only as a leap that the unit could not have made."""
        if f"{axis}R" not in self._facts:
            return False
        then, before = self._positions.get(axis, (stamp, steps))
        if abs(steps - before) > _SLACK_STEPS + 2 * self._bounds(axis, "LU")[1] * seconds(stamp - then):
            self.count("bad_frames")
            return False
        self._positions[axis] = stamp, steps
        return True

    def set_up(self) -> Script:
        self.send(Command("EE"))
        yield from self.wait(self.wire_time(40))
        yield from self.require(Command("FT" if self.options.terse else "FV"))
        for fact in _FACTS:
            # Asked until two answers agree, because one damaged digit here would spoil every angle.
            previous = None
            while (number := (yield from self.require(Command(fact))).number) != previous:
                previous = number
        if not (self.steers and "PR" in self._facts and "TR" in self._facts):
            return
        yield from self.require(Command("CI"))
        for name, axis in (("P", self.pan), ("T", self.tilt)):
            bounds = self._bounds(name, "LU")
            yield from self.require(Command(f"{name}S", int(clamp(axis.max_rate / abs(self._step(name)), bounds))))

    def work(self) -> Script:
        began = self.now
        if not self.owed("PP"):
            yield from self.ask(Command("PP"))
        yield from self.ask(Command("TP"))
        for name, axis in (("P", self.pan), ("T", self.tilt)):
            if setpoint := axis.setpoint(self.now):
                travel = self._bounds(name, "NX")
                yield from self.ask(Command(f"{name}P", round(clamp(setpoint.angle / self._step(name), travel))))
        yield from self.wait(began + self.period - self.now)

    def halt(self) -> list[Command]:
        return [Command("H")]

    def make_safe(self) -> list[Command]:
        return [*super().make_safe(), Command("FV")]

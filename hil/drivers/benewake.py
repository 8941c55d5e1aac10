"""Listens to a Benewake TF range finder, which measures and talks unasked."""

import math
from collections.abc import Hashable, Iterable
from typing import Annotated, Any

from pydantic import Field, Strict

from hil.clock import SECOND
from hil.drivers.base import Driver, DriverOptions, RangeReading, Reading, Script, version
from hil.protocols import benewake
from hil.protocols.benewake import Command, Data, Frame, Id


class BenewakeOptions(DriverOptions):
    model: benewake.Model = "any"
    """Which values mean no target. "any" rejects those of every model."""
    max_range_m: Annotated[float, Strict(), Field(gt=0, le=655)] | None = None
    """Readings from here on mean no target. Set it if the unit's over-range value was changed."""
    rate_hz: Annotated[int, Strict(), Field(ge=5, le=1000)] = 100
    """The frame rate, which is set when armed and assumed otherwise."""


class BenewakeDriver(Driver[Frame]):
    """Older models ignore these commands, so only the stream shows that a unit is there."""

    Options = BenewakeOptions
    Decoder = benewake.Decoder
    BAUD = benewake.BAUD
    MEASURES_RANGE = STREAMS_RANGE = True

    def __init__(self, options: Any, baud: int, armed: bool = False) -> None:
        super().__init__(options, baud, armed)
        self._period = SECOND // options.rate_hz
        self._limit_cm = round(options.max_range_m * 100) if options.max_range_m else benewake.LIMIT_CM[options.model]
        self._last_bytes = self._last_frame = self._backlog_until = -math.inf

    def asks(self, frame: Frame) -> Hashable | None:
        return Id.VERSION if frame == Command(Id.VERSION) else None

    def answers(self, frame: Frame) -> Hashable | None:
        is_version = isinstance(frame, Command) and frame.id == Id.VERSION and len(frame.payload) == 3
        return Id.VERSION if is_version else None

    def could_be_reply(self, frame: Frame) -> bool:
        return isinstance(frame, Command) and bool(frame.payload)

    def interpret(self, frame: Frame, stamp: int) -> Iterable[Reading]:
        if isinstance(frame, Data):
            yield RangeReading(stamp, benewake.read_range(frame, self.options.model, self._limit_cm))
        elif self.answers(frame):
            self.identity["firmware"] = version(frame.payload)

    def sift(self, readings: list[Reading], time: int) -> list[Reading]:
        """Frames carry no time, so a backlog shows only as frames that come faster than they are made."""
        idle, self._last_bytes = time - self._last_bytes, time
        if idle >= self._period * (max(len(readings), 1) - 0.5):
            self._backlog_until = -math.inf
        if not readings:
            return readings
        gap, self._last_frame = time - self._last_frame, time
        if gap > self._period + self.timeout:
            # A backlog drains in less time than it took to gather. Of the time before opening we know nothing.
            self._backlog_until = time + (gap if math.isfinite(gap) else self.timeout)
        if time <= self._backlog_until:
            return []
        newest = readings[-1].stamp
        by_age = enumerate(reversed(readings))
        return [reading._replace(stamp=min(reading.stamp, newest - age * self._period)) for age, reading in by_age][
            ::-1
        ]

    def set_up(self) -> Script:
        yield from self.ask(Command(Id.VERSION))
        commands = [Command(Id.FORMAT, bytes([benewake.FORMAT_CM]))]
        if self.armed:
            commands += [Command(Id.RATE, self.options.rate_hz.to_bytes(2, "little")), Command(Id.OUTPUT, b"\x01")]
        for command in commands:
            self.send(command)
            yield from self.wait(SECOND // 50)
        yield from self.require_reading()

    def work(self) -> Script:
        return self.wait(SECOND // 10)

    def make_safe(self) -> list[Frame]:
        return [Command(Id.OUTPUT, b"\x00")] if self.armed else []

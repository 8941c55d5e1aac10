"""Drives a kilometre-class EE 16 module, one shot at a time."""

from collections.abc import Hashable, Iterable

from hil.clock import nanoseconds
from hil.drivers.base import Driver, DriverOptions, RangeReading, Reading, Script
from hil.protocols import ee16
from hil.protocols.ee16 import Frame, Id
from hil.settings import Positive

_REPLY_SIZES: dict[int, int] = {Id.SHOT: 4, Id.MCU_VERSION: 4, Id.STOP: 0, Id.TARGET_CHOICE: 1}


class Ee16Options(DriverOptions):
    shot_timeout_s: Positive = 1.0
    """How long a shot may take. The first after power-on can take 0.6 s."""


class Ee16Driver(Driver[Frame]):
    """It never asks for the self-test, which reports on an echo and so may fire the laser."""

    Options = Ee16Options
    Decoder = ee16.Decoder
    BAUD = ee16.BAUD
    MEASUREMENTS = (Id.SHOT,)
    MEASURES_RANGE = True

    def asks(self, frame: Frame) -> Hashable | None:
        return frame.id

    def answers(self, frame: Frame) -> Hashable | None:
        return frame.id if len(frame.parameters) == _REPLY_SIZES.get(frame.id) else None

    def patience(self, key: Hashable) -> int:
        return nanoseconds(self.options.shot_timeout_s) if key == Id.SHOT else self.timeout

    def interpret(self, frame: Frame, stamp: int) -> Iterable[Reading]:
        if len(frame.parameters) != 4:
            return
        if frame.id == Id.SHOT:
            yield RangeReading(stamp, ee16.read_range(frame.parameters))
        elif frame.id == Id.MCU_VERSION:
            self.identity["firmware"] = "{}.{}".format(*divmod(frame.parameters[0], 16))
        elif frame.id == Id.FAULT:
            for part in ee16.failed_parts(frame.parameters[3]):
                self.note(f"the module reports a fault in its {part}")
        elif frame.id == Id.CONTINUOUS:
            self.note("the laser was found firing continuously")

    def set_up(self) -> Script:
        if not self.armed:
            yield from self.require(Frame(Id.MCU_VERSION))
            return
        # The version goes first: its echo, unlike that of a stop, shows whether the adapter echoes.
        yield from self.ask(Frame(Id.MCU_VERSION))
        yield from self.require(Frame(Id.STOP))
        yield from self.ask(Frame(Id.TARGET_CHOICE, bytes([ee16.FIRST_TARGET])))

    def work(self) -> Script:
        return self.serve_shots(Frame(Id.SHOT), keep_alive=Frame(Id.MCU_VERSION if self.identity else Id.STOP))

    def make_safe(self) -> list[Frame]:
        return [Frame(Id.STOP)] if self.armed else []

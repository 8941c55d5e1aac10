"""Drives a LightWare SF20, LW20 or SF30/D by asking for each range."""

from collections.abc import Hashable, Iterable

from hil.drivers.base import Driver, DriverOptions, RangeReading, Reading, Script, printable, version
from hil.protocols import lightware
from hil.protocols.lightware import Frame, Id, write
from hil.settings import Positive

_FIRST_RETURN_RAW = 1


class LightwareOptions(DriverOptions):
    max_range_m: Positive | None = None
    """Longer readings mean no target. By default 100 m, or 200 m for an SF30."""


class LightwareDriver(Driver[Frame]):
    Options = LightwareOptions
    Decoder = lightware.Decoder
    BAUD = lightware.BAUD
    MEASUREMENTS = (Id.DISTANCE,)
    MEASURES_RANGE = True

    def asks(self, frame: Frame) -> Hashable | None:
        return frame.id

    def answers(self, frame: Frame) -> Hashable | None:
        return frame.id if frame.data else None

    def interpret(self, frame: Frame, stamp: int) -> Iterable[Reading]:
        if frame.id == Id.DISTANCE and len(frame.data) >= 2:
            reach_m = self.options.max_range_m or lightware.reach_m(self.identity.get("model", ""))
            yield RangeReading(stamp, lightware.read_range(frame.data, reach_m))
        elif frame.id == Id.PRODUCT and frame.data:
            self.identity["model"] = printable(frame.data)
        elif frame.id == Id.FIRMWARE and frame.data:
            self.identity["firmware"] = version(frame.data)
        elif frame.id == Id.SERIAL_NUMBER and frame.data:
            self.identity["serial number"] = printable(frame.data)

    def set_up(self) -> Script:
        # A unit that has just started ignores two packets, so this takes three attempts.
        yield from self.require(Frame(Id.PRODUCT))
        yield from self.ask(Frame(Id.FIRMWARE))
        yield from self.ask(Frame(Id.SERIAL_NUMBER))
        if not self.armed:
            return
        sf30 = self.identity.get("model", "").startswith("SF30")
        yield from self.require(write(Id.STREAM, 0, 4))
        yield from self.require(write(Id.SF30_FIELDS if sf30 else Id.SF20_FIELDS, _FIRST_RETURN_RAW, 4))
        if not sf30:
            # As shipped, it repeats its last range for twenty misses.
            yield from self.ask(write(Id.LOST_AFTER, 1, 4))
        # That an SF30/D has this switch is not established.
        yield from (self.ask if sf30 else self.require)(write(Id.LASER, 1, 1))

    def work(self) -> Script:
        return self.serve_shots(Frame(Id.DISTANCE), keep_alive=Frame(Id.PRODUCT))

    def make_safe(self) -> list[Frame]:
        return [write(Id.LASER, 0, 1)] if self.armed else []

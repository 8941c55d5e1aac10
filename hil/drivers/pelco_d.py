"""Drives a Pelco-D head by absolute positions, one frame at a time, as a two-wire RS-485 bus demands."""

from collections.abc import Hashable, Iterable
from typing import Annotated

from pydantic import Field, Strict

from hil.clock import nanoseconds
from hil.drivers.base import Reading, Script
from hil.drivers.gimbal import GimbalDriver, GimbalOptions
from hil.protocols import pelco_d
from hil.protocols.pelco_d import Command, Frame, Id
from hil.settings import NonNegative

Address = Annotated[int, Strict(), Field(ge=0, le=255)]
_REPLY_TO: dict[int, int] = {Id.QUERY_PAN: Id.PAN, Id.QUERY_TILT: Id.TILT}
_COMMAND_AND_GENERAL_REPLY_BYTES = 11


class PelcoOptions(GimbalOptions):
    address: Address = 1
    """The head's address on the bus."""
    pause_s: NonNegative = 0.002
    """The rest after each position command, beyond the time for a general reply. Some heads need 0.05."""


class PelcoDriver(GimbalDriver[Frame]):
    Options = PelcoOptions
    Decoder = pelco_d.Decoder
    BAUD = pelco_d.BAUD
    MEASUREMENTS = (Id.PAN, Id.TILT)

    def _command(self, id: Id, value: int = 0) -> Command:
        return Command(self.options.address, id, value)

    def asks(self, frame: Command) -> Hashable | None:
        return _REPLY_TO.get(frame.id)

    def answers(self, frame: Frame) -> Hashable | None:
        ours = isinstance(frame, Command) and frame.address == self.options.address
        return frame[1] if ours and frame[1] in _REPLY_TO.values() else None

    def interpret(self, frame: Frame, stamp: int) -> Iterable[Reading]:
        if not isinstance(frame, Command) or self.answers(frame) is None:
            return ()
        self.identity["address"] = str(frame.address)
        if frame.value > 36_000:
            self.note("the head reported an angle beyond 360°")
            return ()
        if frame.id == Id.PAN:
            return self.pan_alone(stamp, pelco_d.read_pan(frame.value))
        return self.tilt_alone(stamp, pelco_d.read_tilt(frame.value))

    def _poll(self) -> Script:
        # While a pan is owed, only a tilt can show that the next pan to arrive is new.
        if not self.owed(Id.PAN):
            yield from self.ask(self._command(Id.QUERY_PAN))
        return (yield from self.ask(self._command(Id.QUERY_TILT)))

    def set_up(self) -> Script:
        while not (yield from self._poll()):
            pass

    def work(self) -> Script:
        began = self.now
        yield from self._poll()
        for axis, id, value in (
            (self.pan, Id.SET_PAN, pelco_d.pan_value),
            (self.tilt, Id.SET_TILT, pelco_d.tilt_value),
        ):
            if setpoint := axis.setpoint(self.now):
                self.send(self._command(id, value(setpoint.angle)))
                yield from self.wait(
                    self.wire_time(_COMMAND_AND_GENERAL_REPLY_BYTES) + nanoseconds(self.options.pause_s)
                )
        yield from self.wait(began + self.period - self.now)

    def halt(self) -> list[Command]:
        return [self._command(Id.STOP)]

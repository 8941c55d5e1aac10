"""Puts an impersonator on a pseudo-terminal or a port, at the true byte rate."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from emulators.impersonators.base import Impersonator
from emulators.impersonators.head import Head
from emulators.impersonators.laser import Laser
from emulators.impersonators.table import IMPERSONATORS
from hil import settings as base
from hil.clock import SECOND, Clock, Stage
from hil.component import Bench, Component
from hil.drivers.table import find_class, read_options
from hil.errors import SettingError
from hil.messages import SerialBytes
from hil.serial.link import Baud, Link, wire_time
from hil.serial.terminal import PseudoTerminal
from hil.serial.wire import Wire

# Bytes that would have to queue for longer than this are lost, as from a device's full buffer.
_LONGEST_QUEUE = SECOND // 2
_INPUT_BUFFER = 1024


class Line:
    """One direction of a serial line. Bytes come out when the last of them would have arrived.

    With `ahead`, they come out when the first would leave, for a real port that then takes the time itself.
    """

    def __init__(self, clock: Clock, baud: int, deliver: Callable[[bytes], object], ahead: bool = False) -> None:
        self._clock = clock
        self._baud = baud
        self._deliver = deliver
        self._ahead = ahead
        self._free = clock.now

    def put(self, data: bytes) -> None:
        start = max(self._free, self._clock.now)
        if data and start - self._clock.now <= _LONGEST_QUEUE:
            self._free = start + wire_time(len(data), self._baud)
            self._clock.at(start if self._ahead else self._free, self._deliver, data, stage=Stage.DELIVERY)


class StationSettings(base.Settings):
    protocol: str
    link: Path | None = None
    """A symbolic link to make to the pseudo-terminal."""
    port: str | None = None
    """A port to use instead of a pseudo-terminal."""
    baud: Baud | None = None
    options: dict[str, Any] = {}
    gimbal: str | None = None
    """The emulated gimbal behind it."""
    laser: str | None = None
    """The emulated range finder behind it."""


def find_impersonator(protocol: str) -> type[Impersonator[Any]]:
    return find_class(protocol, IMPERSONATORS, Impersonator)


class Station(Component):
    """Pulling its `wire` out cuts the device's power too, and takes away its pseudo-terminal as USB would."""

    Settings = StationSettings
    needs_pacing = True

    def __init__(self, name: str, settings: StationSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self.kind = kind = find_impersonator(settings.protocol)
        if settings.gimbal and kind.GIMBAL is None:
            raise SettingError("protocol", f"{settings.protocol} does not drive a gimbal")
        if settings.laser and not kind.MEASURES_RANGE:
            raise SettingError("protocol", f"{settings.protocol} does not measure range")
        self.baud = settings.baud or kind.BAUD
        self.wire = Wire(self._plug)
        self.device: Impersonator[Any] | None = None
        self._options = read_options(kind.Options, settings.options)
        self._head = Head(bench, settings.gimbal, name, self._options) if settings.gimbal else None
        self.laser = Laser(bench, settings.laser, name) if settings.laser else None
        self._inward = Line(self.clock, self.baud, self._hear, ahead=settings.port is not None)
        self._outward = Line(self.clock, self.baud, self._say, ahead=settings.port is not None)
        self._powered = True
        self._heard = 0
        # What a client sends before the gimbal's first report, without which the device cannot start.
        self._early = b""
        self.end = self.make_end()

    def make_end(self) -> Link | PseudoTerminal:
        if self.settings.port is None:
            return PseudoTerminal(self.settings.link, self.bench.inbox.post, self.receive)
        return Link(self.settings.port, self.baud, self.bench.inbox.post, self.receive)

    def prepare(self) -> None:
        self.end.open()

    def start(self) -> None:
        self._boot()

    def close(self) -> None:
        self.end.close()

    def warnings(self) -> list[str]:
        if not self._heard:
            return ["no client sent it anything"]
        if self.device is not None and (skipped := self.device.decoder.skipped_bytes):
            return [f"{skipped} of the {self._heard} bytes that it heard were in no good frame"]
        return []

    def receive(self, data: bytes, _: int) -> None:
        self._inward.put(data)

    def _boot(self) -> None:
        if not self._powered or self.device is not None:
            return
        if self._head is None or self._head.located:
            self.device = self.kind(self._options, self.clock, self._outward.put, self._head, self.laser)
            early, self._early = self._early, b""
            self.device.receive(early)
        else:
            self.clock.at(self.clock.now + SECOND // 200, self._boot)

    def _hear(self, data: bytes) -> None:
        if self._options.adapter_echo:
            self._say(data)
        if data := self.wire.carry(data, to_device=True):
            self.bus.publish(SerialBytes(source=self.name, stamp=self.clock.now, sent=False, data=data))
            self._heard += len(data)
            if self.device is not None:
                self.device.receive(data)
            else:
                self._early = (self._early + data)[-_INPUT_BUFFER:]

    def _say(self, data: bytes) -> None:
        if data := self.wire.carry(data, to_device=False):
            self.bus.publish(SerialBytes(source=self.name, stamp=self.clock.now, sent=True, data=data))
            self.end.write(data)

    def _plug(self, plugged: bool) -> None:
        self._powered = plugged
        if self.device is not None:
            self.device.power_off()
            self.device = None
        # Without a link, the terminal would come back under another name.
        if self.settings.link is not None:
            (self.end.open if plugged else self.end.close)()
        self._boot()

"""What all impersonators share. Like a driver, one does no I/O: it is given bytes and a clock."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic

from emulators.impersonators.head import Head
from emulators.impersonators.laser import Laser
from hil.clock import SECOND, Clock
from hil.protocols.framing import Decoder, F
from hil.settings import Flag, Settings


class ImpersonatorOptions(Settings):
    adapter_echo: Flag = False
    """Send the host's own bytes back to it, as some RS-485 adapters do."""


class Impersonator(Generic[F]):
    """One device, from power-on to power-off. A subclass supplies the class attributes, `power_on` and `handle`."""

    Options: ClassVar[type[ImpersonatorOptions]] = ImpersonatorOptions
    Decoder: ClassVar[type[Decoder[Any]]]
    BAUD: ClassVar[int]
    GIMBAL: ClassVar[dict[str, Any] | None] = None
    """The settings of the gimbal behind it when no scenario supplies one. None if the protocol moves nothing."""
    MEASURES_RANGE: ClassVar[bool] = False

    def __init__(
        self, options: Any, clock: Clock, transmit: Callable[[bytes], object], head: Head | None, laser: Laser | None
    ) -> None:
        self.options = options
        self.clock = clock
        self.has_head = head is not None
        self.has_laser = laser is not None
        self.decoder: Decoder[F] = self.Decoder()
        self._transmit = transmit
        self._head = head
        self._laser = laser
        self._powered = True
        self._timers: dict[str, object] = {}
        self.power_on()

    def power_on(self) -> None:
        """Take on the state that the device starts in."""

    def handle(self, frame: F) -> None:
        raise NotImplementedError

    @property
    def head(self) -> Head:
        assert self._head is not None
        return self._head

    def receive(self, data: bytes) -> None:
        for frame, _ in self.decoder.feed(data):
            self.handle(frame)

    def power_off(self) -> None:
        self._powered = False
        self._timers.clear()
        if self._head is not None:
            self._head.halt()

    def transmit(self, data: bytes) -> None:
        if self._powered:
            self._transmit(data)

    def send(self, frame: Any) -> None:
        self.transmit(frame.encode())

    def measure(self, deliver: Callable[[float | None], object]) -> None:
        """Fire once, and call `deliver` with the range when it is known."""
        if self._laser is None:
            deliver(None)
        else:
            self._laser.measure(deliver)

    def stream_ranges(self, rate_hz: float, deliver: Callable[[float | None], object]) -> None:
        """Keep measuring, no faster than the laser can. A rate of 0 stops it."""
        if self._laser is not None:
            self.repeat("ranges", min(rate_hz, self._laser.max_rate_hz), lambda: self.measure(deliver))

    def repeat(self, name: str, rate_hz: float, action: Callable[[], object]) -> None:
        """Call `action` at a steady rate, in place of whatever was repeating under `name`. A rate of 0 stops it."""
        token = self._timers[name] = object()

        def tick() -> None:
            if self._timers.get(name) is token:
                self.clock.at(self.clock.now + round(SECOND / rate_hz), tick)
                action()

        if rate_hz > 0:
            self.clock.at(self.clock.now + round(SECOND / rate_hz), tick)

"""A Benewake TF range finder."""

from emulators.impersonators.base import Impersonator, ImpersonatorOptions
from hil.protocols import benewake
from hil.protocols.benewake import Command, Frame, Id

_DONE = b"\x00"
_FASTEST_HZ = 1000


class BenewakeOptions(ImpersonatorOptions):
    model: benewake.Model = "any"
    """Its reach and its way of saying no target. "any" is a TFmini Plus that reaches 180 m."""


class BenewakeImpersonator(Impersonator[Frame]):
    Options = BenewakeOptions
    Decoder = benewake.Decoder
    BAUD = benewake.BAUD
    MEASURES_RANGE = True

    def power_on(self) -> None:
        self._saved = self._factory_settings()
        self._settings = dict(self._saved)
        self._stream()

    def _factory_settings(self) -> dict[int, int]:
        limit_cm = benewake.LIMIT_CM[self.options.model]
        return {Id.RATE: 100, Id.OUTPUT: 1, Id.FORMAT: benewake.FORMAT_CM, Id.OVER_RANGE: limit_cm}

    def handle(self, frame: Frame) -> None:
        if not isinstance(frame, Command):
            return
        value = int.from_bytes(frame.payload, "little")
        match frame.id, len(frame.payload):
            case Id.VERSION, 0:
                self.send(Command(frame.id, bytes([0, 0, 1])))
            case Id.TRIGGER, 0:
                self.measure(self._report)
            case Id.BAUD, 4:
                self.send(frame)
            case (Id.RATE | Id.OVER_RANGE, 2) | (Id.OUTPUT | Id.FORMAT, 1):
                self._settings[frame.id] = value
                self.send(Command(frame.id, _DONE) if frame.id == Id.OVER_RANGE else frame)
                self._stream()
            case Id.SAVE, 0:
                self._saved = dict(self._settings)
                self.send(Command(frame.id, _DONE))
            case Id.RESET | Id.FACTORY_RESET, 0:
                if frame.id == Id.FACTORY_RESET:
                    self._saved = self._factory_settings()
                self._settings = dict(self._saved)
                self.send(Command(frame.id, _DONE))
                self._stream()

    def _stream(self) -> None:
        self.stream_ranges(min(self._settings[Id.RATE], _FASTEST_HZ) if self._settings[Id.OUTPUT] else 0, self._report)

    def _report(self, range_m: float | None) -> None:
        per_cm = 10 if self._settings[Id.FORMAT] == benewake.FORMAT_MM else 1
        data = benewake.measurement(range_m, self.options.model, self._settings[Id.OVER_RANGE], per_cm)
        if self._settings[Id.FORMAT] == benewake.FORMAT_TEXT:
            self.transmit(f"{data.distance / 100:.2f}\r\n".encode())
        else:
            self.send(data)

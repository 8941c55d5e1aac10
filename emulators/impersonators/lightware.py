"""A LightWare SF20, LW20 or SF30/D speaking LWNX."""

import struct
from typing import Annotated, Literal

from pydantic import Field, Strict

from emulators.impersonators.base import Impersonator, ImpersonatorOptions
from hil.protocols import lightware
from hil.protocols.lightware import Frame, Id

_SF20_RATES_HZ = dict(enumerate((48, 55, 64, 77, 97, 129, 194, 388), 1))
# The only rate whose code is known.
_SF30_RATE_HZ = 78
# What each bit of the field mask selects: distance, strength, noise or temperature.
_SF20_FIELDS, _SF30_FIELDS = "ddddsddddsn", "ddsddsnt"
_STRENGTH_PERCENT = 80
_TEMPERATURE = 2500
_READ_ONLY = (Id.PRODUCT, Id.HARDWARE, Id.FIRMWARE, Id.SERIAL_NUMBER, Id.TOKEN, Id.TEMPERATURE)


class LightwareOptions(ImpersonatorOptions):
    model: Literal["SF20", "LW20", "SF30"] = "SF20"
    """An SF30 reaches 200 m, and the others 100 m."""
    ignored_packets: Annotated[int, Strict(), Field(ge=0, le=100)] = 2
    """How many packets go unanswered after power-on, while a real unit selects its interface."""


class LightwareImpersonator(Impersonator[Frame]):
    """With its laser off it reports a lost signal; what a real unit reports then is not established."""

    Options = LightwareOptions
    Decoder = lightware.Decoder
    BAUD = lightware.BAUD
    MEASURES_RANGE = True

    def power_on(self) -> None:
        self._to_ignore = self.options.ignored_packets
        self._sf30 = self.options.model == "SF30"
        self._mask, self._fields = (Id.SF30_FIELDS, _SF30_FIELDS) if self._sf30 else (Id.SF20_FIELDS, _SF20_FIELDS)
        self._registers: dict[int, bytes] = {
            Id.PRODUCT: self.options.model.encode().ljust(16, b"\0"),
            Id.HARDWARE: struct.pack("<I", 1),
            Id.FIRMWARE: bytes([4, 6, 1, 0]),
            Id.SERIAL_NUMBER: b"hil-bench".ljust(16, b"\0"),
            Id.TOKEN: struct.pack("<H", 0x1234),
            Id.SAVE: bytes(2),
            Id.RESET: bytes(2),
            self._mask: struct.pack("<I", (1 << len(self._fields)) - 1),
            Id.STREAM: bytes(4),
            Id.LASER: b"\x01",
            Id.TEMPERATURE: struct.pack("<I", _TEMPERATURE),
            Id.BAUD: b"\x04",
            **(
                {Id.SF30_RATE: b"\x08"} if self._sf30 else {Id.SF20_RATE: b"\x01", Id.LOST_AFTER: struct.pack("<i", 20)}
            ),
        }

    def _value(self, register: int) -> int:
        return int.from_bytes(self._registers[register], "little")

    def handle(self, frame: Frame) -> None:
        if self._to_ignore:
            self._to_ignore -= 1
        elif frame.id == Id.DISTANCE and self._value(Id.LASER):
            self.measure(self._report)
        elif frame.id == Id.DISTANCE:
            self._report(None)
        elif frame.id in self._registers:
            if frame.write and frame.id not in _READ_ONLY and len(frame.data) == len(self._registers[frame.id]):
                self._write(frame)
            self.send(Frame(frame.id, self._registers[frame.id]))

    def _write(self, frame: Frame) -> None:
        self._registers[frame.id] = frame.data
        if frame.id == Id.RESET and frame.data == self._registers[Id.TOKEN]:
            self.power_on()
        rate_hz = _SF30_RATE_HZ if self._sf30 else _SF20_RATES_HZ.get(self._value(Id.SF20_RATE), 48)
        streaming = self._value(Id.STREAM) == lightware.STREAM_DISTANCE and self._value(Id.LASER)
        self.stream_ranges(rate_hz if streaming else 0, self._report)

    def _report(self, range_m: float | None) -> None:
        in_reach = range_m is not None and range_m <= lightware.reach_m(self.options.model)
        distance = lightware.distance_field(range_m if in_reach else None)
        values = {"d": distance, "s": _STRENGTH_PERCENT if distance > 0 else 0, "n": 0, "t": _TEMPERATURE}
        chosen = [values[field] for bit, field in enumerate(self._fields) if self._value(self._mask) >> bit & 1]
        self.send(Frame(Id.DISTANCE, struct.pack(f"<{len(chosen)}h", *chosen)))

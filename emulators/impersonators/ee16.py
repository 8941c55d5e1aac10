"""A kilometre-class EE 16 module."""

import struct

from emulators.impersonators.base import Impersonator
from hil.protocols import ee16
from hil.protocols.ee16 import Frame, Id

_NEAREST_GATE_M, _FARTHEST_GATE_M = 10, 20_000
_VERSION = bytes([0x10, 1, 0x14, 0])
_ALL_WELL_BUT_NO_ECHO = bytes([0xFF, 0x00, 0xF7, 0xFF])


class Ee16Impersonator(Impersonator[Frame]):
    Decoder = ee16.Decoder
    BAUD = ee16.BAUD
    MEASURES_RANGE = True

    def power_on(self) -> None:
        self._rate_hz = 1
        self._shots = 0
        # The near gate starts open, so that a wall across a desk can be impersonated.
        self._gates: dict[int, int] = {Id.NEAR_GATE: 0, Id.FAR_GATE: _FARTHEST_GATE_M}

    def handle(self, frame: Frame) -> None:
        value = int.from_bytes(frame.parameters, "big")
        match frame.id, len(frame.parameters):
            case Id.SHOT, 0:
                self.measure(lambda range_m: self._report(Id.SHOT, range_m))
            case Id.CONTINUOUS, 0:
                self.stream_ranges(self._rate_hz, self._report_continuous)
            case Id.STOP, 0:
                self.stream_ranges(0, self._report_continuous)
                self.send(frame)
            case Id.SELF_TEST, 0:
                self.send(Frame(frame.id, _ALL_WELL_BUT_NO_ECHO))
            case (Id.TARGET_CHOICE, 1) | (Id.BAUD, 4):
                self.send(frame)
            case Id.RATE, 2 if 1 <= frame.parameters[0] <= 10:
                self._rate_hz = frame.parameters[0]
                self.send(Frame(frame.id))
            case Id.SET_NEAR_GATE | Id.SET_FAR_GATE, 2 if _NEAREST_GATE_M <= value <= _FARTHEST_GATE_M:
                self._gates[frame.id + 1] = value
                self.send(frame)
            case Id.NEAR_GATE | Id.FAR_GATE, 0:
                self.send(Frame(frame.id, struct.pack(">H", self._gates[frame.id])))
            case Id.FPGA_VERSION | Id.MCU_VERSION, 0:
                self.send(Frame(frame.id, _VERSION))
            case Id.SHOTS_EVER | Id.SHOTS_SINCE_POWER_ON, 0:
                self.send(Frame(frame.id, min(self._shots, 0xFFFFFF).to_bytes(3, "big")))

    def _report_continuous(self, range_m: float | None) -> None:
        self._report(Id.CONTINUOUS, range_m)

    def _report(self, command: Id, range_m: float | None) -> None:
        self._shots += 1
        gated = range_m is not None and self._gates[Id.NEAR_GATE] <= range_m <= self._gates[Id.FAR_GATE]
        self.send(Frame(command, ee16.range_parameters(range_m if gated else None)))

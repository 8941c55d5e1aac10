"""Kilometre-class 1535 nm modules: `EE 16 | size | 03 | command | parameters | sum`, big-endian."""

import struct
from enum import IntEnum
from typing import NamedTuple

from hil.protocols.framing import BinaryDecoder, sum8

BAUD = 115_200
FIRST_TARGET = 1
_OUT_OF_RANGE = 4
# The parts that a fault report covers, by bit. A missing echo, bit 3, is no fault.
_PARTS = {0: "FPGA", 1: "laser output", 2: "start pulse", 4: "bias switch", 5: "bias level", 6: "temperature"}


class Id(IntEnum):
    SELF_TEST = 0x01
    SHOT = 0x02
    TARGET_CHOICE = 0x03
    CONTINUOUS = 0x04
    STOP = 0x05
    FAULT = 0x06
    SHOTS_EVER = 0x90
    SHOTS_SINCE_POWER_ON = 0x91
    BAUD = 0xA0
    RATE = 0xA1
    SET_NEAR_GATE = 0xA2
    NEAR_GATE = 0xA3
    SET_FAR_GATE = 0xA4
    FAR_GATE = 0xA5
    FPGA_VERSION = 0xA6
    MCU_VERSION = 0xA7


class Frame(NamedTuple):
    id: int
    parameters: bytes = b""

    def encode(self) -> bytes:
        body = bytes([0x03, self.id]) + self.parameters
        return bytes([0xEE, 0x16, len(body)]) + body + bytes([sum8(body)])


class Decoder(BinaryDecoder[Frame]):
    START = b"\xee"
    HEADER = 4

    def size(self, header: bytes) -> int:
        return header[2] + 4 if header[1] == 0x16 and 2 <= header[2] <= 6 and header[3] == 0x03 else 0

    def unpack(self, raw: bytes) -> Frame | None:
        return Frame(raw[4], raw[5:-1]) if sum8(raw[3:-1]) == raw[-1] else None


def range_parameters(range_m: float | None) -> bytes:
    tenths = 0 if range_m is None else round(range_m * 10)
    if not 0 < tenths < 655_350:
        return struct.pack(">BHB", _OUT_OF_RANGE, 0, 0)
    return struct.pack(">BHB", 0, *divmod(tenths, 10))


def read_range(parameters: bytes) -> float | None:
    status, metres, tenths = struct.unpack(">BHB", parameters)
    if status & 0x0F >= _OUT_OF_RANGE or tenths > 9 or metres == 0xFFFF:
        return None
    return (metres * 10 + tenths) / 10 or None


def failed_parts(flags: int) -> list[str]:
    return [part for bit, part in _PARTS.items() if not flags >> bit & 1]

"""Pelco-D: `FF | address | command u16 | data u16 | sum`, big-endian, in hundredths of a degree with tilt down."""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

from hil.frames import wrap
from hil.protocols.framing import BinaryDecoder, sum8

BAUD = 9600
# The bits of a motion command, which is any even one.
RIGHT, LEFT, UP, DOWN = 0x02, 0x04, 0x08, 0x10
TOP_SPEED = 0x3F
FLIP_PRESET, PAN_ZERO_PRESET = 0x21, 0x22


class Id(IntEnum):
    STOP = 0x00
    STORE_PRESET = 0x03
    CLEAR_PRESET = 0x05
    RECALL_PRESET = 0x07
    SET_PAN = 0x4B
    SET_TILT = 0x4D
    SET_ZOOM = 0x4F
    QUERY_PAN = 0x51
    QUERY_TILT = 0x53
    QUERY_ZOOM = 0x55
    PAN = 0x59
    TILT = 0x5B
    ZOOM = 0x5D
    SET_MAGNIFICATION = 0x5F
    QUERY_MAGNIFICATION = 0x61
    MAGNIFICATION = 0x63


_FULL_SCALE = (Id.SET_ZOOM, Id.ZOOM, Id.SET_MAGNIFICATION, Id.MAGNIFICATION)


class Command(NamedTuple):
    """A command, a query or the reply to a query."""

    address: int
    id: int
    value: int = 0

    def encode(self) -> bytes:
        body = struct.pack(">BHH", *self)
        return b"\xff" + body + bytes([sum8(body)])


class GeneralReply(NamedTuple):
    """What some heads answer to every command. `check` is that command's sum plus `alarms`."""

    address: int
    alarms: int
    check: int

    def encode(self) -> bytes:
        return bytes([0xFF, *self])


Frame = Command | GeneralReply


class Decoder(BinaryDecoder[Frame]):
    """A general reply cannot be checked by itself, so it is known by the start of the frame that follows it."""

    START = b"\xff"
    HEADER = 7

    def size(self, header: bytes) -> int:
        if header[4] != 0xFF:
            return 7
        # A general reply and the start of the next frame can pass the sum together. They then read as an odd
        # command with a value that only a zoom can have, and end in the address and a zero.
        possible = header[3] % 2 == 0 or (header[3] in _FULL_SCALE and (header[5], header[6]) != (header[1], 0))
        return 7 if possible and sum8(header[1:6]) == header[6] else 4

    def unpack(self, raw: bytes) -> Frame | None:
        if len(raw) == 4:
            return GeneralReply(*raw[1:])
        return Command(*struct.unpack_from(">BHH", raw, 1)) if sum8(raw[1:6]) == raw[6] else None


def general_reply(command: Command) -> GeneralReply:
    return GeneralReply(command.address, 0, command.encode()[-1])


def pan_value(pan: float) -> int:
    return round(math.degrees(pan) * 100) % 36_000


def tilt_value(tilt: float) -> int:
    return pan_value(-tilt)


def read_pan(value: int) -> float:
    return wrap(math.radians(value / 100))


def read_tilt(value: int) -> float:
    return -read_pan(value)

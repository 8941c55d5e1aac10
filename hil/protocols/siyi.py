"""SIYI gimbals: `55 66 | control | size u16 | sequence u16 | command | data | XMODEM`, little-endian.

Angles are in tenths of a degree, with yaw positive to the left. The speed command alone is positive to the right.
"""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

from hil.frames import wrap
from hil.protocols.framing import BinaryDecoder, xmodem

BAUD = 115_200
REQUEST, REPLY = 1, 2
UPRIGHT, INVERTED = 1, 2
PITCH_LIMITS = (math.radians(-90), math.radians(25))
_NEAREST_DM = 50
_LONGEST_DATA = 64


class Id(IntEnum):
    FIRMWARE = 0x01
    HARDWARE = 0x02
    SPEED = 0x07
    CENTRE = 0x08
    STATUS = 0x0A
    FUNCTION = 0x0C
    ATTITUDE = 0x0D
    SET_ANGLES = 0x0E
    SET_ZOOM = 0x0F
    RANGE = 0x15
    ZOOM = 0x18
    PUSH = 0x25
    LASER_STATE = 0x31
    SET_LASER = 0x32


class Model(NamedTuple):
    """`code` opens the hardware id. `yaw_limit_deg` is None for endless yaw."""

    code: bytes
    yaw_limit_deg: float | None
    has_laser: bool


MODELS = {
    "ZR10": Model(b"6B", 135, False),
    "A8 mini": Model(b"73", 135, False),
    "ZR30": Model(b"78", 270, False),
    "ZT30": Model(b"7A", None, True),
}


class Frame(NamedTuple):
    id: int
    data: bytes = b""
    control: int = REQUEST
    sequence: int = 0

    def encode(self) -> bytes:
        body = struct.pack("<2sBHHB", b"\x55\x66", self.control, len(self.data), self.sequence, self.id) + self.data
        return body + xmodem(body)


class Decoder(BinaryDecoder[Frame]):
    START = b"\x55"
    HEADER = 5

    def size(self, header: bytes) -> int:
        size = int.from_bytes(header[3:], "little")
        return size + 10 if header[1] == 0x66 and size <= _LONGEST_DATA else 0

    def unpack(self, raw: bytes) -> Frame | None:
        if xmodem(raw[:-2]) != raw[-2:]:
            return None
        return Frame(raw[7], raw[8:-2], raw[2], int.from_bytes(raw[5:7], "little"))


def tenths(*angles: float) -> bytes:
    """Angles or rates as they go on the wire."""
    return struct.pack(f"<{len(angles)}h", *(max(-32_767, min(round(math.degrees(a) * 10), 32_767)) for a in angles))


def angle_data(pan: float, tilt: float, inverted: bool) -> bytes:
    """Yaw and pitch. An inverted gimbal reads level as 180°, and its yaw changes sign."""
    return tenths(pan, wrap(math.pi - tilt)) if inverted else tenths(-pan, tilt)


def read_angles(data: bytes, inverted: bool) -> tuple[float, float]:
    """Pan, positive right, and tilt, positive up."""
    yaw, pitch = (math.radians(value / 10) for value in struct.unpack_from("<2h", data))
    return (yaw, wrap(math.pi - pitch)) if inverted else (-yaw, pitch)


def range_data(range_m: float | None) -> bytes:
    decimetres = 0 if range_m is None else round(range_m * 10)
    return struct.pack("<H", decimetres if _NEAREST_DM <= decimetres < 0xFFFF else 0)


def read_range(data: bytes, unit_m: float = 0.1) -> float | None:
    value = int.from_bytes(data[:2], "little")
    range_m = round(value * unit_m, 6)
    return range_m if range_m >= _NEAREST_DM / 10 and value != 0xFFFF else None

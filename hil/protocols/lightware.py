"""LightWare's LWNX: `AA | flags u16 | id | data | XMODEM`, little-endian, with distances in signed centimetres."""

import struct
from enum import IntEnum
from typing import NamedTuple

from hil.protocols.framing import BinaryDecoder, xmodem

BAUD = 115_200
LOST_CM = -100
STREAM_DISTANCE = 5
# The format allows 1023, but nothing used here is long, and a false start would hold up that many good bytes.
_LONGEST_PAYLOAD = 65


class Id(IntEnum):
    PRODUCT = 0
    HARDWARE = 1
    FIRMWARE = 2
    SERIAL_NUMBER = 3
    TOKEN = 10
    SAVE = 12
    RESET = 14
    SF20_FIELDS = 27
    SF30_FIELDS = 29
    STREAM = 30
    DISTANCE = 44
    LASER = 50
    TEMPERATURE = 55
    SF30_RATE = 76
    BAUD = 90
    SF20_RATE = 93
    LOST_AFTER = 95


class Frame(NamedTuple):
    id: int
    data: bytes = b""
    write: bool = False

    def encode(self) -> bytes:
        body = struct.pack("<BHB", 0xAA, (1 + len(self.data)) << 6 | self.write, self.id) + self.data
        return body + xmodem(body)


class Decoder(BinaryDecoder[Frame]):
    START = b"\xaa"
    HEADER = 3

    def size(self, header: bytes) -> int:
        payload = int.from_bytes(header[1:], "little") >> 6
        return payload + 5 if 1 <= payload <= _LONGEST_PAYLOAD else 0

    def unpack(self, raw: bytes) -> Frame | None:
        return Frame(raw[3], raw[4:-2], bool(raw[1] & 1)) if xmodem(raw[:-2]) == raw[-2:] else None


def write(register: int, value: int, size: int) -> Frame:
    return Frame(register, value.to_bytes(size, "little"), write=True)


def reach_m(product: str) -> float:
    return 200.0 if product.startswith("SF30") else 100.0


def distance_field(range_m: float | None) -> int:
    """A range as one field of distance data."""
    return round(range_m * 100) if range_m is not None and 0 < range_m <= 327.67 else LOST_CM


def read_range(data: bytes, max_range_m: float) -> float | None:
    """The first field of distance data."""
    range_m = int.from_bytes(data[:2], "little", signed=True) / 100
    return range_m if 0 < range_m <= max_range_m else None

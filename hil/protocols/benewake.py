"""Benewake's TF series: `59 59 | distance | strength | extra | sum` data, `5A | size | id | ... | sum` commands."""

import struct
from enum import IntEnum
from typing import Literal, NamedTuple

from hil.protocols.framing import BinaryDecoder, sum8

BAUD = 115_200
FORMAT_CM, FORMAT_TEXT, FORMAT_MM = 1, 2, 6

Model = Literal["any", "tfmini-plus", "tfmini", "tf02", "tf02-pro", "tf03"]
# The distance at and beyond which each model means "no target".
LIMIT_CM: dict[Model, int] = {
    "any": 18_000,
    "tfmini-plus": 1201,
    "tfmini": 1200,
    "tf02": 2200,
    "tf02-pro": 4500,
    "tf03": 18_000,
}
_WEAK, _SATURATED = 100, 65_535


class Id(IntEnum):
    VERSION = 0x01
    RESET = 0x02
    RATE = 0x03
    TRIGGER = 0x04
    FORMAT = 0x05
    BAUD = 0x06
    OUTPUT = 0x07
    FACTORY_RESET = 0x10
    SAVE = 0x11
    OVER_RANGE = 0x4F


class Data(NamedTuple):
    """`extra` is the temperature, or in its low byte a TF02's confidence."""

    distance: int
    strength: int
    extra: int

    def encode(self) -> bytes:
        body = struct.pack("<2s3H", b"YY", *self)
        return body + bytes([sum8(body)])


class Command(NamedTuple):
    """A command or the reply to one."""

    id: int
    payload: bytes = b""

    def encode(self) -> bytes:
        body = bytes([0x5A, len(self.payload) + 4, self.id]) + self.payload
        return body + bytes([sum8(body)])


Frame = Data | Command


class Decoder(BinaryDecoder[Frame]):
    START = b"\x59\x5a"
    HEADER = 2

    def size(self, header: bytes) -> int:
        if header[0] == 0x59:
            return 9 if header[1] == 0x59 else 0
        return header[1] if 4 <= header[1] <= 8 else 0

    def unpack(self, raw: bytes) -> Frame | None:
        if sum8(raw[:-1]) != raw[-1]:
            return None
        return Data(*struct.unpack_from("<3H", raw, 2)) if raw[0] == 0x59 else Command(raw[2], raw[3:-1])


def read_range(data: Data, model: Model, limit_cm: int) -> float | None:
    """The range in a frame of centimetres, or None for each way in which `model` says that it saw nothing."""
    if model == "any":
        # Another model's limit is a true range too, and only its weak echo tells the two apart.
        doubtful = data.strength < _WEAK and data.distance in LIMIT_CM.values()
    elif model == "tf02":
        doubtful = data.extra & 0xFF not in (7, 8)
    else:
        doubtful = model == "tfmini-plus" and data.strength < _WEAK
    usable = 0 < data.distance < limit_cm and data.strength != _SATURATED and not doubtful
    return data.distance / 100 if usable else None


def measurement(range_m: float | None, model: Model, limit_cm: int, per_cm: int = 1) -> Data:
    """What `model` sends at 25 °C. `per_cm` is 10 in the millimetre format."""
    distance = 0 if range_m is None else round(range_m * 100 * per_cm)
    seen = 0 < distance < min(limit_cm * per_cm, _SATURATED)
    if not seen:
        distance = 0 if model in ("any", "tfmini-plus") else min(limit_cm * per_cm, _SATURATED)
    extra = (8 if seen else 1) if model == "tf02" else (25 + 256) * 8
    return Data(distance, 500 if seen else 0, extra)

"""MAVLink 2, as much of it as a gimbal device and a distance sensor use.

A frame is `FD | size | 2 flag bytes | sequence | system | component | id u24 | payload | CRC`, little-endian.
"""

import math
import struct
from typing import NamedTuple

from hil.protocols.framing import BinaryDecoder

BAUD = 115_200
GIMBAL_COMPONENT = 154
GIMBAL_TYPE, ONBOARD_CONTROLLER_TYPE = 26, 18
SET_MESSAGE_INTERVAL, REQUEST_MESSAGE = 511, 512
ACCEPTED, UNSUPPORTED = 0, 3
# Gimbal device flags.
RETRACT, NEUTRAL, ROLL_LOCK, PITCH_LOCK, YAW_LOCK, YAW_IN_VEHICLE_FRAME, YAW_IN_EARTH_FRAME = (1 << n for n in range(7))
ENDLESS_YAW = 2048
FAILURES = {8: "encoder", 16: "power", 32: "motor", 64: "software", 128: "communication"}
_INVALID_SIGNAL = 1
_SIGNATURE_SIZE = 13
NAN = math.nan


# Each message's fields are in wire order.


class Heartbeat(NamedTuple):
    custom_mode: int = 0
    type: int = GIMBAL_TYPE
    autopilot: int = 8
    base_mode: int = 0
    status: int = 4
    version: int = 3


class CommandLong(NamedTuple):
    param1: float = 0
    param2: float = 0
    param3: float = 0
    param4: float = 0
    param5: float = 0
    param6: float = 0
    param7: float = 0
    command: int = 0
    target_system: int = 0
    target_component: int = 0
    confirmation: int = 0


class CommandAck(NamedTuple):
    command: int
    result: int
    progress: int = 0
    param2: int = 0
    target_system: int = 0
    target_component: int = 0


class Information(NamedTuple):
    uid: int
    time_ms: int
    firmware: int
    hardware: int
    roll_min: float
    roll_max: float
    pitch_min: float
    pitch_max: float
    yaw_min: float
    yaw_max: float
    capabilities: int
    custom_capabilities: int
    vendor: bytes
    model: bytes
    name: bytes = b""
    device: int = 0
    more_capabilities: int = 0


class SetAttitude(NamedTuple):
    w: float
    x: float
    y: float
    z: float
    roll_rate: float
    pitch_rate: float
    yaw_rate: float
    flags: int
    target_system: int
    target_component: int


class Attitude(NamedTuple):
    time_ms: int
    w: float
    x: float
    y: float
    z: float
    roll_rate: float = NAN
    pitch_rate: float = NAN
    yaw_rate: float = NAN
    failures: int = 0
    flags: int = 0
    target_system: int = 0
    target_component: int = 0
    delta_yaw: float = NAN
    delta_yaw_rate: float = NAN
    device: int = 0


class AutopilotState(NamedTuple):
    """The vehicle's attitude. The fields after it are left packed."""

    time_us: int
    w: float
    x: float
    y: float
    z: float
    rest: bytes = b""


class Distance(NamedTuple):
    time_ms: int
    min_cm: int
    max_cm: int
    current_cm: int
    type: int = 0
    id: int = 0
    orientation: int = 0
    variance: int = 255
    view: bytes = b""
    """Two fields of view and a quaternion, left packed."""
    quality: int = 0


class Other(NamedTuple):
    """A message that we have no use for."""

    id: int


Known = Heartbeat | CommandLong | CommandAck | Information | SetAttitude | Attitude | AutopilotState | Distance


class _Layout(NamedTuple):
    id: int
    crc_extra: int
    fields: struct.Struct


_LAYOUTS: dict[type, _Layout] = {
    Heartbeat: _Layout(0, 50, struct.Struct("<IBBBBB")),
    CommandLong: _Layout(76, 152, struct.Struct("<7fHBBB")),
    CommandAck: _Layout(77, 143, struct.Struct("<HBBiBB")),
    Distance: _Layout(132, 85, struct.Struct("<IHHHBBBB24sB")),
    Information: _Layout(283, 74, struct.Struct("<QIII6fHH32s32s32sBI")),
    SetAttitude: _Layout(284, 99, struct.Struct("<4f3fHBB")),
    Attitude: _Layout(285, 137, struct.Struct("<I4f3fIHBBffB")),
    AutopilotState: _Layout(286, 210, struct.Struct("<Q4f33s")),
}
_BY_ID = {layout.id: kind for kind, layout in _LAYOUTS.items()}


def message_id(kind: type) -> int:
    return _LAYOUTS[kind].id


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0x8408 if value & 1 else 0)
    return value


_CRC_TABLE = [_crc_of_byte(value) for value in range(256)]


def mcrf4xx(data: bytes, crc: int = 0xFFFF) -> int:
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


class Frame(NamedTuple):
    message: Known | Other
    system: int = 1
    component: int = GIMBAL_COMPONENT
    sequence: int = 0

    def encode(self) -> bytes:
        layout = _LAYOUTS[type(self.message)]
        payload = layout.fields.pack(*self.message).rstrip(b"\0") or b"\0"
        header = bytes([len(payload), 0, 0, self.sequence, self.system, self.component])
        body = header + layout.id.to_bytes(3, "little") + payload
        return b"\xfd" + body + mcrf4xx(body + bytes([layout.crc_extra])).to_bytes(2, "little")


class Decoder(BinaryDecoder[Frame]):
    """Signatures are passed over, not verified."""

    START = b"\xfd"
    HEADER = 10

    def size(self, header: bytes) -> int:
        # No message in use has an id above 65535.
        if header[2] > 1 or header[9]:
            return 0
        return header[1] + 12 + header[2] * _SIGNATURE_SIZE

    def unpack(self, raw: bytes) -> Frame | None:
        end = 10 + raw[1]
        crc, sent_crc = mcrf4xx(raw[1:end]), int.from_bytes(raw[end : end + 2], "little")
        number = int.from_bytes(raw[7:10], "little")
        kind = _BY_ID.get(number)
        if kind is None:
            # Without the message's own extra byte, half of the check remains: some extra byte must fit.
            return Frame(Other(number), raw[5], raw[6], raw[4]) if sent_crc ^ crc >> 8 in _CRC_TABLE else None
        _, extra, fields = _LAYOUTS[kind]
        if mcrf4xx(bytes([extra]), crc) != sent_crc:
            return None
        return Frame(kind(*fields.unpack_from(raw[10:end].ljust(fields.size, b"\0"))), raw[5], raw[6], raw[4])


def quaternion(yaw: float, pitch: float) -> tuple[float, float, float, float]:
    cy, sy, cp, sp = math.cos(yaw / 2), math.sin(yaw / 2), math.cos(pitch / 2), math.sin(pitch / 2)
    return cy * cp, 0.0 - sy * sp, cy * sp, sy * cp


def yaw_pitch(message: SetAttitude | Attitude | AutopilotState) -> tuple[float, float] | None:
    """The direction of the forward axis; None unless the message holds a unit quaternion."""
    w, x, y, z = message.w, message.x, message.y, message.z
    if not 0.9 < math.hypot(w, x, y, z) < 1.1:
        return None
    forward, right, up = w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (w * y - x * z)
    level = math.hypot(forward, right)
    if level < 1e-3:
        # Straight up or down, only the right-hand axis still shows the yaw.
        forward, right = w * w - x * x + y * y - z * z, 2 * (w * z - x * y)
    return math.atan2(right, forward), math.atan2(up, level)


def yaw_is_from_north(flags: int) -> bool:
    """Senders that predate the two frame flags say so by the yaw lock."""
    return bool(flags & YAW_IN_EARTH_FRAME or (flags & YAW_LOCK and not flags & YAW_IN_VEHICLE_FRAME))


def distance(time_ms: int, range_m: float | None, max_range_m: float) -> Distance:
    """The field ends at 655.35 m. Anything longer is sent as no target: an invalid signal beyond the maximum."""
    max_cm = min(round(max_range_m * 100), 0xFFFE)
    centimetres = 0 if range_m is None else round(range_m * 100)
    if 20 <= centimetres < max_cm:
        return Distance(time_ms, 20, max_cm, centimetres, quality=100)
    return Distance(time_ms, 20, max_cm, max_cm + 1, quality=_INVALID_SIGNAL)


def read_range(message: Distance) -> float | None:
    usable = max(message.min_cm, 1) <= message.current_cm < message.max_cm and message.quality != _INVALID_SIGNAL
    return message.current_cm / 100 if usable else None

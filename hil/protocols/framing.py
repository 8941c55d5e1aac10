"""Finds frames in a stream of bytes, however it is cut up and whatever damage it has taken."""

import binascii
import re
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar


class Encodable(Protocol):
    def encode(self) -> bytes: ...


F = TypeVar("F", bound=Encodable)


class Found(NamedTuple, Generic[F]):
    """A frame, and how many bytes of the stream came before its first."""

    frame: F
    offset: int


def sum8(data: bytes) -> int:
    return sum(data) & 0xFF


def xmodem(data: bytes) -> bytes:
    """CRC-16/XMODEM, low byte first."""
    return binascii.crc_hqx(data, 0).to_bytes(2, "little")


class Decoder(Generic[F]):
    """Bytes in, frames out. It never raises, and holds no more than one frame's bytes between calls.

    `bad_frames` counts what began like a frame and failed its check; `skipped_bytes` all that was in no good frame.
    """

    def __init__(self) -> None:
        self.bad_frames = 0
        self.skipped_bytes = 0
        self.held = b""
        self._offset = 0

    def feed(self, data: bytes) -> list[Found[F]]:
        stream = self.held + data
        found, used = self._scan(stream)
        self.held = stream[used:]
        base, self._offset = self._offset, self._offset + used
        return [Found(frame, base + at) for frame, at in found]

    def _scan(self, stream: bytes) -> tuple[list[tuple[F, int]], int]:
        """The frames with their places, and the number of bytes that are finished with."""
        raise NotImplementedError


class BinaryDecoder(Decoder[F]):
    """For frames that open with a start byte, tell their size within `HEADER` bytes, and carry a check.

    After a bad frame the search resumes at its second byte, since a good frame may begin inside it.
    """

    START: ClassVar[bytes]
    """Each byte with which a frame may begin."""
    HEADER: ClassVar[int]

    def __init__(self) -> None:
        super().__init__()
        self._find_start = re.compile(b"[%s]" % re.escape(self.START)).search

    def size(self, header: bytes) -> int:
        """The size of the whole frame, or 0 if no frame begins like this."""
        raise NotImplementedError

    def unpack(self, raw: bytes) -> F | None:
        """The frame, or None if it fails its check."""
        raise NotImplementedError

    def _scan(self, stream: bytes) -> tuple[list[tuple[F, int]], int]:
        found = []
        at = framed = 0
        while True:
            start = self._find_start(stream, at)
            at = start.start() if start else len(stream)
            if len(stream) - at < self.HEADER:
                break
            size = self.size(stream[at : at + self.HEADER])
            if len(stream) - at < size:
                break
            frame = self.unpack(stream[at : at + size]) if size else None
            if frame is None:
                self.bad_frames += size > 0
                at += 1
            else:
                found.append((frame, at))
                at += size
                framed += size
        self.skipped_bytes += at - framed
        return found, at

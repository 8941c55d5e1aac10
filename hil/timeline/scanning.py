"""Walks through an MCAP file from its start, checks all that it meets, and picks up again after damage.

The mcap package's readers need the index that a cut file lacks, or stop at the first fault.
"""

import contextlib
import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode

from hil.timeline.about import AMENDMENT, CLOSING, OPENING, is_intact
from hil.timeline.container import FOOTER, MAGIC, MESSAGE_HEAD, RECORD_HEAD

LARGEST_RECORD = 256_000_000
_BLOCK = 1 << 20
_MESSAGE, _CHANNEL = int(Opcode.MESSAGE), int(Opcode.CHANNEL)
_SKIPPED = (Opcode.HEADER, Opcode.SCHEMA, Opcode.MESSAGE_INDEX, Opcode.ATTACHMENT)
# Bytes by which a chunk and the closing record can be found, and how far into the record they lie.
_LANDMARKS = ((b"\x04\0\0\0zstd", 37), (struct.pack("<I", len(CLOSING)) + CLOSING.encode(), 9))
_UNREADABLE = (ValueError, struct.error, McapError, zstandard.ZstdError, OverflowError)


class Piece(NamedTuple):
    """A sound chunk, and the times of its first and last message."""

    offset: int
    first: int
    last: int


class Damage(NamedTuple):
    """Bytes that fail their check, and the messages lost with them: None if there is no telling how many.

    `after` and `before` are the times of the sound messages on each side, where there are any.
    """

    start: int
    end: int
    lost: int | None = 0
    after: int | None = None
    before: int | None = None


@dataclass
class Survey:
    """What a file holds. `cut_at` is where the sound part ends, in one that was never finished."""

    size: int
    metadata: dict[str, dict[str, str]] = field(default_factory=dict)
    topics: dict[int, str] = field(default_factory=dict)
    pieces: list[Piece] = field(default_factory=list)
    damage: list[Damage] = field(default_factory=list)
    cut_at: int | None = None
    messages: int = 0


def read_record(file: BinaryIO, offset: int) -> tuple[int, bytes]:
    """The opcode and the whole of a record. Raises ValueError if it is not all there."""
    file.seek(offset)
    head = file.read(RECORD_HEAD.size)
    opcode, length = RECORD_HEAD.unpack(head.ljust(RECORD_HEAD.size, b"\xff"))
    if length > LARGEST_RECORD or len(body := file.read(length)) < length:
        raise ValueError("incomplete record")
    return opcode, head + body


def _fields(record: bytes) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(record[RECORD_HEAD.size :]))


def unpacked(record: bytes) -> bytes:
    """The records within a chunk. Raises ValueError if they fail their checksum."""
    try:
        fields = _fields(record)
        chunk = records.Chunk.read(fields)
        data = chunk.data
        if chunk.compression:
            data = zstandard.ZstdDecompressor().stream_reader(data).read(min(chunk.uncompressed_size, LARGEST_RECORD))
    except _UNREADABLE as error:
        raise ValueError("unreadable chunk") from error
    if RECORD_HEAD.size + fields.count != len(record):
        raise ValueError("wrong length")
    if len(data) != chunk.uncompressed_size or zlib.crc32(data) != chunk.uncompressed_crc:
        raise ValueError("wrong checksum")
    return data


def messages_in(data: bytes, topics: dict[int, str] | None = None) -> Iterator[tuple[int, int, int, int, int]]:
    """Each message's channel, sequence number and log time, and where its content starts and ends in `data`.

    The channels on the way are added to `topics`.
    """
    offset, size, unpack = 0, len(data), MESSAGE_HEAD.unpack_from
    while offset < size:
        if data[offset] == _MESSAGE:
            _, length, channel, sequence, time, _ = unpack(data, offset)
            start, offset = offset + 31, offset + 9 + length
            yield channel, sequence, time, start, offset
        else:
            opcode, length = RECORD_HEAD.unpack_from(data, offset)
            start, offset = offset, offset + 9 + length
            if (
                opcode == _CHANNEL
                and topics is not None
                and int.from_bytes(data[start + 9 : start + 11], "little") not in topics
            ):
                record = records.Channel.read(_fields(data[start:offset]))
                topics[record.id] = record.topic


class Scanner:
    """One pass over a file that starts with MCAP's magic bytes."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._survey = Survey(file.seek(0, io.SEEK_END))
        self._sequence = 0
        self._sound_to = len(MAGIC)
        """The end of the last record that had a checksum of its own."""
        self._stumbled: int | None = None

    def survey(self) -> Survey:
        survey, offset, crc = self._survey, len(MAGIC), zlib.crc32(MAGIC)
        while True:
            try:
                opcode, record = read_record(self._file, offset)
                if opcode == Opcode.DATA_END and OPENING in survey.metadata and len(record) == 13:
                    self._finish(offset, record, crc)
                    return survey
                self._take(opcode, record, offset)
                offset, crc = offset + len(record), zlib.crc32(record, crc)
            except _UNREADABLE:
                self._stumbled = offset if self._stumbled is None else self._stumbled
                # A damaged length may have led past a good chunk, so the search starts from sure ground.
                if (found := self._next_sound(self._sound_to)) is None:
                    self._give_up(offset)
                    return survey
                offset = found

    def _take(self, opcode: int, record: bytes, offset: int) -> None:
        survey = self._survey
        if opcode == Opcode.CHUNK:
            messages = list(messages_in(unpacked(record), survey.topics))
            if messages:
                self._resume(offset, messages[0][1], messages[0][2])
                survey.pieces.append(Piece(offset, messages[0][2], messages[-1][2]))
                survey.messages += len(messages)
                self._sequence = messages[-1][1]
        elif opcode == Opcode.METADATA:
            metadata = records.Metadata.read(_fields(record))
            if metadata.name not in (OPENING, AMENDMENT, CLOSING):
                return
            if not is_intact(metadata.metadata):
                # A later format may check itself in another way, and its number must still be seen.
                survey.metadata.setdefault(f"unchecked {metadata.name}", metadata.metadata)
                raise ValueError("wrong checksum")
            survey.metadata[metadata.name] = metadata.metadata
            if metadata.name == CLOSING:
                self._resume(offset, int(metadata.metadata.get("messages", self._sequence)) + 1, None)
        elif opcode == Opcode.MESSAGE_INDEX and len(record) != 15 + int.from_bytes(record[11:15], "little"):
            raise ValueError("wrong length")
        elif opcode in _SKIPPED:
            return
        else:
            raise ValueError("unknown record")
        self._sound_to = offset + len(record)

    def _resume(self, offset: int, sequence: int, time: int | None) -> None:
        """Note any damage between the last sound record and this one, whose first message has this number."""
        lost = (sequence - self._sequence - 1) & 0xFFFFFFFF
        if lost or self._stumbled is not None:
            start = self._stumbled if self._stumbled is not None and self._stumbled < offset else self._sound_to
            self._survey.damage.append(Damage(start, offset, lost, self._last_time(), time))
        self._stumbled = None

    def _last_time(self) -> int | None:
        return self._survey.pieces[-1].last if self._survey.pieces else None

    def _next_sound(self, start: int) -> int | None:
        """The offset of the first chunk or closing record from `start` on that passes its check."""
        for block_start in range(start, self._survey.size, _BLOCK):
            self._file.seek(block_start)
            block, candidates = self._file.read(_BLOCK + 64), []
            for landmark, depth in _LANDMARKS:
                at = depth - 1
                while (at := block.find(landmark, at + 1)) >= 0:
                    candidates.append(block_start + at - depth)
            for offset in sorted(candidates):
                with contextlib.suppress(*_UNREADABLE):
                    opcode, record = read_record(self._file, offset)
                    if opcode == Opcode.CHUNK and list(messages_in(unpacked(record), {})):
                        return offset
                    if opcode == Opcode.METADATA:
                        metadata = records.Metadata.read(_fields(record))
                        if metadata.name == CLOSING and is_intact(metadata.metadata):
                            int(metadata.metadata.get("messages", 0))
                            return offset
        return None

    def _ends_properly(self) -> bool:
        self._file.seek(max(self._survey.size - len(MAGIC), len(MAGIC)))
        return self._file.read() == MAGIC

    def _give_up(self, offset: int) -> None:
        survey = self._survey
        if not self._ends_properly():
            survey.cut_at = offset
        else:
            lost = 0 if CLOSING in survey.metadata else None
            survey.damage.append(Damage(offset, survey.size, lost, self._last_time()))

    def _finish(self, offset: int, record: bytes, crc: int) -> None:
        survey, summary_start = self._survey, offset + len(record)
        if not survey.damage and int.from_bytes(record[-4:], "little") not in (0, crc):
            survey.damage.append(Damage(0, summary_start))
        if not self._ends_properly() or survey.size < summary_start + FOOTER.size + 4 + len(MAGIC):
            survey.cut_at = summary_start
            return
        self._file.seek(summary_start)
        left, crc = survey.size - summary_start - 4 - len(MAGIC), 0
        while left and (block := self._file.read(min(left, _BLOCK))):
            left, crc = left - len(block), zlib.crc32(block, crc)
        if int.from_bytes(self._file.read(4), "little") not in (0, crc):
            survey.damage.append(Damage(summary_start, survey.size))

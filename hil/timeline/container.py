"""Writes the MCAP container.

The mcap package lays out every record but the messages and their indexes, for which its writer is too slow.
"""

import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from hil.spool import Spool

MAGIC = b"\x89MCAP0\r\n"
# An opcode and the length of what follows.
RECORD_HEAD = struct.Struct("<BQ")
# The same, then the channel, the sequence number, the log time and the publish time.
MESSAGE_HEAD = struct.Struct("<BQHIQQ")
FOOTER = struct.Struct("<BQQQ")
_INDEX_HEAD = struct.Struct("<BQHI")
_MESSAGE_HEADS = np.dtype(
    {
        "names": ["opcode", "length", "channel", "sequence", "log_time", "publish_time"],
        "formats": ["u1", "<u8", "<u2", "<u4", "<u8", "<u8"],
    }
)
# Small enough that compressing one does not make a paced run late.
_CHUNK_BYTES = 96 * 1024


def _laid_out(record: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    record.write(builder)
    return builder.end()


class Container:
    """An indexed MCAP file of JSON messages, which must come in order of log time.

    Each chunk repeats the channels that it uses, so that it can be read when others are damaged.
    """

    def __init__(self, spool: Spool) -> None:
        self._count = 0
        self._spool = spool
        self._crc = 0
        self._compress = zstandard.ZstdCompressor(level=1).compress
        self._waiting: list[Any] = []
        """The arguments of each `add_message` since the last chunk, end to end: laying many out at once is quicker."""
        self._size = self._schemas_written = 0
        self._counts: Counter[int] = Counter()
        self._span: tuple[int, int] | None = None
        self._schemas: list[bytes] = []
        self._channels: list[bytes] = []
        self._chunk_indexes: list[bytes] = []
        self._metadata_indexes: list[bytes] = []
        self._write(MAGIC + _laid_out(records.Header(profile="", library="hil-bench")))

    @property
    def count(self) -> int:
        """Of the messages so far."""
        return self._count + len(self._waiting) // 4

    def add_metadata(self, name: str, values: Mapping[str, str]) -> None:
        self.end_chunk()
        data = _laid_out(records.Metadata(name, dict(values)))
        self._metadata_indexes.append(_laid_out(records.MetadataIndex(self._spool.tell(), len(data), name)))
        self._write(data)

    def add_schema(self, name: str, schema: bytes) -> int:
        self._schemas.append(_laid_out(records.Schema(len(self._schemas) + 1, schema, "jsonschema", name)))
        return len(self._schemas)

    def add_channel(self, topic: str, schema: int) -> int:
        self._channels.append(_laid_out(records.Channel(len(self._channels) + 1, topic, "json", {}, schema)))
        return len(self._channels)

    def add_message(self, channel: int, log_time: int, publish_time: int, data: bytes) -> None:
        self._waiting += (channel, log_time, publish_time, data)
        self._size += len(data)
        if self._size > _CHUNK_BYTES:
            self.end_chunk()

    def end_chunk(self) -> None:
        if not self._waiting:
            return
        waiting, self._waiting, self._size = self._waiting, [], 0
        heads = self._heads(waiting)
        channels = sorted(set(waiting[::4]))
        preamble = b"".join([*self._schemas[self._schemas_written :], *(self._channels[c - 1] for c in channels)])
        self._schemas_written = len(self._schemas)
        parts = [b""] * (2 * len(heads))
        parts[::2], parts[1::2] = heads.view(f"V{MESSAGE_HEAD.size}").tolist(), waiting[3::4]
        chunk = preamble + b"".join(parts)
        sizes = heads["length"] + RECORD_HEAD.size
        index = np.column_stack([heads["log_time"], np.cumsum(sizes) - sizes + len(preamble)]).astype("<u8")
        self._write_chunk(chunk, waiting[1], waiting[-3], {c: index[heads["channel"] == c].tobytes() for c in channels})

    def _heads(self, waiting: list[Any]) -> np.ndarray:
        count = len(waiting) // 4
        heads = np.empty(count, _MESSAGE_HEADS)
        heads["opcode"] = Opcode.MESSAGE.value
        heads["length"] = np.fromiter(map(len, waiting[3::4]), "u8", count) + (MESSAGE_HEAD.size - RECORD_HEAD.size)
        heads["channel"], heads["log_time"], heads["publish_time"] = waiting[::4], waiting[1::4], waiting[2::4]
        heads["sequence"] = np.arange(self._count + 1, self._count + 1 + count)
        self._count += count
        return heads

    def _write_chunk(self, chunk: bytes, first: int, last: int, indexes: dict[int, bytes]) -> None:
        self._span = (self._span[0] if self._span else first, last)
        packed, start = self._compress(chunk), self._spool.tell()
        data = _laid_out(records.Chunk("zstd", packed, last, first, zlib.crc32(chunk), len(chunk)))
        length, offsets = len(data), {}
        for channel, entries in indexes.items():
            offsets[channel] = start + len(data)
            self._counts[channel] += len(entries) // 16
            data += _INDEX_HEAD.pack(Opcode.MESSAGE_INDEX, 6 + len(entries), channel, len(entries)) + entries
        entry = records.ChunkIndex(
            length, start, "zstd", len(packed), last, len(data) - length, offsets, first, len(chunk)
        )
        self._chunk_indexes.append(_laid_out(entry))
        self._write(data)

    def finish(self) -> None:
        """End the data, and add the summary that indexed readers start from."""
        self.end_chunk()
        self._write(_laid_out(records.DataEnd(self._crc)))
        self._crc, summary_start, groups = 0, self._spool.tell(), []
        for opcode, group in self._summary():
            if data := b"".join(group):
                groups.append(_laid_out(records.SummaryOffset(opcode, self._spool.tell(), len(data))))
                self._write(data)
        self._write(b"".join(groups) + FOOTER.pack(Opcode.FOOTER, 20, summary_start, self._spool.tell()))
        self._write(self._crc.to_bytes(4, "little") + MAGIC)

    def _summary(self) -> Iterable[tuple[Opcode, list[bytes]]]:
        first, last = self._span or (0, 0)
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=len(self._chunk_indexes),
            message_count=self.count,
            message_end_time=last,
            message_start_time=first,
            metadata_count=len(self._metadata_indexes),
            schema_count=len(self._schemas),
        )
        return (
            (Opcode.SCHEMA, self._schemas),
            (Opcode.CHANNEL, self._channels),
            (Opcode.STATISTICS, [_laid_out(statistics)]),
            (Opcode.CHUNK_INDEX, self._chunk_indexes),
            (Opcode.METADATA_INDEX, self._metadata_indexes),
        )

    def _write(self, data: bytes) -> None:
        self._crc = zlib.crc32(data, self._crc)
        self._spool.write(data)

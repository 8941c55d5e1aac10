"""Writes a timeline, and works out the digest of a run."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, cast

import msgspec
from mcap.writer import Writer

from hil.errors import RunError
from hil.messages import Message
from hil.spool import Spool

FORMAT = 1
METADATA = "hil-bench"
# Small enough that compressing one does not make a paced run late.
_CHUNK_BYTES = 64 * 1024


def _plain(value: object) -> object:
    """NumPy's numbers and arrays, which users' estimators will put in messages."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise RunError(f"a message holds a {type(value).__name__}, which cannot be recorded")


encode = msgspec.json.Encoder(enc_hook=_plain).encode


class Recorder:
    """Takes every message of a run in order. With no `path`, it keeps the digest only."""

    name = "the timeline"

    def __init__(self, path: Path | None, metadata: Mapping[str, str]) -> None:
        self._hash = hashlib.sha256()
        self._channels: dict[tuple[str, type], int] = {}
        self._schemas: dict[type, int] = {}
        self._count = 0
        self._writer = None
        if path is not None:
            self._spool = Spool(path, durable=True)
            self._writer = Writer(cast(IO[bytes], self._spool), _CHUNK_BYTES)
            self._writer.start(library="hil-bench")
            self._writer.add_metadata(METADATA, {"format": str(FORMAT), **metadata})
            self.flush()

    @property
    def digest(self) -> str:
        """SHA-256 of the messages so far."""
        return self._hash.hexdigest()

    def record(self, message: Message) -> None:
        data = encode(message)
        self._hash.update(data)
        if self._writer is not None:
            channel = self._channels.get((message.source, type(message))) or self._open_channel(self._writer, message)
            self._count += 1
            self._writer.add_message(channel, message.arrival, data, max(message.stamp, 0), self._count & 0xFFFFFFFF)

    def flush(self) -> None:
        """End the open chunk and send it to the disk, so that it survives a kill or a power cut."""
        if self._writer is not None:
            self._writer.flush()

    def close(self) -> None:
        if self._writer is not None:
            try:
                self._writer.finish()
            finally:
                self._spool.close()

    def _open_channel(self, writer: Writer, message: Message) -> int:
        kind = type(message)
        if kind not in self._schemas:
            # Viewers want the message's own properties at the top, not behind a reference.
            _, definitions = msgspec.json.schema_components([kind])
            schema = {**definitions.pop(kind.__name__), "$defs": definitions}
            self._schemas[kind] = writer.register_schema(f"hil.{kind.__name__}", "jsonschema", encode(schema))
        channel = writer.register_channel(f"/{message.source}/{kind.SUBJECT}", "json", self._schemas[kind])
        self._channels[message.source, kind] = channel
        return channel

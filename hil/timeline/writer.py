"""Writes a timeline, and works out the digest of a run."""

import hashlib
from pathlib import Path

import msgspec

from hil.errors import RunError
from hil.messages import Message
from hil.spool import Spool
from hil.timeline.about import AMENDMENT, CLOSING, OPENING, Amendment, Closing, Image, Opening, to_metadata
from hil.timeline.container import Container


def _plain(value: object) -> object:
    """NumPy's numbers and arrays, which users' estimators will put in messages."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise RunError(f"a message holds a {type(value).__name__}, which cannot be recorded")


encode = msgspec.json.Encoder(enc_hook=_plain).encode


class Digest:
    """Takes every message of a run in order, and keeps only their SHA-256."""

    name = "the timeline"

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    def record(self, message: Message) -> None:
        self._hash.update(encode(message))


class Recorder(Digest):
    """Also writes them to a timeline."""

    def __init__(self, path: Path, opening: Opening) -> None:
        super().__init__()
        metadata = to_metadata(opening)
        self._channels: dict[tuple[str, type], int] = {}
        self._schemas: dict[type, int] = {}
        self._spool = Spool(path, durable=True)
        self._container = Container(self._spool)
        self._container.add_metadata(OPENING, metadata)
        self._spool.send()

    def record(self, message: Message) -> None:
        data, kind, stamp = encode(message), type(message), message.stamp
        if kind is not Image:
            self._hash.update(data)
        channel = self._channels.get((message.source, kind)) or self._open_channel(message)
        if type(stamp) is not int:
            stamp = _whole(message)
        self._container.add_message(channel, message.arrival, stamp if 0 < stamp < 2**63 else 0, data)

    def flush(self) -> None:
        """End the open chunk and send it to the disk, so that it survives a kill or a power cut."""
        self._container.end_chunk()
        self._spool.flush()

    def amend(self, amendment: Amendment) -> None:
        """Note that the faults have changed."""
        self._container.add_metadata(AMENDMENT, to_metadata(amendment))

    def conclude(self, closing: Closing) -> None:
        """Follow the last message with how the run ended."""
        closing = msgspec.structs.replace(closing, messages=self._container.count, digest=self.digest)
        self._container.add_metadata(CLOSING, to_metadata(closing))

    def close(self) -> None:
        try:
            self._container.finish()
        finally:
            self._spool.close()

    def _open_channel(self, message: Message) -> int:
        kind = type(message)
        if kind not in self._schemas:
            # Viewers want the message's own properties at the top, not behind a reference.
            _, definitions = msgspec.json.schema_components([kind], schema_hook=lambda _: {})
            schema = {**definitions.pop(kind.__name__), "$defs": definitions}
            self._schemas[kind] = self._container.add_schema(f"hil.{kind.__name__}", encode(schema))
        channel = self._container.add_channel(f"/{message.source}/{kind.SUBJECT}", self._schemas[kind])
        self._channels[message.source, kind] = channel
        return channel


def _whole(message: Message) -> int:
    if not hasattr(message.stamp, "__index__"):
        raise RunError(f"{message.source}: a stamp is a whole number of nanoseconds, not {message.stamp!r}")
    return int(message.stamp)

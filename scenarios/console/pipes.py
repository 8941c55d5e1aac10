"""How the loop hands bytes to a reader that may be slow, and the packets that pass between it and the server."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

import msgspec

_BACKLOG = 16
_SIZE_BYTES = 4
# A user's own estimator may publish NumPy's numbers.
_encoder = msgspec.msgpack.Encoder(enc_hook=lambda value: value.tolist())


class Outbox:
    """Writes from a thread, which waits without the interpreter lock. A reader that has gone is no error."""

    def __init__(self, write: Callable[[Any], object], flush: Callable[[], object]) -> None:
        self._write, self._flush = write, flush
        self._queue: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._drain, name="console outbox", daemon=True)
        self._thread.start()

    @property
    def behind(self) -> bool:
        """Whether what can be left out should be."""
        return self._queue.qsize() > _BACKLOG

    def send(self, data: bytearray | str) -> None:
        self._queue.put(data)

    def close(self, patience_s: float) -> None:
        self._queue.put(None)
        self._thread.join(patience_s)

    def _drain(self) -> None:
        while (data := self._queue.get()) is not None:
            with contextlib.suppress(OSError, ValueError):
                self._write(data)
                self._flush()


def packet(subject: str, content: Any) -> bytearray:
    data = bytearray(_SIZE_BYTES)
    _encoder.encode_into((subject, content), data, _SIZE_BYTES)
    data[:_SIZE_BYTES] = (len(data) - _SIZE_BYTES).to_bytes(_SIZE_BYTES)
    return data


def packets(pipe: IO[bytes]) -> Iterator[tuple[str, Any]]:
    """Until the pipe closes."""
    while size := int.from_bytes(pipe.read(_SIZE_BYTES)):
        if len(data := pipe.read(size)) < size:
            return
        subject, content = msgspec.msgpack.decode(data)
        yield subject, content

"""A file written from a thread of its own, so that a slow disk does not stall the clock."""

import os
import queue
import threading
import time
from pathlib import Path

from hil.errors import RunError

# Past this many flushes waiting for the disk, the writer waits rather than fill the memory.
_BACKLOG = 400
# More than this is handed over without waiting for a flush, so that a fast run holds no more than a slow one.
_BATCH_BYTES = 256 * 1024
_SYNC_S = 0.25


class Spool:
    """Collects bytes in memory. `flush` hands them to the thread, and raises RunError if the disk has failed."""

    def __init__(self, path: Path, durable: bool = False) -> None:
        self._path = path
        self._durable = durable
        self._pending: list[bytes] = []
        self._written = self._sent = 0
        self._failure: OSError | None = None
        self._queue: queue.Queue[bytes | None] = queue.Queue(_BACKLOG)
        try:
            self._file = path.open("wb", buffering=0)
        except OSError as error:
            raise RunError(f"{path}: cannot be written: {error.strerror}") from error
        self._thread = threading.Thread(target=self._drain, name=f"writing {path.name}", daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> None:
        self._pending.append(data)
        self._written += len(data)
        if self._written - self._sent > _BATCH_BYTES:
            self.send()

    def tell(self) -> int:
        return self._written

    def send(self) -> None:
        """Like `flush`, but a failure is left for later."""
        if self._pending:
            self._queue.put(b"".join(self._pending))
            self._pending.clear()
            self._sent = self._written

    def flush(self) -> None:
        self.send()
        self._check()

    def close(self) -> None:
        """Wait until everything is on the disk."""
        self.send()
        self._queue.put(None)
        self._thread.join()
        try:
            self._file.close()
        except OSError as error:
            self._failure = self._failure or error
        self._check()

    def _check(self) -> None:
        if self._failure:
            raise RunError(f"{self._path}: writing failed: {self._failure.strerror}")

    def _drain(self) -> None:
        sync_by, last = 0.0, False
        while not last:
            data = self._queue.get()
            last = data is None
            try:
                # After a failure nothing more is written, so the file ends cleanly or is merely cut.
                while data and not self._failure:
                    data = data[self._file.write(data) :]
                # A disk that is behind is still synced, or a power cut would take all that it had caught up on.
                if self._durable and not self._failure and (self._queue.empty() or time.monotonic() > sync_by):
                    os.fsync(self._file.fileno())
                    sync_by = time.monotonic() + _SYNC_S
            except OSError as error:
                self._failure = error

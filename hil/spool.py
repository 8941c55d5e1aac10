"""A file written from a thread of its own, so that a slow disk does not stall the clock."""

import os
import queue
import threading
from pathlib import Path

from hil.errors import RunError

# Past this many flushes waiting for the disk, the writer waits rather than fill the memory.
_BACKLOG = 2000


class Spool:
    """Collects bytes in memory. `flush` hands them to the thread, and raises RunError if the disk has failed."""

    def __init__(self, path: Path, durable: bool = False) -> None:
        self._path = path
        self._durable = durable
        self._pending: list[bytes] = []
        self._written = 0
        self._failure: OSError | None = None
        self._queue: queue.Queue[bytes | None] = queue.Queue(_BACKLOG)
        try:
            self._file = path.open("wb", buffering=0)
        except OSError as error:
            raise RunError(f"{path}: cannot be written: {error.strerror}") from error
        self._thread = threading.Thread(target=self._drain, name=f"writing {path.name}", daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> int:
        self._pending.append(data)
        self._written += len(data)
        return len(data)

    def tell(self) -> int:
        return self._written

    def flush(self) -> None:
        if self._pending:
            self._queue.put(b"".join(self._pending))
            self._pending.clear()
        self._check()

    def close(self) -> None:
        """Wait until everything is on the disk."""
        self._queue.put(b"".join(self._pending))
        self._queue.put(None)
        self._thread.join()
        self._file.close()
        self._check()

    def _check(self) -> None:
        if self._failure:
            raise RunError(f"{self._path}: writing failed: {self._failure.strerror}")

    def _drain(self) -> None:
        while (data := self._queue.get()) is not None:
            try:
                # After a failure nothing more is written, so the file ends cleanly or is merely cut.
                while data and not self._failure:
                    data = data[self._file.write(data) :]
                if self._durable and self._queue.empty() and not self._failure:
                    os.fsync(self._file.fileno())
            except OSError as error:
                self._failure = error

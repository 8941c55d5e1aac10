"""A child process behind threads, so that one that stops reading or writing never holds up the bench."""

import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO

from hil.errors import RunError
from hil.serial.link import Post

_EXIT_WAIT_S = 1.0
# Reads that may wait for the loop. A program that floods its output is then made to wait.
_BACKLOG = 256


class Program:
    """Offers a serial `Link`'s `open`, `write` and `close`. The loop behind `post` calls `receive` and `ended`."""

    def __init__(
        self,
        command: Sequence[str],
        folder: Path,
        post: Post,
        receive: Callable[[bytes, int], object],
        ended: Callable[[str, int], object],
    ) -> None:
        self._command = [sys.executable if command[0] == "python" else command[0], *command[1:]]
        self._folder = folder
        self._post = post
        self._receive = receive
        self._ended = ended
        self._process: subprocess.Popen[bytes] | None = None
        self._outgoing: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._room = threading.Semaphore(_BACKLOG)

    def open(self) -> None:
        try:
            # In a session of its own, so that Ctrl-C reaches the bench alone, which then ends the program in order.
            process = self._process = subprocess.Popen(
                self._command, cwd=self._folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
        except (OSError, ValueError) as error:
            raise RunError(f"cannot start '{self._command[0]}': {getattr(error, 'strerror', error)}") from error
        threading.Thread(target=self._keep_writing, args=(process.stdin,), daemon=True).start()
        threading.Thread(target=self._keep_reading, args=(process, process.stdout), daemon=True).start()

    def write(self, data: bytes) -> None:
        self._outgoing.put(data)

    def close(self, last: bytes = b"") -> None:
        """Write `last`, close the program's input, and kill it if it does not then exit."""
        if (process := self._process) is None:
            return
        self._outgoing.put(last)
        self._outgoing.put(None)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_EXIT_WAIT_S)
        if process.returncode is None:
            if sys.platform != "win32":
                # With whatever it started, if it is a wrapper script.
                with suppress(OSError):
                    os.killpg(process.pid, 9)
            process.kill()
            process.wait()

    def _keep_writing(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while (data := self._outgoing.get()) is not None:
                pipe.write(data)
                pipe.flush()

    def _keep_reading(self, process: subprocess.Popen[bytes], pipe: IO[bytes]) -> None:
        with pipe:
            while self._room.acquire() and (data := os.read(pipe.fileno(), 65_536)):
                self._post(partial(self._deliver, data))
        try:
            how = f"exited with status {process.wait(_EXIT_WAIT_S)}"
        except subprocess.TimeoutExpired:
            how = "closed its output"
        self._post(partial(self._ended, how))

    def _deliver(self, data: bytes, when: int) -> None:
        self._room.release()
        self._receive(data, when)

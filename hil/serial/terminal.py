"""The device's end of a pseudo-terminal: a serial port that other programs can open. POSIX only."""

import os
import select
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from hil.errors import RunError
from hil.serial.link import Post

_POLL_S = 0.05


class PseudoTerminal:
    """Offers `Link`'s `open`, `write` and `close`. `port` is the name to open, once `open` has been called.

    With `symlink`, that name stays the same when the terminal is closed and opened again.
    """

    def __init__(self, symlink: Path | None, post: Post, receive: Callable[[bytes, int], object]) -> None:
        self.port = ""
        self._symlink = symlink
        self._post = post
        self._receive = receive
        self._ends: tuple[int, int] | None = None
        self._device = ""
        self._closing = threading.Event()
        self._reader: threading.Thread | None = None

    def open(self) -> None:
        if sys.platform == "win32":
            raise RunError("Windows has no pseudo-terminals: give --port one end of a virtual null-modem pair")
        import tty

        # Judged first, because a new terminal may take the number that a dead one's link still names.
        self._clear_dead_link()
        # The far end stays open here too, or reading would fail whenever no client has it open.
        near, far = self._ends = os.openpty()
        tty.setraw(far)
        os.set_blocking(near, False)
        self.port = self._device = os.ttyname(far)
        if self._symlink is not None:
            try:
                self._symlink.symlink_to(self._device)
            except OSError as error:
                self.close()
                hint = ". If no other `hil emulate` is using it, remove it" if self._symlink.is_symlink() else ""
                raise RunError(f"cannot make the link {self._symlink}: {error.strerror}{hint}") from error
            self.port = str(self._symlink)
        self._closing.clear()
        self._reader = threading.Thread(target=self._keep_reading, args=(near,), name=f"read {self.port}", daemon=True)
        self._reader.start()

    def _clear_dead_link(self) -> None:
        link = self._symlink
        if link is not None and link.is_symlink() and not link.exists():
            link.unlink()

    def write(self, data: bytes) -> None:
        """What nobody reads is lost once the terminal is full, as on a wire."""
        if self._ends is not None:
            with suppress(OSError):
                os.write(self._ends[0], data)

    def close(self) -> None:
        self._closing.set()
        if self._reader is not None:
            self._reader.join()
        ends, self._ends = self._ends, None
        if ends is None:
            return
        link = self._symlink
        if link is not None and link.is_symlink() and str(link.readlink()) == self._device:
            link.unlink()
        for end in ends:
            os.close(end)

    def _keep_reading(self, near: int) -> None:
        while not self._closing.is_set():
            if select.select([near], [], [], _POLL_S)[0]:
                with suppress(BlockingIOError):
                    self._post(partial(self._receive, os.read(near, 4096)))

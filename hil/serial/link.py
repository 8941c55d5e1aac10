"""A serial port behind two threads, so that neither reading nor writing ever holds up the bench's loop."""

import errno
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated

import serial
from pydantic import Field, Strict

from hil.clock import SECOND, seconds
from hil.errors import RunError

# `Inbox.post`: hands the loop a function, which it calls with the time of posting.
Post = Callable[[Callable[[int], object]], object]
Baud = Annotated[int, Strict(), Field(ge=300, le=12_000_000)]

_BITS_PER_BYTE = 10  # 8N1: a start bit, eight of data and a stop bit
_POLL_S = 0.05
_REOPEN_S = 0.2
_WRITE_TIMEOUT_S = 0.5
_LARGEST_READ = 65_536
# Bytes that may wait in either direction. More are dropped and counted.
_BACKLOG = 1 << 20
# pyserial raises its own error, OSError or termios.error, according to the call that finds the port gone.
_PORT_FAILURE = Exception


def wire_time(size: int, baud: int) -> int:
    """The nanoseconds that `size` bytes take on the wire."""
    return size * _BITS_PER_BYTE * SECOND // baud


def open_port(port: str, baud: int) -> serial.Serial:
    """Open a device name or a pyserial URL for our use alone, with its old input discarded."""
    # pyserial's RFC 2217 client refuses to open with a write time-out.
    write_timeout = None if port.lower().startswith("rfc2217:") else _WRITE_TIMEOUT_S
    try:
        opened = serial.serial_for_url(port, baud, timeout=_POLL_S, write_timeout=write_timeout, exclusive=True)
        opened.reset_input_buffer()
    except _PORT_FAILURE as error:
        raise RunError(f"cannot open {port}: {_cause(error)}") from error
    return opened


def _cause(error: Exception) -> str:
    # On Windows, pyserial passes the system's error on as text only.
    code, text = getattr(error, "errno", None), str(error)
    if code == errno.ENOENT or "FileNotFoundError" in text:
        from serial.tools.list_ports import comports

        present = ", ".join(sorted(found.device for found in comports())) or "none"
        return f"there is no such port. Is the device plugged in? Ports on this machine: {present}"
    if code in (errno.EBUSY, errno.EAGAIN):
        return "the port is busy. Close the other program that has it open"
    if code in (errno.EACCES, errno.EPERM):
        return "permission denied. Join the group that owns the port (often dialout or uucp), then log in again"
    if "PermissionError" in text:
        return "access is denied, usually because the port is busy. Close the other program that has it open"
    if code == errno.EISDIR or "Could not configure port" in text:
        return "it is not a serial port"
    return text


class Link:
    """One port, which is opened again whenever it fails, until `close`.

    `receive(data, time)` and `changed(connected, time)` are called by the loop that `post` leads to.
    """

    def __init__(
        self,
        port: str,
        baud: int,
        post: Post,
        receive: Callable[[bytes, int], object],
        changed: Callable[[bool, int], object] = lambda connected, time: None,
    ) -> None:
        self.port = port
        self.baud = baud
        self._post = post
        self._receive = receive
        self._changed = changed
        self._serial: serial.Serial | None = None
        self._closing = threading.Event()
        self._outgoing: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._keep_reading, name=f"read {port}", daemon=True)
        self._writer = threading.Thread(target=self._keep_writing, name=f"write {port}", daemon=True)
        # Each count has one thread that changes it, so none needs a lock.
        self._queued = self._dequeued = self._posted = self._delivered = 0
        self._refused = self._unwritten = self._unread = 0

    @property
    def dropped_bytes(self) -> int:
        """Bytes lost, in either direction, to a full backlog or a port that would not take them."""
        return self._refused + self._unwritten + self._unread

    def open(self) -> None:
        """Raises RunError, with the cause, if the port is missing, busy or forbidden."""
        self._serial = open_port(self.port, self.baud)
        self._reader.start()
        self._writer.start()

    def write(self, data: bytes) -> None:
        """Queue bytes for the port, and return at once."""
        if self._queued - self._dequeued > _BACKLOG:
            self._refused += len(data)
            return
        self._queued += len(data)
        self._outgoing.put(data)

    def close(self, last: bytes = b"", linger_s: float = 0.0) -> bool:
        """Write `last`, ahead of any backlog that is stuck, and release the port. False if `last` was not written.

        Input is still posted for `linger_s` after `last` has left.
        """
        if not self._writer.is_alive():
            return not last
        self._outgoing.put(None)
        self._writer.join(_WRITE_TIMEOUT_S)
        stuck = self._writer.is_alive()
        if stuck:
            self._closing.set()
            self._writer.join(2 * _WRITE_TIMEOUT_S)
            with suppress(_PORT_FAILURE):
                if self._serial is not None:
                    self._serial.reset_output_buffer()
        written = not last or self._write(last)
        if last and written:
            time.sleep(seconds(wire_time(len(last), self.baud)) + linger_s)
        self._closing.set()
        self._reader.join(1.0)
        self._release()
        return written

    def _write(self, data: bytes) -> bool:
        port = self._serial
        if port is None:
            return False
        try:
            port.write(data)
        except _PORT_FAILURE:
            return False
        return True

    def _keep_writing(self) -> None:
        while (data := self._outgoing.get()) is not None:
            if self._closing.is_set() or not self._write(data):
                self._unwritten += len(data)
            self._dequeued += len(data)

    def _keep_reading(self) -> None:
        while not self._closing.is_set():
            if self._serial is None:
                self._reopen()
                continue
            try:
                self._read(self._serial)
            except _PORT_FAILURE:
                self._release()
                self._post(partial(self._changed, False))

    def _read(self, port: serial.Serial) -> None:
        data = bytearray(port.read(1))
        try:
            # Take the whole backlog at once: only then can a driver tell its newest reading from the rest.
            while data and len(data) < _LARGEST_READ and (waiting := port.in_waiting):
                data += port.read(waiting)
        finally:
            if self._posted - self._delivered > _BACKLOG:
                self._unread += len(data)
            elif data:
                self._posted += len(data)
                self._post(partial(self._deliver, bytes(data)))

    def _deliver(self, data: bytes, when: int) -> None:
        self._delivered += len(data)
        self._receive(data, when)

    def _reopen(self) -> None:
        if self._closing.wait(_REOPEN_S):
            return
        with suppress(RunError):
            self._serial = open_port(self.port, self.baud)
            self._post(partial(self._changed, True))

    def _release(self) -> None:
        port, self._serial = self._serial, None
        if port is not None:
            with suppress(_PORT_FAILURE):
                port.close()

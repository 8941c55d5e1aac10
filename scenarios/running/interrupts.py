"""Lets Ctrl-C and SIGTERM end a run at a clean point, so that devices are made safe and files are finished."""

import _thread
import signal
import threading
import time
from types import TracebackType
from typing import Any, Self

# If the loop has not stopped by then, something in it hangs, and is broken out of.
_PATIENCE_S = 2.0
# A second signal this soon is the same request: a terminal and a wrapper such as `timeout` may each send one.
_ECHO_S = 1.0
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def _break_out() -> None:
    if hasattr(signal, "pthread_kill"):
        # Unlike a simulated signal, a real one also ends a sleep or a read.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()


class Interrupts:
    """While `deferring`, a first signal only sets `requested`. Otherwise it raises KeyboardInterrupt."""

    def __init__(self) -> None:
        self.requested = False
        self.deferring = False
        self._shielded = False
        self._requested_at = 0.0
        self._previous: dict[int, Any] = {}
        self._timer = threading.Timer(_PATIENCE_S, _break_out)
        self._timer.daemon = True

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # Under nohup, a hang-up stays ignored.
            wanted = [n for n in _SIGNALS if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
            self._previous = {number: signal.signal(number, self._handle) for number in wanted}
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.shield()
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def shield(self) -> None:
        """Ignore signals from here on: nothing must come between a laser and its stop command."""
        self._shielded = True
        self._timer.cancel()

    def _handle(self, *_: object) -> None:
        if self._shielded:
            return
        if self.deferring and not self.requested:
            self.requested, self._requested_at = True, time.monotonic()
            self._timer.start()
        elif not self.deferring or time.monotonic() - self._requested_at > _ECHO_S:
            self.shield()
            raise KeyboardInterrupt

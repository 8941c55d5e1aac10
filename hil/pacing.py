"""Holds the bench clock to the wall clock, lets other threads wake it, and keeps the record of lateness."""

import queue
import time
from array import array
from collections import Counter
from collections.abc import Callable
from typing import Protocol

import numpy as np

from hil.clock import SECOND, Clock, Stage, seconds
from hil.errors import RunError

# What a thread hands to the loop: the wall time at which it did so, and a function of the bench time that was.
Posted = tuple[int, Callable[[int], object]]


class TimeSource(Protocol):
    """The wall clock, or a test's stand-in for it."""

    def now(self) -> int:
        """Monotonic nanoseconds."""

    def wait(self, timeout: int) -> Posted | None:
        """Sleep for at most `timeout` nanoseconds, but return as soon as something is posted."""


class Inbox:
    """The real time source, and the one way for another thread, such as a serial reader, to reach the loop."""

    def __init__(self) -> None:
        # SimpleQueue can wait for ever if a signal's handler outlasts the time-out, and a laser would stay on.
        self._queue: queue.Queue[Posted] = queue.Queue()

    def post(self, action: Callable[[int], object]) -> None:
        """Wake the loop, which calls `action` with the bench time at which this call was made."""
        self._queue.put((self.now(), action))

    def now(self) -> int:
        return time.perf_counter_ns()

    def wait(self, timeout: int) -> Posted | None:
        try:
            return self._queue.get(timeout > 0, max(timeout, 0) / SECOND)
        except queue.Empty:
            return None


class Pacer:
    """Runs a clock in step with a time source.

    Every deadline is measured from the first instant, so lateness never accumulates into drift. An instant that
    starts more than `deadline` late is a miss: the pacer catches up, or with `fail_on_overrun` stops the run.
    """

    def __init__(
        self,
        clock: Clock,
        source: TimeSource,
        speed: float = 1.0,
        deadline: int = 10_000_000,
        fail_on_overrun: bool = False,
    ) -> None:
        self._clock = clock
        self._source = source
        self.speed = speed
        self.paused = False
        """While it is, whoever drives the pacer leaves the clock alone."""
        self._deadline = deadline
        self._fail_on_overrun = fail_on_overrun
        # A wall time and the bench time that goes with it.
        self._anchor: tuple[int, int] | None = None
        self.lateness_ms = array("f")
        """Of each instant so far."""
        self._busy: Counter[str] = Counter()
        self._busy_since_on_time: Counter[str] = Counter()
        self.blame: Counter[str] = Counter()
        """Missed deadlines, by the component that took most of the time before each."""
        self._nested = 0

    def timed(self, action: Callable[..., object]) -> Callable[..., object]:
        """A named object's method, with its time charged to that name, less what timed calls inside it take."""
        owner = getattr(getattr(action, "__self__", None), "name", None)
        if owner is None:
            return action

        def run(*args: object) -> None:
            outer, self._nested = self._nested, 0
            began = self._source.now()
            try:
                action(*args)
            finally:
                took = self._source.now() - began
                self._busy_since_on_time[owner] += took - self._nested
                self._busy[owner] += took - self._nested
                self._nested = outer + took

        return run

    def set_pace(self, speed: float, paused: bool = False) -> None:
        """Between calls of `run_until`. Deadlines are then measured afresh, so a pause is not lateness."""
        self.speed, self.paused, self._anchor = speed, paused, None

    def run_until(self, end: int) -> None:
        """Like `Clock.run_until`, but no instant runs before its time."""
        clock, source = self._clock, self._source
        if self._anchor is None:
            self._anchor = source.now(), clock.now
        wall_start, start = self._anchor
        while True:
            due = int(min(clock.next_time(), end))
            wall_due = wall_start + round((due - start) / self.speed)
            ahead = wall_due - source.now()
            if ahead > 0:
                self._busy_since_on_time.clear()
            posted = source.wait(ahead)
            if posted is not None:
                self._accept(posted, wall_start, start)
                # A flood of input must not keep what is already due from running.
                if ahead > 0:
                    continue
                due = int(min(clock.next_time(), end))
                wall_due = wall_start + round((due - start) / self.speed)
            late = source.now() - wall_due
            if late < 0:
                continue
            if ahead > 0:
                self._busy_since_on_time[_SYSTEM] = late
            if clock.next_time() <= due:
                self._note(late, due)
            clock.run_until(due)
            if due == end:
                return

    def _accept(self, posted: Posted, wall_start: int, start: int) -> None:
        wall, action = posted
        when = start + round((wall - wall_start) * self.speed)
        # Never in the present instant, whose timers have run: a replay would deliver it before them.
        self._clock.at(max(when, self._clock.now + 1), action, when, stage=Stage.WORLD)

    def _note(self, late: int, due: int) -> None:
        self.lateness_ms.append(late / 1e6)
        if late <= self._deadline:
            return
        culprit = max(self._busy_since_on_time.items(), key=lambda item: item[1], default=(_SYSTEM, 0))[0]
        self.blame[culprit] += 1
        if self._fail_on_overrun:
            raise RunError(
                f"at {seconds(due):.3f} s the clock was {late / 1e6:.1f} ms late, past its deadline of "
                f"{self._deadline / 1e6:g} ms; most of that time went to {culprit}"
            )

    def metrics(self) -> dict[str, float | None]:
        """Lateness is how long after its wall time each instant began."""
        late = np.array(self.lateness_ms, dtype=float)
        median, p99, worst = np.percentile(late, [50, 99, 100]).tolist() if late.size else (None, None, None)
        missed = self.blame.total()
        return {
            "lateness_median_ms": median,
            "lateness_p99_ms": p99,
            "lateness_worst_ms": worst,
            "missed_deadlines": missed,
            "missed_fraction": missed / late.size if late.size else None,
        }

    def busy_s(self) -> dict[str, float]:
        """The wall time that each component took, largest first."""
        return {owner: seconds(took) for owner, took in self._busy.most_common()}


_SYSTEM = "the operating system"

"""The bench clock: a SimPy environment that counts integer nanoseconds."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import simpy

SECOND = 1_000_000_000

Meter = Callable[[Callable[..., object]], Callable[..., object]]


def nanoseconds(time_s: float) -> int:
    """Seconds as clock ticks. The whole seconds are split off first, so that Unix times lose nothing."""
    whole = int(time_s)
    return whole * SECOND + round((time_s - whole) * SECOND)


def seconds(time_ns: int) -> float:
    """Clock ticks as seconds."""
    return time_ns / SECOND


class Stage(IntEnum):
    """The tie rule: within one nanosecond, stages run in this order, and a stage's events in the order scheduled."""

    WORLD = 1  # sensors sample
    DELIVERY = 2  # reports arrive
    LOGIC = 3  # the timers of estimators and controllers


class _Call(simpy.Event):
    """An event that calls one function, at a fraction of the cost of a SimPy process waiting on a time-out."""

    _ok = True
    _value = None

    def __init__(self, callback: Callable[[Any], None], action: Callable[..., object], args: tuple[Any, ...]) -> None:
        self.callbacks = [callback]
        self.action = action
        self.args = args


def _call(event: _Call) -> None:
    event.action(*event.args)


class Clock:
    """Runs scheduled calls in time order. Pacing to the wall clock is `hil.pacing`'s job."""

    def __init__(self, start: int = 0) -> None:
        self._env = simpy.Environment(start)
        self._schedule: Callable[[simpy.Event, Any, int], None] = self._env.schedule
        # The time of the last event, from which SimPy counts its delays. `now` can be later.
        self._reached = start
        self.start = start
        self.now = start
        self.meter: Meter | None = None
        """A wrapper, such as a stopwatch, to put around each call scheduled from now on."""

    def at(self, time: int, action: Callable[..., object], *args: Any, stage: Stage = Stage.LOGIC) -> None:
        """Call `action(*args)` at `time`, or as soon as possible if that has passed."""
        if self.meter:
            action = self.meter(action)
        now = self.now
        self._schedule(_Call(_call, action, args), stage, (time if time > now else now) - self._reached)

    def every(
        self, period_s: float, action: Callable[[], object], phase_s: float = 0.0, stage: Stage = Stage.LOGIC
    ) -> None:
        """Call `action` at a steady rate, first `phase_s` from now. Rounding does not accumulate."""
        first = self.now + nanoseconds(phase_s)
        period, count = period_s * SECOND, 0
        if self.meter:
            action = self.meter(action)

        def tick(event: _Call) -> None:
            nonlocal count
            count += 1
            event.callbacks = [tick]
            self._schedule(event, stage, first + round(count * period) - self._reached)
            action()

        self._schedule(_Call(tick, action, ()), stage, first - self._reached)

    def next_time(self) -> float:
        """When the next call is due; infinity if there is none."""
        return self._env.peek()

    def run_until(self, end: int) -> None:
        """Make every call due up to and including `end`, and leave the clock there."""
        peek, step = self._env.peek, self._env.step
        while (due := peek()) <= end:
            self.now = self._reached = due  # type: ignore[assignment]
            step()
        self.now = max(self.now, end)

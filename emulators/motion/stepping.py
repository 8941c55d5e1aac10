"""Dynamics that advance in fixed steps of their own, so that who asks, and when, changes nothing."""

from collections.abc import Callable

from hil.clock import SECOND

Values = tuple[float, ...]

# How far back a pose can be asked for.
_MEMORY = 10 * SECOND


class Stepper:
    """`step(time)` returns the values one `period` after `time`. Between steps they change linearly."""

    def __init__(self, start: int, period: int, values: Values, step: Callable[[int], Values]) -> None:
        self._first = start
        self._period = period
        self._step = step
        self._history = [values]
        self._last = start

    def advance(self, time: int) -> None:
        """Take every step that begins before `time`. Call it before changing what the steps depend on."""
        history = self._history
        while self._last < time:
            history.append(self._step(self._last))
            self._last += self._period
        if self._last - self._first > 2 * _MEMORY:
            old = (self._last - self._first - _MEMORY) // self._period
            del history[:old]
            self._first += old * self._period

    def at(self, time: int, first: int = 0) -> Values:
        """The values at `time`, leaving out those before the `first`."""
        if time > self._last:
            self.advance(time)
        index, rest = divmod(time - self._first if time > self._first else 0, self._period)
        before = self._history[index]
        if not rest:
            return before[first:]
        f, after = rest / self._period, self._history[index + 1]
        return tuple([before[i] + f * (after[i] - before[i]) for i in range(first, len(before))])

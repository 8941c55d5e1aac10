"""A bounded memory of recent steps, so that a late measurement is filtered in its proper place."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Generic, TypeVar

State = TypeVar("State")
Input = TypeVar("Input")


class Rewinder(Generic[State, Input]):
    """Keeps the inputs of the last `window` nanoseconds and the state after each.

    `advance(state, dt_s, input)` must return a new state and leave the old one as it was.
    """

    def __init__(self, stamp: int, state: State, window: int, advance: Callable[[State, float, Input], State]) -> None:
        self._window = window
        self._advance = advance
        self._stamps = [stamp]
        self._states = [state]
        self._inputs: list[Input] = []  # the nth leads to state n + 1

    @property
    def newest(self) -> tuple[int, State]:
        return self._stamps[-1], self._states[-1]

    def before(self, stamp: int) -> tuple[int, State] | None:
        """The last state at or before `stamp`, with its own stamp; None if `stamp` is too late to use."""
        if stamp >= self._stamps[-1]:
            return self._stamps[-1], self._states[-1]
        index = bisect_right(self._stamps, stamp) - 1
        if index < 0 or self.too_late(stamp):
            return None
        return self._stamps[index], self._states[index]

    def too_late(self, stamp: int) -> bool:
        """What was on its way when the history began cannot be used either, but is not late."""
        return self._stamps[-1] - stamp > self._window

    def add(self, stamp: int, given: Input) -> None:
        """Take `given` in at its place, unless it is too late."""
        if earlier := self.before(stamp):
            self.insert(stamp, given, self._advance(earlier[1], (stamp - earlier[0]) / 1e9, given))

    def insert(self, stamp: int, given: Input, state: State) -> None:
        """Record that `given` took `before(stamp)` to `state`, and redo every step after it."""
        stamps, states, inputs = self._stamps, self._states, self._inputs
        index = bisect_right(stamps, stamp)
        stamps.insert(index, stamp)
        states.insert(index, state)
        inputs.insert(index - 1, given)
        for later in range(index + 1, len(stamps)):
            dt_s = (stamps[later] - stamps[later - 1]) / 1e9
            states[later] = self._advance(states[later - 1], dt_s, inputs[later - 1])
        while stamps[-1] - stamps[1] > self._window:
            del stamps[0], states[0], inputs[0]


def late_warnings(count: int) -> list[str]:
    """What to tell the user of `count` reports that were `too_late`."""
    return [f"{count} reports came more than rewind_s behind the newest and were not used"] if count else []

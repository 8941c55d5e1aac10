"""Finds where a pass rate crosses a level: a scan of the range, and then bisection."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scenarios.campaigns.statistics import TAIL, chance_of_rise, pass_interval

Trial = Callable[[Sequence[float]], list[list[bool]]]
"""For each value, whether each seed passed."""

_MOST_HALVINGS = 30
# With no tolerance given, bisection stops at this part of the way travelled, or after the usual number of halvings.
_RESOLUTION = 0.02
_USUAL_HALVINGS = 10
# The ends of the confidence interval are worth less effort than the crossing.
_END_HALVINGS = 2


@dataclass(frozen=True)
class Crossing:
    """See `Margin`."""

    interval: tuple[float, float] | None
    confidence_interval: tuple[float | None, float | None]
    monotonic: bool
    notes: list[str]


class Search:
    """It walks up from `low`, unless only the `high` end holds. With `whole`, it tries whole numbers only."""

    def __init__(self, trial: Trial, level: float, tolerance: float | None, whole: bool) -> None:
        self._trial, self._level, self._tolerance, self._whole = trial, level, tolerance, whole
        self._passed: dict[float, list[bool]] = {}
        self._downward = False

    def crossing(self, low: float, high: float, points: int) -> Crossing:
        step = (high - low) / (points - 1)
        self._try(sorted({low, *(self._neat(low + step * index, step) for index in range(1, points - 1)), high}))
        self._downward = self._holds(high) and not self._holds(low)
        if not any(map(self._holds, self._passed)) or all(map(self._holds, self._passed)):
            self._downward = self._rate(high) > self._rate(low)
            return self._found(None, (None, None))
        halvings = _USUAL_HALVINGS if self._tolerance is None else _MOST_HALVINGS
        self._narrow(self._fall, halvings)
        fall = self._fall()
        self._narrow(self._last_sure, _END_HALVINGS)
        self._narrow(self._first_sure, _END_HALVINGS)
        # Those values may have shown an earlier fall.
        if self._fall() != fall:
            self._narrow(self._fall, halvings)
        above, below = self._last_sure(), self._first_sure()
        return self._found(self._fall(), (above and above[0], below and below[1]))

    def _try(self, values: Sequence[float]) -> None:
        self._passed.update(zip(values, self._trial(values), strict=True))

    def _rate(self, value: float) -> float:
        return sum(self._passed[value]) / len(self._passed[value])

    def _limits(self, value: float) -> tuple[float, float]:
        return pass_interval(sum(self._passed[value]), len(self._passed[value]))

    def _holds(self, value: float) -> bool:
        return self._rate(value) >= self._level

    def _walk(self) -> list[float]:
        return sorted(self._passed, reverse=self._downward)

    def _steps(self) -> list[tuple[float, float]]:
        return list(itertools.pairwise(self._walk()))

    def _fall(self) -> tuple[float, float]:
        """The first step from a value that holds to one that does not."""
        return next(step for step in self._steps() if self._holds(step[0]) and not self._holds(step[1]))

    def _last_sure(self) -> tuple[float, float] | None:
        """The step from the last value before the fall that surely holds."""
        steps = self._steps()
        before = steps[: steps.index(self._fall()) + 1]
        return next((step for step in reversed(before) if self._limits(step[0])[0] >= self._level), None)

    def _first_sure(self) -> tuple[float, float] | None:
        """The step to the first value after the fall that surely does not."""
        steps = self._steps()
        after = steps[steps.index(self._fall()) :]
        return next((step for step in after if self._limits(step[1])[1] < self._level), None)

    def _narrow(self, find: Callable[[], tuple[float, float] | None], halvings: int) -> None:
        for _ in range(halvings):
            if (step := find()) is None:
                return
            width, middle = abs(step[1] - step[0]), (step[0] + step[1]) / 2
            value = self._neat(middle, width)
            if width <= (self._tolerance or _RESOLUTION * abs(middle - self._walk()[0])) or value in self._passed:
                return
            self._try([value])

    def _neat(self, value: float, width: float) -> float:
        """A value near enough, with few digits."""
        return round(value) if self._whole else round(value, 1 - math.floor(math.log10(width / 2 or 1e-300))) + 0.0

    def _found(self, interval: tuple[float, float] | None, sure: tuple[float | None, float | None]) -> Crossing:
        rise = self._rise()
        notes = [rise] if rise else []
        runs = len(next(iter(self._passed.values())))
        if any(map(self._holds, self._passed)) and self._level < 1 and pass_interval(runs, runs)[0] < self._level:
            needed = math.ceil(math.log(TAIL) / math.log(self._level))
            notes.append(
                f"With --runs {runs}, no value can show a pass rate of {100 * self._level:.4g}% with 95% confidence. "
                f"That takes {needed} runs."
            )
        return Crossing(interval, sure, rise is None, notes)

    def _rise(self) -> str | None:
        """A sentence about the clearest rise that regains the level or is beyond chance, if there is one."""
        pairs = list(itertools.combinations(self._walk(), 2))
        rises = []
        for before, after in pairs:
            chance = chance_of_rise(self._passed[before], self._passed[after])
            if chance < 2 * TAIL / len(pairs) or (self._holds(after) and not self._holds(before)):
                rises.append((chance, abs(after - before), before, after))
        if not rises:
            return None
        chance, _, before, after = min(rises)
        doubt = ", though that may be chance" * (chance > 2 * TAIL)
        return (
            f"The pass rate is not monotonic: it is {self._rate(before):.0%} at {before:.12g}, "
            f"yet {self._rate(after):.0%} at {after:.12g}{doubt}. "
            "Look at the whole curve before relying on one margin."
        )

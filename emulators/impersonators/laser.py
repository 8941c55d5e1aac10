"""What an impersonated range finder measures: whatever its beam meets in the running world."""

import math
from collections import deque
from collections.abc import Callable

from hil.clock import SECOND
from hil.component import Bench
from hil.messages import Fire, Range
from hil.specs import RangeFinderSpec

Deliver = Callable[[float | None], object]
_MOST_WAITING = 64


class Laser:
    """Fires a scenario's range finder, whose noise, latency and faults all apply. A shot waits for it to recharge."""

    def __init__(self, bench: Bench, name: str, source: str) -> None:
        self.max_rate_hz = bench.spec(name, RangeFinderSpec, "laser", "a range finder").max_rate_hz
        self._bench = bench
        self._name = name
        self._source = source
        self._charged = bench.clock.now
        self._waiting: list[Deliver] = []
        self._shots: deque[tuple[int, list[Deliver]]] = deque(maxlen=_MOST_WAITING)
        bench.bus.subscribe(name, Range, self._answer)

    def measure(self, deliver: Deliver) -> None:
        if not self._waiting:
            self._bench.clock.at(self._charged, self._fire)
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.append(deliver)

    def _fire(self) -> None:
        now = self._bench.clock.now
        self._charged = now + math.ceil(SECOND / self.max_rate_hz)
        self._shots.append((now, self._waiting))
        self._waiting = []
        self._bench.bus.publish(Fire(source=self._source, stamp=now, to=self._name))

    def _answer(self, report: Range) -> None:
        """A report may have been dropped or overtaken, so it answers the shot nearest to it in time."""
        if self._shots:
            shot = min(self._shots, key=lambda shot: abs(shot[0] - report.stamp))
            self._shots.remove(shot)
            for deliver in shot[1]:
                deliver(report.range_m)

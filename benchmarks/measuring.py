"""What every benchmark shares: the row it reports and the way it times things."""

import time
from collections.abc import Callable
from dataclasses import dataclass

# The optical scenario's aircraft soon flies out of sight, so for long runs it circles.
CIRCLING = {
    "targets.aircraft.velocity_mps": [200, 0, 0],
    "targets.aircraft.legs": [{"duration_s": 10_000, "turn_dps": -9}],
    "requirements": "none",
}


@dataclass(frozen=True)
class Figure:
    """One measured row. `detail` holds the raw times behind a ratio."""

    work: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def best_times(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The least wall time in seconds that each call took. They take turns, so that all meet the same machine."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            began = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - began)
    return best

"""Keeps out reports that are stamped in the future. One such stamp would make every honest one seem too late."""

from hil.clock import Clock, nanoseconds


class StampGuard:
    """Refuses, and counts, the stamps that are more than `lead_s` ahead of the clock."""

    def __init__(self, clock: Clock, lead_s: float = 1.0, setting: str | None = None) -> None:
        """`setting` names the key that sets `lead_s`, for the warning."""
        self._clock, self._lead, self._limit = clock, nanoseconds(lead_s), setting or f"{lead_s:g} s"
        self._count = 0

    @classmethod
    def rewinding(cls, clock: Clock, rewind_s: float) -> "StampGuard":
        """For an estimator that can go back by `rewind_s`, and so can bear a stamp that far ahead."""
        return cls(clock, max(rewind_s, 0.1), "rewind_s")

    def refuses(self, stamp: int) -> bool:
        early = stamp - self._clock.now > self._lead
        self._count += early
        return early

    def metrics(self) -> dict[str, float | None]:
        return {"too_early": self._count}

    def warnings(self) -> list[str]:
        note = f"{self._count} reports were stamped more than {self._limit} in the future and were not used"
        return [note] if self._count else []

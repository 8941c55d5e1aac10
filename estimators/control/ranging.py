"""The `range_scheduler` controller."""

import math
from typing import Annotated, Self

from pydantic import model_validator

from estimators.sight.mounts import ReportedMount
from estimators.tracking.coverage import newest_pose
from hil.clock import SECOND, nanoseconds, seconds
from hil.component import Bench, Component
from hil.errors import SettingError
from hil.frames import Vector, vector
from hil.messages import Fire, Range, Tracks
from hil.settings import Names, Positive, Rate, Settings
from hil.specs import RangeFinderSpec

# A shot that has had no answer this long after its latency is given up.
_ANSWER_TIMEOUT = SECOND // 4


class RangeSchedulerSettings(Settings):
    drives: Annotated[str, Names(("sensors",))]
    """The range finder."""
    follow: Annotated[str | None, Names(("estimators",))] = None
    """The estimator to serve. The laser fires only when aimed at its target. Without one, a fixed rate always fires."""
    threshold_m: Positive | None = None
    """Fire whenever the track's range deviation exceeds this, or its range is unknown."""
    rate_hz: Rate | None = None
    """Fire at this fixed rate instead."""
    aim_tolerance_deg: Positive = 1.0
    """Hold fire while the reported beam is further than this from the target."""

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if (self.threshold_m is None) == (self.rate_hz is None):
            raise ValueError('set either threshold_m or rate_hz (the value "none" removes an inherited key)')
        if self.threshold_m is not None and self.follow is None:
            raise ValueError("threshold_m needs `follow`, the estimator whose range deviation it watches")
        return self


class RangeScheduler(Component):
    """Fires a laser when the range is in doubt (Ferdowsi and Sabzikar), or at a fixed rate."""

    Settings = RangeSchedulerSettings

    def __init__(self, name: str, settings: RangeSchedulerSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        laser = bench.spec(settings.drives, RangeFinderSpec, "drives", "a range finder")
        if settings.rate_hz is not None and settings.rate_hz > laser.max_rate_hz:
            raise SettingError("rate_hz", f"'{settings.drives}' fires at most {laser.max_rate_hz:g} times a second")
        self._interval = nanoseconds(1 / laser.max_rate_hz)
        self._timeout = nanoseconds(laser.latency_s) + _ANSWER_TIMEOUT
        self._mount = ReportedMount(settings.drives, bench.specs, self.bus)
        self._estimate: Tracks | None = None
        self._ready_at = self._answer_due = self.clock.now
        self.bus.subscribe(settings.drives, Range, self._take_answer)
        if settings.follow:
            self.bus.subscribe(settings.follow, Tracks, self._take_tracks)

    def start(self) -> None:
        if self.settings.rate_hz:
            self.clock.every(1 / self.settings.rate_hz, self._on_schedule)

    def _take_answer(self, _: Range) -> None:
        self._answer_due = self.clock.now

    def _take_tracks(self, estimate: Tracks) -> None:
        self._estimate = estimate
        threshold_m = self.settings.threshold_m
        if threshold_m is None or self.clock.now < max(self._ready_at, self._answer_due):
            return
        # No range deviation exceeds the root of the trace, which saves locating the laser for most estimates.
        in_doubt = not estimate.tracks or max([sum(t.covariance[0:15:7]) for t in estimate.tracks]) > threshold_m**2
        if in_doubt and self._range_sigma(estimate) > threshold_m:
            self._fire()

    def _on_schedule(self) -> None:
        if self.settings.follow is None or (self._estimate and self._range_sigma(self._estimate) >= 0):
            self._fire()

    def _range_sigma(self, estimate: Tracks) -> float:
        """The range deviation of what the beam is on: infinite for a bare direction, and negative for nothing."""
        newest = newest_pose(self._mount, self.clock.now)
        if newest is None:
            return -1.0
        # The target is taken back to the time of the pose, or late encoders would seem to trail it.
        age_s, pose = seconds(newest[0] - estimate.stamp), newest[1]
        beam, origin = vector(pose.rotation[:, 0]), vector(pose.position)
        for track in estimate.tracks:
            offset = [p + age_s * v - o for p, v, o in zip(track.position_m, track.velocity_mps, origin, strict=True)]
            if self._is_along(beam, offset):
                variance = sum(offset[i] * track.covariance[6 * i + j] * offset[j] for i in range(3) for j in range(3))
                return math.sqrt(max(variance, 0.0)) / math.hypot(*offset)
        cue = estimate.cue
        if cue and self._is_along(beam, [d + age_s * r for d, r in zip(cue.direction, cue.rate, strict=True)]):
            return math.inf
        return -1.0

    def _is_along(self, beam: Vector, offset: list[float]) -> bool:
        along = sum(b * o for b, o in zip(beam, offset, strict=True))
        return along > math.hypot(*offset) * math.cos(math.radians(min(self.settings.aim_tolerance_deg, 180)))

    def _fire(self) -> None:
        now = self.clock.now
        self._ready_at, self._answer_due = now + self._interval, now + self._timeout
        self.bus.publish(Fire(source=self.name, to=self.settings.drives, stamp=now))

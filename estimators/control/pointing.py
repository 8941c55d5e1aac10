"""The `pointing` controller."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from estimators.sight.mounts import ReportedMount
from hil.clock import SECOND, seconds
from hil.component import Bench, Component
from hil.frames import ZERO, Vector, bearing, in_body, pan_tilt, sight_axes, turned, vector, wrap
from hil.messages import Angles, Cue, Point, Track, Tracks
from hil.settings import Flag, Names, Positive, Rate, Settings
from hil.specs import GimbalSpec, ImagerSpec

# Rates are found by looking this far ahead.
_STEP_S = 0.01
# How long a lost target is assumed to have kept its course.
_LONGEST_LEAD_S = 5.0
# A cue is followed only if it was seen from this near.
_SAME_SITE_M = 25.0
# A search starts once the estimator has held nothing for this long.
_SEARCH_DELAY = SECOND // 2
# A cue that ends sooner than this was probably clutter, and says nothing of where to search.
_BRIEFEST_CUE = SECOND // 3


class PointingSettings(Settings):
    follow: Annotated[str, Names(("estimators",))]
    """The estimator whose track it points at. With several tracks, it keeps to one while that lasts."""
    drives: Annotated[str, Names(("gimbals",))]
    rate_hz: Rate = 50.0
    """Commands a second."""
    feed_forward: Flag = True
    """Send the line of sight's rate with each command, which takes out the servo's lag."""
    search: Flag = True
    """With no target, spiral out from where it was last expected, or from where the gimbal started."""
    search_radius_deg: Annotated[Positive, Field(le=90)] = 20.0
    """The spiral starts again when it is this wide."""


class Pointing(Component):
    """Keeps a gimbal on a track, or on a bare direction until the range is known, and searches when both are lost."""

    Settings = PointingSettings

    def __init__(self, name: str, settings: PointingSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        gimbal = bench.spec(settings.drives, GimbalSpec, "drives", "a gimbal")
        self._base = ReportedMount(settings.drives, bench.specs, self.bus)
        self._stabilised = gimbal.stabilised
        self._target: Track | Cue | None = None
        self._stamp = 0
        self._lost_at: int | None = None
        self._cued_at = 0
        self._before_cue: tuple[Track | Cue | None, int, int, bool] | None = None
        self._searches = 0
        self._searching = False
        imagers = [s for s in bench.specs.values() if isinstance(s, ImagerSpec) and s.mount == settings.drives]
        # Turns of the spiral overlap by a third of the narrowest view, and a target stays in it for ten frames.
        self._pitch = min((min(spec.field_of_view) for spec in imagers), default=math.radians(3)) * 2 / 3
        frame_s = max((spec.period_s or 0.0 for spec in imagers), default=0.0) or 0.04
        self._sweep_rate = min(self._pitch / (7 * frame_s), gimbal.max_rate / 2)
        self.bus.subscribe(settings.follow, Tracks, self._take_tracks)
        self.bus.subscribe(settings.drives, Angles, self._take_first_angles)

    def start(self) -> None:
        self.clock.every(1 / self.settings.rate_hz, self._command)

    def metrics(self) -> dict[str, float | None]:
        return {"searches": self._searches}

    def _take_first_angles(self, angles: Angles) -> None:
        if self._target is None and (base := self._base.locate(angles.stamp, extrapolate=True)):
            unit = base.pose.rotation.dot(turned(angles.pan, angles.tilt))[:, 0]
            self._target = Cue(tuple(base.pose.position.tolist()), tuple(unit.tolist()), (0.0, 0.0, 0.0))
            self._stamp = self._lost_at = self.clock.now + SECOND

    def _take_tracks(self, estimate: Tracks) -> None:
        target: Track | Cue | None = estimate.cue
        base = self._base.locate(estimate.stamp, extrapolate=True) if estimate.cue else None
        if estimate.cue and base and math.dist(estimate.cue.origin_m, base.pose.position) > _SAME_SITE_M:
            # A direction from another site says nothing of where to look from this one.
            return
        if estimate.tracks:
            target = estimate.tracks[0]
            for track in estimate.tracks[1:]:
                if isinstance(self._target, Track) and track.id == self._target.id:
                    target = track
        if target is not None:
            if self._lost_at is not None:
                self._before_cue = self._target, self._stamp, self._lost_at, self._searching
                self._cued_at = estimate.stamp
            self._target, self._stamp, self._lost_at, self._searching = target, estimate.stamp, None, False
        elif self._lost_at is None:
            self._lost_at = self.clock.now
            if self._before_cue and isinstance(self._target, Cue) and self._stamp - self._cued_at < _BRIEFEST_CUE:
                self._target, self._stamp, self._lost_at, self._searching = self._before_cue

    def _command(self) -> None:
        now, target = self.clock.now, self._target
        base = self._base.locate(now, extrapolate=True)
        if target is None or base is None:
            return
        age_s = seconds(now - self._stamp)
        lead_s = min(age_s, _LONGEST_LEAD_S)
        if isinstance(target, Track):
            (x, y, z), (vx, vy, vz), (east, north, up) = (
                target.position_m,
                target.velocity_mps,
                base.pose.position.tolist(),
            )
            x, y, z, (own_x, own_y, own_z) = x - east, y - north, z - up, base.velocity_mps
        else:
            (x, y, z), (vx, vy, vz), (own_x, own_y, own_z) = target.direction, target.rate, ZERO
        offset = x, y, z = x + lead_s * vx, y + lead_s * vy, z + lead_s * vz
        step_s = _STEP_S if age_s == lead_s else 0.0
        ahead = x + step_s * vx - _STEP_S * own_x, y + step_s * vy - _STEP_S * own_y, z + step_s * vz - _STEP_S * own_z
        if self.settings.search and self._lost_at is not None and now - self._lost_at > _SEARCH_DELAY:
            self._searches += not self._searching
            self._searching = True
            elapsed_s = seconds(now - self._lost_at - _SEARCH_DELAY)
            offset, ahead = self._spiral(offset, elapsed_s, 0.0), self._spiral(ahead, elapsed_s, _STEP_S)
        pan, tilt = pan_tilt(in_body(base.pose.rotation, *offset))
        pan_rate = tilt_rate = 0.0
        if self.settings.feed_forward:
            # A stabilised gimbal takes out its platform's turning by itself.
            earlier = (
                None if self._stabilised or self._base.fixed else self._base.locate(now - round(_STEP_S * 1e9), True)
            )
            if earlier is not None:
                ahead = in_body(earlier.pose.rotation.T, *in_body(base.pose.rotation, *ahead))
            next_pan, next_tilt = pan_tilt(in_body(base.pose.rotation, *ahead))
            pan_rate, tilt_rate = wrap(next_pan - pan) / _STEP_S, (next_tilt - tilt) / _STEP_S
        self.bus.publish(
            Point(
                source=self.name,
                to=self.settings.drives,
                stamp=now,
                pan=pan,
                tilt=tilt,
                pan_rate=pan_rate,
                tilt_rate=tilt_rate,
            )
        )

    def _spiral(self, centre: Vector, elapsed_s: float, ahead_s: float) -> Vector:
        """A point that moves out along an Archimedean spiral at a steady speed."""
        area_rate = self._pitch * self._sweep_rate
        lap_s = math.pi * math.radians(self.settings.search_radius_deg) ** 2 / area_rate
        radius = math.sqrt(area_rate * (elapsed_s % lap_s + ahead_s) / math.pi)
        phase = math.tau * radius / self._pitch
        local = np.array([math.cos(radius), math.sin(radius) * math.cos(phase), math.sin(radius) * math.sin(phase)])
        return vector(local.dot(sight_axes(*bearing(centre))))

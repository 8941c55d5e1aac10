"""Finds the centroids that belong to an imager and not to the world: hot pixels, and dirt.

Keeping to one pixel does not prove it, because a target that the gimbal follows does so too. A spot is a blemish if it
keeps its pixel while the track is on another detection, or while the gimbal swerves.
Short of that, it cannot end a coast: a target that has left the axis of a moving gimbal goes on drifting.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from msgspec.structs import replace

from estimators.sight.mounts import ReportedMount
from hil.clock import seconds
from hil.frames import Array, direction, in_body
from hil.messages import Sightings
from hil.specs import GimbalSpec, ImagerSpec, Spec

_SAME_PX = 1.0
_FRAMES_TO_BLAME = 4
# Frames without it, after which a spot is forgotten: a new one, and a blemish.
_MISSES, _BLEMISH_MISSES = 1, 30
# A followed target lags the gimbal's axis by up to this part of the frame's width.
_LAG = 0.025
_SWERVE_PX = 5.0
# On the axis, only a jolt counts: an angular acceleration beyond any that a gimbal follows to within a pixel.
_JOLT = math.radians(20)
_LOOKS, _JOLT_LOOKS = 32, 7
_NEIGHBOURS = sorted(product((-1, 0, 1), repeat=2), key=lambda step: math.hypot(*step))


@dataclass
class _Spot:
    pixel: tuple[float, float]
    frame: int = 0
    blamed: bool = False
    looks: deque[tuple[int, Array]] = field(default_factory=lambda: deque(maxlen=_LOOKS))
    """The stamps at which it was seen, and the imager's axis at each."""

    def travel(self) -> float:
        """The angle through which the imager has turned."""
        return math.dist(self.looks[0][1], self.looks[-1][1])

    def swerve(self, looks: int, accel: float) -> float:
        """The angle by which the imager has strayed from turning steadily, less what `accel` explains."""
        start = max(len(self.looks) - looks, 0)
        (t0, first), (t1, middle), (t2, last) = (self.looks[i] for i in (start, (start + len(self.looks)) // 2, -1))
        if not t0 < t1 < t2:
            return 0.0
        steady = first + (last - first) * (t1 - t0) / (t2 - t0)
        return math.dist(middle, steady) - accel * seconds(t1 - t0) * seconds(t2 - t1) / 2


class Blemishes:
    """One imager's spots."""

    def __init__(self, spec: ImagerSpec, specs: Mapping[str, Spec], mount: ReportedMount) -> None:
        self._spec, self._mount = spec, mount
        self._steered = isinstance(specs.get(spec.mount or ""), GimbalSpec)
        self._axis = self._pixel(spec.placement.rotation, np.array([1.0, 0.0, 0.0]))
        self._frame = 0
        self._passed: list[_Spot | None] = []
        self.spots: dict[tuple[int, int], _Spot] = {}
        """While there are none, a lone detection on a healthy track need not be sifted."""

    def sift(self, seen: Sightings, *, healthy: bool, coasting: bool) -> Sightings:
        """`seen` without its blemishes. A track is `healthy` if it had the frame before, and `coasting` if not."""
        self._frame += 1
        self._passed = []
        located = self._mount.locate(seen.stamp)
        if located is None:
            return seen
        rotation, kept = located.pose.rotation, []
        pixel_angle, tremor = 1 / self._spec.focal_px[0], math.sqrt(seen.boresight_variance)
        for sighting in seen.sightings:
            pixel = self._pixel(rotation, direction(sighting.azimuth or 0.0, sighting.elevation or 0.0))
            aside = self._steered and math.dist(pixel, self._axis) > _LAG * self._spec.size_px[0]
            spot = self._spot_at(pixel, new=len(seen.sightings) > 1 or (aside and not healthy))
            barred = False
            if spot:
                spot.frame = self._frame
                spot.looks.append((seen.stamp, rotation[:, 0]))
                if self._steered and not spot.blamed and len(spot.looks) >= _FRAMES_TO_BLAME:
                    swerve = spot.swerve(_LOOKS, 0.0) if aside else spot.swerve(_JOLT_LOOKS, _JOLT)
                    spot.blamed = swerve > _SWERVE_PX * pixel_angle + 6 * tremor
                barred = spot.blamed or (aside and coasting and spot.travel() > _SAME_PX * pixel_angle + 3 * tremor)
            if not barred:
                kept.append(sighting)
                self._passed.append(spot)
        self.spots = {
            cell: spot
            for cell, spot in self.spots.items()
            if self._frame - spot.frame <= (_BLEMISH_MISSES if spot.blamed else _MISSES)
        }
        return replace(seen, sightings=tuple(kept))

    def blame_all_but(self, index: int) -> None:
        """The track took this one of the sightings that `sift` last passed."""
        for other, spot in enumerate(self._passed):
            if spot and other != index and len(spot.looks) >= _FRAMES_TO_BLAME:
                spot.blamed = True

    def track_lost(self) -> None:
        """What stood still in a fixed imager may be the next target."""
        if self._mount.fixed:
            self.spots = {}

    def _pixel(self, rotation: Array, ray: Array) -> tuple[float, float]:
        """From the centre, and without distortion, which is the same in every frame."""
        forward, right, down = in_body(rotation, *ray.tolist())
        return self._spec.focal_px[0] * right / max(forward, 1e-6), self._spec.focal_px[1] * down / max(forward, 1e-6)

    def _spot_at(self, pixel: tuple[float, float], new: bool) -> _Spot | None:
        u, v = round(pixel[0]), round(pixel[1])
        for across, down in _NEIGHBOURS:
            spot = self.spots.get((u + across, v + down))
            if spot and math.dist(spot.pixel, pixel) <= _SAME_PX:
                return spot
        return self.spots.setdefault((u, v), _Spot(pixel)) if new else None

"""What part of the world a sensor covers, going by its data sheet and its mount's reports."""

import math
from bisect import bisect_left

from estimators.sight.mounts import ReportedMount
from hil.clock import SECOND
from hil.frames import Pose, in_body
from hil.messages import Sighting
from hil.specs import ImagerSpec, PlotSensorSpec, Spec

# No data sheet gives these spans. Too small a guess only makes the clutter seem denser.
_ELEVATIONS = 0.5
_RANGE_RATES_MPS = 100.0
# How old a pose may be and still stand for the present, in steps as fine as a gimbal's reports.
_AGES = range(0, SECOND + 1, SECOND // 100)


def newest_pose(mount: ReportedMount, now: int) -> tuple[int, Pose] | None:
    """The latest time for which a device's pose is known, and that pose. Reports may be long on their way."""
    # Up to a period past the newest report, the pose is extrapolated.
    due = now - mount.patience // 3
    index = 0 if mount.covers(due) else bisect_left(_AGES, True, key=lambda age: mount.covers(due - age))
    located = mount.locate(now - _AGES[index], extrapolate=True) if index < len(_AGES) else None
    return None if located is None else (now - _AGES[index], located.pose)


def in_view(spec: Spec, pose: Pose, position_m: list[float]) -> bool:
    forward, right, down = ray = in_body(pose.rotation, *(position_m - pose.position).tolist())
    if isinstance(spec, ImagerSpec):
        width, height = spec.field_of_view
        return abs(right) < forward * math.tan(width / 2) and abs(down) < forward * math.tan(height / 2)
    if isinstance(spec, PlotSensorSpec):
        (nearest_m, farthest_m), (first, width) = spec.ranges_m, spec.sector
        in_sector = (math.atan2(right, forward) - first) % math.tau <= width
        return in_sector and nearest_m < math.hypot(*ray) < (farthest_m or math.inf)
    return True


def extent(spec: Spec, like: Sighting, *, with_rate: bool) -> float:
    """The product of the spans of the values that `like` measures: the room over which false detections spread."""
    if isinstance(spec, ImagerSpec):
        return math.prod(spec.field_of_view)
    (nearest_m, farthest_m), room = (0.0, None), math.tau
    if isinstance(spec, PlotSensorSpec):
        (nearest_m, farthest_m), room = spec.ranges_m, max(spec.sector[1], 1e-6)
    if like.elevation is not None:
        room *= _ELEVATIONS
    if like.range_m is not None:
        room *= max((farthest_m or 2 * like.range_m) - nearest_m, 1.0)
    return room * _RANGE_RATES_MPS if with_rate and like.range_rate_mps is not None else room

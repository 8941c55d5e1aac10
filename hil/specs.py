"""Data sheets: what estimators and controllers may know of each device. All of it is nominal, in SI and radians."""

import math
from dataclasses import dataclass

from hil.frames import Pose


@dataclass(frozen=True, kw_only=True)
class Spec:
    """`placement` is in the axes of `mount`, or in the world's when there is no mount."""

    mount: str | None
    placement: Pose
    period_s: float | None
    """The time between reports; None for a source that reports only on demand or only when it sees something."""


@dataclass(frozen=True, kw_only=True)
class ImagerSpec(Spec):
    """OpenCV's pinhole model. With `sigma_px` None, each centroid carries the detector's own estimate."""

    size_px: tuple[int, int]
    focal_px: tuple[float, float]
    centre_px: tuple[float, float]
    distortion: tuple[float, ...]
    sigma_px: float | None

    @property
    def field_of_view(self) -> tuple[float, float]:
        """Width and height as angles, leaving distortion aside."""
        width, height = (2 * math.atan(size / 2 / f) for size, f in zip(self.size_px, self.focal_px, strict=True))
        return width, height


@dataclass(frozen=True, kw_only=True)
class RangeFinderSpec(Spec):
    sigma_m: float
    beam: float
    max_rate_hz: float
    latency_s: float


@dataclass(frozen=True, kw_only=True)
class PlotSensorSpec(Spec):
    """A radar or a bearing sensor. The deviation of a quantity that it does not measure is None."""

    sigma_azimuth: float
    sigma_elevation: float | None
    sigma_m: float | None
    sigma_mps: float | None
    rotating: bool
    ranges_m: tuple[float, float | None] = (0.0, None)
    """The nearest and the farthest that it sees."""
    sector: tuple[float, float] = (0.0, math.tau)
    """The first azimuth that it covers, and how far clockwise."""


@dataclass(frozen=True, kw_only=True)
class LinkSpec(Spec):
    """A data link, which reports an estimator's tracks. `sensors` are that estimator's inputs."""

    sensors: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class GimbalSpec(Spec):
    """`sigma_angle` covers encoder noise and quantisation. A pan without limits has `pan_limits` None."""

    sigma_angle: float
    max_rate: float
    pan_limits: tuple[float, float] | None
    tilt_limits: tuple[float, float]
    stabilised: bool


@dataclass(frozen=True, kw_only=True)
class PlatformSpec(Spec):
    """`sigma_m`, `sigma_angle` and `sigma_mps` are its navigation's errors on each axis."""

    sigma_m: float
    sigma_angle: float
    speed_mps: float
    max_turn_rate: float
    sigma_mps: float = 0.0

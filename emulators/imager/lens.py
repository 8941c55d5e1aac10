"""A pinhole with OpenCV's distortion. Rays are in the imager's forward-right-down axes."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from emulators.imager.settings import ImagerSettings
from hil.frames import Array
from hil.specs import ImagerSpec

# OpenCV's default of five iterations leaves a wide lens several pixels out.
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 200, 1e-9)
# OpenCV 5 folded undistortPointsIter into undistortPoints.
_undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)


@dataclass(frozen=True)
class Lens:
    size_px: tuple[int, int]
    focal_px: tuple[float, float]
    centre_px: tuple[float, float]
    distortion: tuple[float, ...] = ()

    @classmethod
    def from_settings(cls, settings: ImagerSettings) -> "Lens":
        width, height = settings.size_px
        if settings.camera_matrix:
            (fx, _, cx), (_, fy, cy), _ = settings.camera_matrix
        else:
            fx = fy = width / 2 / math.tan(math.radians(settings.fov_deg or 0.0) / 2)
            cx, cy = (width - 1) / 2, (height - 1) / 2
        return cls((width, height), (fx, fy), (cx, cy), tuple(settings.distortion))

    @staticmethod
    @lru_cache(maxsize=64)
    def _shared(*figures: Any) -> "Lens":
        return Lens(*figures)

    @classmethod
    def from_spec(cls, spec: ImagerSpec) -> "Lens":
        """The same object each time, since finding where its distortion folds back is slow."""
        return cls._shared(*map(tuple, (spec.size_px, spec.focal_px, spec.centre_px, spec.distortion)))

    def project(self, forward: float, right: float, down: float) -> tuple[float, float] | None:
        """The pixel of a ray, which may lie outside the frame; None if the lens cannot see that way."""
        if forward <= 1e-6 * (abs(right) + abs(down)):
            return None
        x, y = right / forward, down / forward
        if self.distortion:
            r2 = x * x + y * y
            if r2 > self._fold:
                return None
            p1, p2, radial = self.distortion[2], self.distortion[3], self._radial(r2)
            x, y = (
                x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
                y * radial + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y,
            )
        return self.focal_px[0] * x + self.centre_px[0], self.focal_px[1] * y + self.centre_px[1]

    def rays(self, pixels: ArrayLike) -> Array:
        """The unit ray of each pixel, a row each."""
        (fx, fy), (cx, cy) = self.focal_px, self.centre_px
        points = np.asarray(pixels, dtype=float).reshape(-1, 1, 2)
        if self.distortion:
            matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
            flat = _undistort(points, matrix, np.array(self.distortion), R=None, P=None, criteria=_CONVERGED)
        else:
            flat = (points - (cx, cy)) / (fx, fy)
        rays = np.ones((len(points), 3))
        rays[:, 1:] = flat.reshape(-1, 2)
        return rays / np.sqrt((rays * rays).sum(axis=1, keepdims=True))

    def contains(self, u: float, v: float) -> bool:
        return -0.5 <= u < self.size_px[0] - 0.5 and -0.5 <= v < self.size_px[1] - 0.5

    def _radial(self, r2: float) -> float:
        k1, k2, _, _, k3, k4, k5, k6 = (*self.distortion, 0.0, 0.0, 0.0, 0.0)[:8]
        return (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)) or 1e-12)

    @cached_property
    def _fold(self) -> float:
        """The squared radius past which the polynomial turns back, and would draw what is outside the view."""
        reached = 0.0
        for radius in np.tan(np.linspace(0.0, 1.55, 2000))[1:].tolist():
            if radius * self._radial(radius**2) <= reached:
                return float(radius**2)
            reached = radius * self._radial(radius**2)
        return math.inf

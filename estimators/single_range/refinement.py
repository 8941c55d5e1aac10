"""The most likely motion given every imager's bearings, taking only the range from the laser.

The instrumental-variable methods pin the track to the laser's position, so they inherit its pointing error.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.fix import MAX_SPREAD, fit_motion
from estimators.motion import Motion
from estimators.observations import Bearings, Ranges
from estimators.single_range.fusion import Quality, QualityIndicator
from hil.frames import ZERO, Array, Vector

_LEAST_CHANGE_MPS = 5.0  # what a manoeuvre may do to the velocity of a slow target


class _Range(NamedTuple):
    time_s: float
    range_m: float
    sigma_m: float
    rate_mps: float
    rate_sigma_mps: float
    east_m: float
    north_m: float
    up_m: float


def refine(
    time_s: ArrayLike,
    rays: Array,
    sigma: ArrayLike,
    ranges: Ranges | None,
    *,
    at_s: float,
    origin_m: ArrayLike = ZERO,
    start: Array | None = None,
) -> Motion:
    """The motion at `at_s`, in as many dimensions as `rays` has. The rays of all imagers lie along one axis.

    The search begins at the state `start` or, if any of that is NaN, at one made from the measurements.
    """
    used = [0, 1, 3, 4] if rays.shape[-1] == 2 else list(range(6))
    begin = None
    if start is not None and np.isfinite(start).all():
        begin = start @ np.eye(6)[used]
    fit = fit_motion(Bearings.along(time_s, origin_m, rays, sigma), ranges, at_s=at_s, start=begin)
    blank = np.where(fit.flaw, np.nan, 0.0)[..., None]
    return Motion(fit.state[..., used] + blank, fit.covariance[..., used, :][..., used] + blank[..., None])


class Refinement:
    """Repeats `refine` every `period_s` on the last `window_s` of one target's measurements.

    When the residuals show a manoeuvre it forgets what came before, except for a loose guess at the range and its
    rate. It then wants two ranges, since bearings would take many seconds to show the new speed along the ray.
    """

    def __init__(self, quality: Quality, *, period_s: float = 0.5, window_s: float = 60.0) -> None:
        self._quality, self._period_s, self._window_s = quality, period_s, window_s
        self._bearings: deque[tuple[float, ...]] = deque()
        self._ranges: deque[_Range] = deque()
        self._indicators: dict[int, QualityIndicator] = {}
        self._doubts: dict[int, float] = {}
        self._motion: Motion | None = None
        self._fitted_s = self._since_s = self._elsewhere_s = self._ranged_s = -math.inf
        self._owed = 0

    @property
    def wants_range(self) -> bool:
        """Whether a manoeuvre, or the age of its last range, calls for another."""
        return self._owed > 0

    def add_bearing(self, imager: int, time_s: float, ray: Array, sigma: float, origin_m: Vector = ZERO) -> None:
        """Take in a ray. Imagers 0 and 1 are at the site, and any others are elsewhere."""
        size = len(ray)
        if time_s >= self._since_s:
            self._bearings.append((time_s, sigma, *origin_m, *ray.tolist()))
        if imager > 1:
            self._elsewhere_s = max(self._elsewhere_s, time_s)
        if self._motion is not None:
            velocity = self._motion.state[size:]
            position = self._motion.state[:size] + (time_s - self._fitted_s) * velocity
            if imager not in self._indicators:
                self._indicators[imager] = QualityIndicator(self._quality)
            offset = position - origin_m[:size]
            if imager not in self._doubts:
                self._doubts[imager] = _variance_across(self._motion.after(self._period_s), offset)
            # The fit's own error is common to all the residuals, so averaging them does not shrink it.
            self._indicators[imager].add(ray, offset, math.sqrt(sigma**2 + self._quality.frames * self._doubts[imager]))
            if self._indicators[imager].poor:
                self._forget(time_s, position, velocity)
                self._fit(time_s)
        if time_s >= self._fitted_s + self._period_s:
            self._fit(time_s)

    def add_range(self, time_s: float, range_m: float, sigma_m: float, origin_m: Vector = ZERO) -> None:
        """Take in a range, and fit at once."""
        self._ranges.append(_Range(time_s, range_m, sigma_m, 0.0, math.inf, *origin_m))
        self._ranged_s, self._owed = max(self._ranged_s, time_s), max(self._owed - 1, 0)
        self._fit(max(time_s, self._fitted_s))

    def estimate(self, time_s: float) -> Motion | None:
        """The last fit carried to `time_s`, or None if it had no answer."""
        return None if self._motion is None else self._motion.after(time_s - self._fitted_s)

    def _forget(self, time_s: float, position: Array, velocity: Array) -> None:
        self._since_s, self._owed = time_s - self._period_s, 2
        self._indicators.clear()
        self._ranges = deque(row for row in self._ranges if math.isinf(row.rate_sigma_mps))
        if self._elsewhere_s < self._since_s:
            # Until the manoeuvre showed, the fit explained it as motion along the ray, so little of that is trusted.
            distance, speed = math.hypot(*position), max(math.hypot(*velocity), _LEAST_CHANGE_MPS)
            sigma = min(speed * (time_s - self._ranged_s + self._period_s), MAX_SPREAD / 2 * distance)
            self._ranges.append(_Range(time_s, distance, sigma, float(position @ velocity) / distance, speed, *ZERO))

    def _fit(self, time_s: float) -> None:
        self._since_s = max(self._since_s, time_s - self._window_s)
        for rows in (self._bearings, self._ranges):
            while rows and rows[0][0] < self._since_s:
                rows.popleft()
        if math.isfinite(self._ranged_s) and time_s - self._ranged_s > 0.75 * self._window_s:
            self._owed = max(self._owed, 1)
        previous = self.estimate(time_s)
        self._motion, self._fitted_s, self._doubts = None, time_s, {}
        if not self._bearings or not (self._ranges or self._elsewhere_s >= self._since_s):
            return
        b, r = np.array(self._bearings), np.array(self._ranges)
        ranges = None
        if self._ranges:
            ranges = Ranges.of(r[:, 0], r[:, 5:], r[:, 1], r[:, 2], rate_mps=r[:, 3], rate_sigma_mps=r[:, 4])
        start = None if previous is None else previous.state
        motion = refine(b[:, 0], b[:, 5:], b[:, 1], ranges, at_s=time_s, origin_m=b[:, 2:5], start=start)
        self._motion = motion if motion.observable else None


def _variance_across(motion: Motion, offset: Array) -> float:
    """The variance of the direction of `offset` on each axis, for the uncertainty of position in `motion`."""
    size, square = len(offset), float(offset @ offset)
    covariance = motion.covariance[:size, :size]
    return max(float(covariance.trace() - offset @ covariance @ offset / square), 0.0) / square / (size - 1)

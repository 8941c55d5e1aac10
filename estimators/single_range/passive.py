"""Ranging without the laser: filtered bearings from the site and from a third imager elsewhere (Rea, 2000)."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.composite.forming import synchronous_fit
from estimators.observations import Bearings
from estimators.single_range.smoother import Reference
from hil.frames import Array

_RATE_VARIANCE = 1.0  # rad²/s², before the second ray


class RayFilter:
    """A Kalman filter for a ray that turns at a nearly steady rate. `noise` is in rad²/s³.

    It works on the components of the unit vector, which share one covariance, so no direction is special.
    """

    def __init__(self, noise: float) -> None:
        self._noise = noise
        self.time_s: float | None = None
        self.rate = self._ray = np.zeros(())
        self._covariance = (0.0, 0.0, _RATE_VARIANCE)

    def add(self, time_s: float, ray: Array, sigma: float) -> None:
        """Take in a ray, which may be a little older than the last."""
        if self.time_s is None:
            self.time_s, self._ray, self.rate = time_s, ray, np.zeros_like(ray)
            self._covariance = (sigma**2, 0.0, _RATE_VARIANCE)
            return
        dt = max(time_s - self.time_s, 0.0)
        angle, mixed, rate = self._predicted(dt)
        self.time_s += dt
        self._ray = self._ray + dt * self.rate
        lag = time_s - self.time_s
        on_angle, on_rate = angle + lag * mixed, mixed + lag * rate
        total = on_angle + lag * on_rate + sigma**2
        innovation = (ray - self._ray - lag * self.rate) / total
        self._ray, self.rate = self._ray + on_angle * innovation, self.rate + on_rate * innovation
        self._covariance = (angle - on_angle**2 / total, mixed - on_angle * on_rate / total, rate - on_rate**2 / total)

    def at(self, time_s: float) -> tuple[Array, float]:
        """The ray at `time_s`, and its deviation."""
        if self.time_s is None:
            raise ValueError("the filter has had no ray")
        ray = self._ray + (time_s - self.time_s) * self.rate
        variance = self._predicted(time_s - self.time_s)[0]
        return ray / np.sqrt(np.vecdot(ray, ray))[..., None], max(variance, 0.0) ** 0.5

    def _predicted(self, dt: float) -> tuple[float, float, float]:
        angle, mixed, rate = self._covariance
        added = self._noise * abs(dt)
        return (
            angle + dt * (2 * mixed + dt * (rate + added / 3)),
            mixed + dt * (rate + added / 2),
            rate + added,
        )


def triangulate(time_s: float, here: RayFilter, there: RayFilter, baseline_m: ArrayLike) -> Reference:
    """Where the filtered rays from the site and from `baseline_m` cross. It is NaN where they give no range."""
    (near, near_sigma), (far, far_sigma) = here.at(time_s), there.at(time_s)
    size = near.shape[-1]
    origins = np.zeros((2, 3))
    origins[1, :size] = baseline_m
    fit = synchronous_fit(Bearings.along((0.0, 0.0), origins, np.stack((near, far), axis=-2), (near_sigma, far_sigma)))
    position = np.where(fit.flaw[..., None], np.nan, fit.state[..., :size])
    return Reference(time_s, position, fit.covariance[..., :size, :size])

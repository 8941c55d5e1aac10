"""A Gaussian belief about constant-velocity motion, in two or three dimensions. Leading axes count problems."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.frames import Array

__all__ = ["Motion"]


class Motion(NamedTuple):
    """Position and then velocity, with their covariance. Both are NaN where the motion is unobservable."""

    state: Array
    covariance: Array

    @property
    def observable(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.state).all(-1))

    def after(self, dt_s: ArrayLike, process_noise: float = 0.0) -> "Motion":
        """The motion `dt_s` later, or earlier if negative. `process_noise` is white acceleration, in m²/s³."""
        size, dt = self.state.shape[-1], np.asarray(dt_s)[..., None, None]
        coupling = np.eye(size, k=size // 2)
        transition = np.eye(size) + dt * coupling
        covariance = transition @ self.covariance @ transition.mT
        if process_noise:
            shape = coupling @ coupling.T * dt**2 / 3 + (coupling + coupling.T) * dt / 2 + coupling.T @ coupling
            covariance = covariance + process_noise * np.abs(dt) * shape
        return Motion(np.matvec(transition, self.state), covariance)

    def gain(self, noise: Array) -> Array:
        """Kalman's gain for a measurement of the position, or of the whole state, whose covariance is `noise`."""
        size = noise.shape[-1]
        rows = self.covariance[..., :size, :]
        return np.asarray(np.linalg.solve(rows[..., :size] + noise, rows).mT, dtype=float)

    def corrected(self, measured: Array, noise: Array) -> "Motion":
        """Kalman's update with such a measurement."""
        size, gain = measured.shape[-1], self.gain(noise)
        state = self.state + np.matvec(gain, measured - self.state[..., :size])
        covariance = self.covariance - gain @ self.covariance[..., :size, :]
        return Motion(state, (covariance + covariance.mT) / 2)

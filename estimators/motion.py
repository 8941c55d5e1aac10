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

    def after(self, dt_s: ArrayLike) -> "Motion":
        """The same motion `dt_s` later, at constant velocity."""
        size = self.state.shape[-1]
        transition = np.eye(size) + np.asarray(dt_s)[..., None, None] * np.eye(size, k=size // 2)
        return Motion(np.matvec(transition, self.state), transition @ self.covariance @ transition.mT)

    def corrected(self, measured: Array, noise: Array) -> "Motion":
        """Kalman's update with a measurement of the position, or of the whole state, whose covariance is `noise`."""
        size = measured.shape[-1]
        rows = self.covariance[..., :size, :]
        gain = np.linalg.solve(rows[..., :size] + noise, rows).mT
        state = self.state + np.matvec(gain, measured - self.state[..., :size])
        covariance = self.covariance - gain @ rows
        return Motion(state, (covariance + covariance.mT) / 2)

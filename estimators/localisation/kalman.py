"""The extended Kalman filter for bearings."""

import numpy as np

from estimators.localisation.look import Look
from hil.frames import Array

_MOST_PASSES = 8
# A bearing is sharp if the estimate's deviation is this many times what the bearing resolves.
_SHARP = 8.0


class KalmanFilter:
    """The state starts with position. An axis with zero variance stays as it is, which gives two dimensions."""

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean, self.covariance = mean, covariance

    def moments(self) -> tuple[Array, Array]:
        return self.mean, self.covariance

    def predict(self, transition: Array, noise_root: Array) -> None:
        self.mean = transition @ self.mean
        self.covariance = transition @ self.covariance @ transition.T + noise_root @ noise_root.T

    def update(self, look: Look) -> None:
        """Correct the state. A bearing far sharper than the estimate is linearised again about the result.

        One pass would leave the covariance askew of such a ray, and the next bearing would seem to give range.
        Coarse bearings get one pass, because iterating draws a wandering target towards the sensor.
        """
        x, P = self.mean, self.covariance
        offset = x[:3] - look.origin
        is_sharp = P[:3, :3].trace() > _SHARP**2 * look.variances[-1] * (offset @ offset)
        noise = look.variances
        for _ in range(_MOST_PASSES):
            innovations, H, variances = look.linearised(self.mean[:3], self.covariance[:3, :3])
            K = np.linalg.solve(H @ P[:3, :3] @ H.T + np.diag(variances), H @ P[:3]).T
            self.mean = x + K @ (innovations + H @ (self.mean[:3] - x[:3]))
            # Joseph's form, which stays positive under rounding.
            kept = np.eye(len(P))
            kept[:, :3] -= K @ H
            self.covariance = kept @ P @ kept.T + (K * variances) @ K.T
            if not is_sharp or (abs(variances - noise) < 0.05 * variances).all():
                return
            noise = variances
